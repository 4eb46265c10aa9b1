"""Tells which frames are clear, without matching them, so the stars may leave the field."""

from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from sdcam.analysis.sky.frames import Preparation, split, spread
from sdcam.analysis.sky.horizon import Flags, Sky, starless
from sdcam.analysis.sky.locating import STILL, is_brief, without
from sdcam.analysis.sky.matching import near_any
from sdcam.analysis.sky.pixels import Image, as_image, luminance
from sdcam.analysis.sky.stars import CLEAR, Points, stars_among_spikes, stars_in, stars_of_width
from sdcam.analysis.sky.tracking import survey
from sdcam.recording.jobs import Frames, Numbered

_SAMPLES = 8
_CELLS = 16
_LEAST_STARS = 3
_LEAST_SHARE = 0.4
"""Of the stars in the clearest frames."""
_MOST_GLOW = 8
"""In deviations of the noise. More than that hides the fainter trails."""


@dataclass(frozen=True)
class Weather:
    starry: list[int]
    """The frames that show a fair share of the stars. Lamps do not count."""
    dark: list[int]
    """Those of them in which no cloud, moon or twilight would outshine the others' stars."""


def weather(frames: Frames, preparation: Preparation, mask: Flags | None = None) -> Weather:
    """`mask` is as for `track`. Damaged frames are in neither list."""
    if preparation.hot_pixels is None:
        preparation = preparation.with_hot_pixels(frames)
    sky, span_s = survey(frames, preparation, mask)
    found = [
        stars_among_spikes(preparation.image(frame), frames.cfa, sky)
        for _, frame in frames.read(spread(frames.numbers, _SAMPLES))
    ]
    richest = max(found, key=len, default=None)
    if richest is None or not len(richest):
        return Weather([], [])
    lamps, half = np.zeros(0, np.complex128), len(found) // 2
    if sky and sky.grounded and half and not is_brief(span_s / 2, frames.shape):
        for early, late in zip(found, found[half:], strict=False):
            lamps = np.r_[lamps, early.places[near_any(early.places, late.places, STILL / 2)]]
    width = None if richest.outlined else richest.width
    work = partial(_measure_job, preparation, sky, width, lamps)
    results = frames.run((work, part) for part in split(frames, frames.numbers))
    rows = [row for result in results for row in result]
    numbers, counts, noises, glows = map(np.array, zip(*rows, strict=True))
    usual = np.sort(counts)[-1 - min(len(counts) // 10, 5)]
    starry = counts >= max(_LEAST_SHARE * usual, _LEAST_STARS if sky else 1)
    if not starry.any():
        return Weather([], [])
    numbers, glows = numbers[starry], glows[starry]
    excess = np.percentile(glows - np.percentile(glows, 25, axis=0), 98, axis=1)
    # The Milky Way passes over every part of the sky, so some excess is usual.
    most = max(_MOST_GLOW * np.median(noises[starry]), 3 * np.percentile(excess, 30))
    return Weather(numbers.tolist(), numbers[excess <= most].tolist())


def _measure_job(
    preparation: Preparation, sky: Sky | None, width: float | None, lamps: Points, frames: Numbered
) -> list[tuple[int, int, float, Image]]:
    """Each frame's number, count of stars and noise, and the level of its sky in a few cells."""
    rows = []
    for number, frame in frames:
        image, cfa = preparation.image(frame), frame.cfa
        stars = stars_of_width(image, cfa, width, sky) if width else stars_in(image, cfa, sky)
        count = int((without(stars, lamps).strengths > CLEAR).sum())
        grey = luminance(image, cfa)
        small = starless(grey)
        steps = np.abs(grey[::8, 4:] - grey[::8, :-4])
        if sky:
            small[sky.mask(small.shape) == 0] = 0
            steps = steps[sky.mask(steps.shape) > 0]
        glow = cv2.resize(small, (_CELLS, _CELLS), interpolation=cv2.INTER_AREA)
        rows.append((number, count, float(np.median(steps)), as_image(glow).ravel()))
    return rows
