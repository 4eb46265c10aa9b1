"""Takes frames through a quantizer, a recording and a decoder, and measures what comes out."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import sdcam
from sdcam.codec.raw import RawBuffer, unpack
from sdcam.export import Picture
from sdcam.sources.base import Shot

_TIMED_RUNS = 5


@dataclass(frozen=True)
class Outcome:
    picture: Picture
    psnr: float
    file_bytes: int
    encode_seconds: float
    """For one frame, in a running stream."""
    decode_seconds: float


def full_depth(shots: Sequence[Shot]) -> Picture:
    """The one image as it came, or the mean of many."""
    first = _samples(shots[0])
    image = sum(_samples(shot) / len(shots) for shot in shots)
    return Picture(np.asarray(image), shots[0].cfa, shots[0].metadata, first.dtype.name, len(shots))


def run_trial(shots: Sequence[Shot], original: Picture, path: Path, **codec: Any) -> Outcome:
    """Records the shots at `path` and reads them back: one is decoded, and many are stacked."""
    encoder = sdcam.Encoder(window="auto", cfa=original.cfa, **codec)
    with sdcam.create(path, overwrite=True) as writer:
        for shot in shots:
            writer.write(encoder.encode(shot.image, metadata=shot.metadata))
    encode_seconds = min(
        _timed(lambda: encoder.encode(shots[0].image, metadata=shots[0].metadata))[1]
        for _ in range(_TIMED_RUNS)
    )
    with sdcam.open(path) as recording:
        frame = recording[0]
        image, decode_seconds = _timed(
            lambda: sdcam.decode(frame) if len(shots) == 1 else sdcam.stack(recording)
        )
    picture = Picture.of(frame, image, len(shots))
    return Outcome(
        picture, psnr(image, original), path.stat().st_size, encode_seconds, decode_seconds
    )


def psnr(image: NDArray[Any], original: Picture) -> float:
    """Over the samples as recorded. The peak runs from black to white, or over the data."""
    metadata = original.metadata
    if metadata.white_level or metadata.linear is False or original.source_type == np.uint8:
        peak = original.white_level - max(metadata.black_levels or (0,))
    else:
        peak = float(np.ptp(original.image)) or 1.0
    error = float(np.mean((image - original.image) ** 2))
    return 10 * math.log10(peak**2 / error) if error else math.inf


def _samples(shot: Shot) -> NDArray[Any]:
    return unpack(shot.image) if isinstance(shot.image, RawBuffer) else shot.image


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start
