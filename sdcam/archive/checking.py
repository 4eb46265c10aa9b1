"""Compares a recording with the files that it was made from."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.archive.kept_file import KeptFile, kept_files
from sdcam.archive.restoring import WRITERS
from sdcam.codec.frame import Frame, plane_slices
from sdcam.codec.pixels import lend
from sdcam.codec.raw import RawBuffer, unpack
from sdcam.common.progress import progress
from sdcam.errors import Error
from sdcam.native.noise import NoiseMeter
from sdcam.recording import Recording
from sdcam.sources.base import Shot
from sdcam.sources.files import FileSource, RawLayout

# A copy of a file is as good as the file.
_NOT_COMPARED = ("name", "modified_ns")
# A plane's samples are judged in so many parts, from its quietest to its noisiest.
_MOST_PARTS, _SAMPLES_A_PART = 10, 4096


@dataclass
class Comparison:
    """Of one file. The error is that of `values()`, and the noise is the original's."""

    path: Path
    fault: str = ""
    """Why the recording does not hold this file."""
    lost: list[str] = field(default_factory=list)
    frames: int = 0
    error: float = 0.0
    """The root mean square."""
    bias: float = 0.0
    worst: float = 0.0
    noise: float = 0.0
    """In the quieter parts."""
    ratio: float = 0.0
    """Of the error to the noise at the same brightness, where that is greatest."""


class _Judge:
    """Sees the originals in turn, as the encoder did, so that still texture is not noise."""

    def __init__(self) -> None:
        self._kind: tuple[object, ...] = ()
        self._meter: NoiseMeter

    def squares(
        self, image: NDArray[Any], error: NDArray[np.float64], cfa: str | None
    ) -> tuple[float, float]:
        """Those of a Comparison's noise and ratio."""
        pixels = lend(image, cfa)
        if pixels.kind != self._kind:
            self._kind, self._meter = pixels.kind, pixels.noise_meter()
        noises, ratio = self._meter.add(pixels.borrowed), 0.0
        planes = zip(plane_slices(image.shape, cfa), noises, self._meter.profiles(), strict=True)
        for plane, noise, (levels, sizes) in planes:
            # An odd spacing keeps from meeting the same columns in every row.
            some = np.s_[:: image[plane].size // (_MOST_PARTS * _SAMPLES_A_PART) | 1]
            variances = np.interp(image[plane].flat[some], levels, np.square(sizes))
            variances = np.maximum(variances, max(noise.dark_sigma**2, pixels.whole_numbers / 12))
            ratio = max(ratio, _worst_part(np.square(error[plane].flat[some]), variances))
        return float(np.mean([noise.sigma**2 for noise in noises])), ratio


def _worst_part(squares: NDArray[np.float64], variances: NDArray[np.float64]) -> float:
    count = min(max(squares.size // _SAMPLES_A_PART, 1), _MOST_PARTS)
    parts = np.array_split(np.argsort(variances, kind="stable"), count)
    sums = [(float(squares.sum()), float(variances.sum()))]
    for part in parts:
        # The few dark samples at a lamp's edge take its errors, and do not speak for the rest.
        usual = np.minimum(squares[part], 9 * np.quantile(squares[part], 0.9))
        sums.append((float(usual.sum()), float(variances[part].sum())))
    return max(error and (error / noise if noise else math.inf) for error, noise in sums)


def compare(recording: Recording, paths: list[Path], raw: RawLayout | None) -> Iterator[Comparison]:
    """For every file that is named, or lies in a folder that is named."""
    by_name = defaultdict[str, list[KeptFile]](list)
    for kept in kept_files(recording):
        by_name[kept.name].append(kept)
    files = [file for path in paths for file in _files(path) if not _is_part(file, recording)]
    judge = _Judge()
    with progress(len(files), unit="file") as advance:
        for file in files:
            found = Comparison(file, "it is not in the recording")
            for kept in by_name[file.name]:
                if not (found := _compare(file, kept, raw, judge)).fault:
                    break
            yield found
            advance(1)


def _files(path: Path) -> list[Path]:
    """A subfolder's too, since they would be deleted with the folder."""
    if not path.exists():
        raise Error(f"{path} does not exist; name the original files, or their folder")
    found = sorted(path.rglob("*")) if path.is_dir() else [path]
    return [file for file in found if file.is_file() and (file == path or file.name[0] != ".")]


def _is_part(file: Path, recording: Recording) -> bool:
    return file.suffix == ".sdc" and recording.path.resolve() in (
        each.resolve() for each in (file, file.parent)
    )


def _compare(path: Path, kept: KeptFile, raw: RawLayout | None, judge: _Judge) -> Comparison:
    if not kept.is_whole:
        return Comparison(path, f"the recording has only {kept.count:,} of its frames")
    sums, worst = np.zeros(5), 0.0
    try:
        for shot, frame in zip_longest(FileSource([path], raw), kept.frames()):
            if fault := _difference(shot, frame):
                return Comparison(path, fault)
            image = unpack(shot.image) if isinstance(shot.image, RawBuffer) else shot.image
            error = frame.values() - image
            sums += (
                error.size,
                error.sum(),
                np.square(error).sum(),
                *(error.size * each for each in judge.squares(image, error, frame.cfa)),
            )
            worst = max(worst, float(np.abs(error).max()))
    except Error as error:
        return Comparison(path, str(error).removeprefix(f"{path}: "))
    _, bias, square, variance, ratio = (sums / sums[0]).tolist()
    lost = [
        *(kept.lost or ()),
        *(["its format, since it comes back as a TIFF"] if kept.kind not in WRITERS else []),
    ]
    rms, noise, ratio = map(math.sqrt, (square, variance, ratio))
    return Comparison(path, "", lost, kept.count, rms, bias, worst, noise, ratio)


def _difference(shot: Shot | None, frame: Frame | None) -> str:
    if shot is None or frame is None:
        return "the recording has another number of its frames"
    now, then = shot.metadata.original, frame.metadata.original
    differing = {key for key in {*now, *then} - {*_NOT_COMPARED} if now.get(key) != then.get(key)}
    if differing & {"crc32", "shape"}:
        return "its pixels are not those that were recorded"
    return "its header is not the one that was recorded" if differing else ""
