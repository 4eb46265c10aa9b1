"""Automatic exposure from daylight to minutes, metered on the raw frame."""

import math
import statistics
from collections import deque
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sdcam.codec.metadata import Metadata
from sdcam.codec.raw import RawBuffer, raw_bytes, row_stride, unpack

# Levels are shares of the range from black to white. This one leaves stars three stops.
TARGET = 1 / 8
# Below this, an error in the black level matters. Above the other, some colour is clipped.
DARKEST, BRIGHTEST = 1 / 512, 3 / 4
CLIPPED_LEVEL = 4.0
"""A guess at the level of a frame that is clipped."""
HOLD_STOPS = 0.8
LOST_STOPS = 2.0
METER_EVERY_S = 5.0
MOST_SEARCH_STEPS = 8
FIRST_GUESS_S = 0.01
METERED_ROWS = 48


class Exposure(NamedTuple):
    seconds: float
    gain: float

    @property
    def stops(self) -> float:
        return math.log2(self.seconds * self.gain)


class AutoExposure:
    """Moves in whole stops, and seldom. Gain is raised only once the exposure is at its longest.

    Each frame is judged by the exposure that it really had, so one that was under way during a
    change cannot cause a second one. The ranges are (least, most).
    """

    def __init__(
        self, seconds: tuple[float, float], gains: tuple[float, float], start: Exposure | None
    ) -> None:
        self._choices = _whole_stops(seconds, gains)
        self.exposure = self._nearest((start or Exposure(FIRST_GUESS_S, 1.0)).stops)
        self._search_steps = MOST_SEARCH_STEPS
        # Recent times, each with the exposure in stops that would have met the target then.
        self._needs: deque[tuple[float, float]] = deque(maxlen=3)

    @property
    def searching(self) -> bool:
        """True at the start and after a great change of light, when every frame is acted on."""
        return self._search_steps > 0

    def is_due(self, time_s: float) -> bool:
        return self.searching or time_s - self._needs[-1][0] >= METER_EVERY_S

    def update(self, time_s: float, level: float, used: Exposure) -> None:
        """Takes a frame's level, with the middle of its exposure on a steady clock."""
        level = CLIPPED_LEVEL if level > BRIGHTEST else max(level, DARKEST)
        if self.searching:
            self._needs.clear()
        self._needs.append((time_s, used.stops + math.log2(TARGET / level)))
        (need, drift), before = self._next_need(), self.exposure
        # A sensor rounds to whole lines, which by day can be a good part of a stop.
        held = used if abs(used.stops - before.stops) < 0.5 else before
        # A quick dawn quickens further, so less of an error is put up with.
        if abs(need - held.stops) > HOLD_STOPS - abs(drift):
            self.exposure = self._nearest(need)
        if self.exposure == before:
            self._search_steps = 0
        elif self.searching:
            self._search_steps -= 1
        elif abs(self.exposure.stops - before.stops) > LOST_STOPS:
            self._search_steps = MOST_SEARCH_STEPS

    def _next_need(self) -> tuple[float, float]:
        """What the next frame needs, and the drift until then: twilight can move a stop a frame.

        One odd reading, such as a flash's, moves neither the trend nor the median.
        """
        if len(self._needs) < 3:
            return self._needs[-1][1], 0.0
        slopes = [(b - a) / (late - early) for (early, a), (late, b) in pairwise(self._needs)]
        slope = statistics.median([0.0, *slopes])
        apart_s = self._needs[-1][0] - self._needs[-2][0]
        next_s = self._needs[-1][0] + apart_s
        needs = (need + slope * (next_s - then) for then, need in self._needs)
        return statistics.median(needs), slope * apart_s

    def _nearest(self, stops: float) -> Exposure:
        return min(self._choices, key=lambda choice: abs(choice.stops - stops))


def _whole_stops(seconds: tuple[float, float], gains: tuple[float, float]) -> list[Exposure]:
    """The same few exposures serve every night, so that their darks do too."""
    (shortest, longest), (lowest, highest) = seconds, gains
    halvings = range(math.ceil(math.log2(longest / shortest)) + 1)
    doublings = range(1, math.ceil(math.log2(highest / lowest)) + 1)
    return [Exposure(max(longest / 2**k, shortest), lowest) for k in halvings] + [
        Exposure(longest, min(lowest * 2**k, highest)) for k in doublings
    ]


def median_level(raw: RawBuffer, metadata: Metadata) -> float:
    """The median of the 2×2 cells in the largest circle that fits, as a share of the range.

    A median ignores the moon and lamps, and the circle leaves out a fisheye's black corners.
    """
    width, height = raw.size
    apart = 2 * max(1, min(width, height) // (2 * METERED_ROWS))
    count = max(1, height // apart)
    rows = [
        unpack(
            replace(
                raw,
                data=raw_bytes(raw)[row * row_stride(raw) :],
                size=(width, count),
                stride=apart * row_stride(raw),
            )
        )
        for row in range(min(2, height))
    ]
    pairs = (rows[0].astype(np.float32) + rows[-1]) / 2
    cells = (pairs[:, 0:-1:2] + pairs[:, 1::2]) / 2 if width > 1 else pairs
    y, x = np.ogrid[: cells.shape[0], : cells.shape[1]]
    distance = np.hypot(apart * y + 1 - height / 2, 2 * x + 1 - width / 2)
    median = float(np.median(cells[distance <= max(min(width, height) / 2, distance.min())]))
    black = statistics.fmean(metadata.black_levels or [0.0])
    return (median - black) / ((metadata.white_level or 65535) - black)
