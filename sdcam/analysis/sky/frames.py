"""Frames that can be read more than once, and what is done to each before it is looked at."""

import pickle
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import IO, Protocol, TypeVar

import numpy as np

from sdcam.analysis.calibration import Correction
from sdcam.analysis.sky.pixels import Image, as_image
from sdcam.analysis.sky.spikes import Spikes, find_spikes, remove_spikes, without_stars
from sdcam.analysis.stack import Series
from sdcam.codec.decode import decode
from sdcam.codec.frame import Frame
from sdcam.errors import InputError

Result = TypeVar("Result")
Numbered = Iterable[tuple[int, Frame]]
Job = tuple[Callable[[Numbered], Result], Sequence[int]]
"""Work, and the numbers of the frames to give it. Those that are damaged are left out."""

SAMPLE_FRAMES = 16
_SAMPLES_A_JOB = 1 << 22
_LEAST_A_JOB, _MOST_A_JOB = 4, 64


class Frames(Protocol):
    """Of one shape and mosaic."""

    numbers: Sequence[int]
    """In rising order."""
    shape: tuple[int, ...]
    cfa: str | None

    def read(self, numbers: Sequence[int]) -> Numbered:
        """In this thread."""

    def run(self, jobs: Iterable[Job[Result]]) -> Iterator[Result]:
        """Wherever the work is done, taking jobs only a little ahead of their results."""


class SpooledFrames:
    """Keeps the frames of an iterable, still encoded, in a temporary file of our own."""

    def __init__(self, frames: Iterator[Frame], file: IO[bytes]) -> None:
        self._file, self._offsets = file, array("q", [0])
        first = next(frames)
        series = Series(first)
        pickle.dump(first, file)
        for frame in frames:
            series.add(frame)
            self._offsets.append(file.tell())
            pickle.dump(frame, file)
        self.numbers: Sequence[int] = range(series.count)
        self.shape, self.cfa = series.shape, series.cfa

    def read(self, numbers: Sequence[int]) -> Numbered:
        for number in numbers:
            self._file.seek(self._offsets[number])
            yield number, pickle.load(self._file)

    def run(self, jobs: Iterable[Job[Result]]) -> Iterator[Result]:
        return (work(self.read(numbers)) for work, numbers in jobs)


def split(frames: Frames, numbers: Sequence[int]) -> Iterator[Sequence[int]]:
    """Into jobs, by the frames' size alone, so that sums round alike wherever they are made."""
    size = min(max(_SAMPLES_A_JOB // int(np.prod(frames.shape)), _LEAST_A_JOB), _MOST_A_JOB)
    return (numbers[at : at + size] for at in range(0, len(numbers), size))


def spread(numbers: Sequence[int], most: int = SAMPLE_FRAMES) -> list[int]:
    """So many, evenly from the first to the last."""
    places = np.linspace(0, len(numbers) - 1, min(most, len(numbers)))
    return [numbers[round(place)] for place in places]


@dataclass(frozen=True)
class Preparation:
    correction: Correction
    method: str | None = None
    """The decoder, if not the plain values."""
    hot_pixels: Spikes | None = None

    def image(self, frame: Frame) -> Image:
        """A new array."""
        samples = decode(frame, self.method, 1) if self.method else frame.values()
        image = as_image(self.correction.apply(samples))
        if self.hot_pixels:
            remove_spikes(image, frame.cfa, self.hot_pixels)
        return image

    def with_hot_pixels(self, frames: Frames) -> "Preparation":
        """They stay while the stars move, and a mean of some frames shows even the faint ones."""
        if frames.cfa and min(frames.shape) < 2:
            raise InputError("a mosaic of one row or column lacks a colour; stack it as it lies")
        total = np.zeros(frames.shape, np.float32)
        lowest, highest = (np.full(frames.shape, end, np.float32) for end in (np.inf, -np.inf))
        count = 0
        for _, frame in frames.read(spread(frames.numbers)):
            image = self.image(frame)
            total += image
            np.minimum(lowest, image, out=lowest)
            np.maximum(highest, image, out=highest)
            count += 1
        if count > 3:
            total -= highest
        total /= max(count - (count > 3), 1)
        spikes = find_spikes(total, frames.cfa)
        if count > 1:
            spikes = without_stars(spikes, frames.cfa, total, lowest, highest)
        return replace(self, hot_pixels=spikes)
