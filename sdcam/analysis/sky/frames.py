"""Frames that can be read more than once, and what is done to each before it is looked at."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdcam.analysis.calibration import Correction
from sdcam.analysis.sky.pixels import Image, as_image
from sdcam.analysis.sky.spikes import Spikes, find_spikes, remove_spikes, without_stars
from sdcam.codec.decode import decode
from sdcam.codec.frame import Frame
from sdcam.errors import InputError
from sdcam.recording.jobs import Frames

SAMPLE_FRAMES = 16
_SAMPLES_A_JOB = 1 << 22
_LEAST_A_JOB, _MOST_A_JOB = 4, 64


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
        """The frame's calibrated samples, in a new array."""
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
