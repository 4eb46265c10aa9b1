"""From files to a recording, or to arrays."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from sdcam.archive.restoring import WRITERS
from sdcam.codec.encoder import Encoder, foresee
from sdcam.codec.raw import RawBuffer, RawFormat, unpack
from sdcam.codec.step_notes import StepNotes
from sdcam.common.notes import warn
from sdcam.common.options import from_keywords, options_of
from sdcam.common.progress import progress
from sdcam.errors import Error, InputError
from sdcam.recording import create
from sdcam.sources.base import Shot
from sdcam.sources.files import FileSource, RawLayout

_NamedShot = tuple[Shot, Path | None]


@dataclass
class Totals:
    frames: int = 0
    samples: int = 0
    clipped: int = 0
    lost: Counter[str] = field(default_factory=Counter)
    """The parts that are not kept, and of how many files."""
    reformatted: int = 0
    """The files that can be restored only as TIFF."""
    fractional: int = 0
    """The frames that a step of 1 does not keep exactly."""


def encode_files(
    source: FileSource, encoder: Encoder, output: Path, *, overwrite: bool, fps: float | None = None
) -> Totals:
    """Records every frame, or raises Error and leaves no output."""
    totals, notes = Totals(), StepNotes()
    shots = ((shot, source.current) for shot in (_at_rate(source, fps) if fps else source))
    with create(output, overwrite=overwrite) as writer, progress(source.least_frames) as advance:
        for shot, path in _foreseen(shots, encoder):
            try:
                frame = encoder.encode(shot.image, cfa=shot.cfa, metadata=shot.metadata)
            except Error as error:
                raise InputError(f"{path}: {error}") from error
            notes.look(shot.image, frame)
            writer.write(frame)
            totals.frames += 1
            totals.samples += math.prod(frame.shape)
            totals.clipped += frame.clipped
            if frame.step == 1 and frame.dtype.startswith("float"):
                totals.fractional += bool((np.asarray(shot.image) % 1).any())
            if "lost" in (original := shot.metadata.original):
                totals.lost.update(original["lost"])
                totals.reformatted += original.get("kind") not in WRITERS
            advance(1)
    notes.conclude()
    return totals


def _foreseen(shots: Iterator[_NamedShot], encoder: Encoder) -> Iterator[_NamedShot]:
    """The same shots, once the encoder has seen the second."""
    ahead = list(islice(shots, 2))
    if len(ahead) == 2:
        foresee(encoder, ahead[1][0].image, ahead[1][0].cfa)
    while ahead:
        yield ahead.pop(0)
    yield from shots


def _at_rate(shots: Iterable[Shot], fps: float) -> Iterator[Shot]:
    """Frames without a date follow the last that had one, or else get a clock that starts at 0."""
    start_ns, since, warned = None, 0, False
    for shot in shots:
        if shot.metadata.timestamp_ns is None:
            elapsed_ns = round(since * 1e9 / fps)
            clock = "sensor_timestamp_ns" if start_ns is None else "timestamp_ns"
            times: dict[str, Any] = {clock: (start_ns or 0) + elapsed_ns}
            shot = replace(shot, metadata=replace(shot.metadata, **times))
        else:
            if since == 1 and start_ns is not None and not warned:
                warned = True
                warn("`fps` is ignored for frames that have their own times")
            start_ns, since = shot.metadata.timestamp_ns, 0
        since += 1
        yield shot


def read_arrays(paths: list[Path], options: dict[str, Any]) -> Iterator[Shot]:
    """The readers' advice names flags, as `capture` shares them; here it names the options."""
    try:
        for shot in FileSource(paths, from_keywords(RawLayout, options)):
            if isinstance(shot.image, RawBuffer):
                cfa = RawFormat.parse(shot.image.format).cfa
                shot = replace(shot, image=unpack(shot.image), cfa=cfa)
            yield shot
    except InputError as error:
        keys = {option.flags[-1]: f"`{option.key}`" for option in options_of(RawLayout)}
        text = re.sub(r"(?<= )--[a-z-]+", lambda flag: keys.get(flag[0], flag[0]), str(error))
        raise InputError(text) from None
