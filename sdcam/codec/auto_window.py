"""Fits a window to each plane, and changes it rarely through a night.

Every change ends a temporal run, so a window stays until it overflows the outlier budget or has
been clearly worse than a fresh fit for several reviews.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.options import Window
from sdcam.codec.pixels import Pixels
from sdcam.errors import InputError

# The share of a plane that may be left outside each end of its window.
_TAIL_SHARES = (0.0003, 0.001, 0.002, 0.004, 0.006, 0.008, 0.01, 0.012, 0.014)
_BUDGET_BYTES_A_SAMPLE = 1 / 28
# As in a star; scattered outliers take up to half as much again.
_WHOLE_OUTLIER_BYTES = 2.3
_FLOAT_OUTLIER_BYTES = 9.5
# A bit spent on outliers counts as this many bits of depth: they make the rate vary, and cost time.
_OUTLIER_PRICE = 4
# Room at each end for the next frames' noise, as a share of the width.
_MARGIN = 0.05
# The 16-bit kernel takes only whole gains; widening by up to this much to reach one is worth it.
_WIDENING_FOR_SPEED = 1.06

# Samples a plane, and the share of the outlier budget to aim at. Each is tried while the one
# before overflows; the last reads every sample and leaves none outside.
_ATTEMPTS = ((16384, 0.92), (262144, 0.75), (262144, 0.5), (262144, 0.2), (None, 0.0))
_REVIEW_SAMPLES = 4096
# Cautious, so that a window is given up only for one that is likely to hold.
_REVIEW_BUDGET_SHARE = 0.5
_REVIEW_FRAMES = 4
_WASTE_BITS = 0.6
_LEAST_PATIENCE, _MOST_PATIENCE = 2, 32
# While the light drifts, leave room for this many frames, but no more than this many widths.
_LEAD_FRAMES, _LEAD_WIDTHS = 48, 3


@dataclass(frozen=True, eq=False)
class PlaneSample:
    """Sorted samples of a plane, and what a window for them must respect."""

    values: NDArray[np.float64]
    whole_numbers: bool
    full_range: Window
    window_steps: int

    def __post_init__(self) -> None:
        if not (math.isfinite(self.values[0]) and math.isfinite(self.values[-1])):
            raise InputError(
                "the image holds NaN or infinite values; replace them first (numpy.nan_to_num)"
            )

    @property
    def level(self) -> float:
        return float(self.values[len(self.values) // 2])

    def cost(self, window: Window) -> float:
        """In bits a sample, up to a constant: a window twice as wide needs one bit more."""
        below = self.values.searchsorted(window[0], "left")
        above = len(self.values) - self.values.searchsorted(window[1], "right")
        return self._cost(window[1] - window[0], int(below + above))

    def fit(self, budget_share: float) -> Window:
        """The cheapest window whose outliers should take at most this share of their budget."""
        count = len(self.values)
        most = budget_share * count * _BUDGET_BYTES_A_SAMPLE / self._outlier_bytes
        tails = sorted({int(share * count) for share in _TAIL_SHARES}) if budget_share else [0]
        lows = [(tail, float(self.values[tail])) for tail in tails]
        highs = [(tail, float(self.values[-1 - tail])) for tail in tails]
        _, lo, hi = min(
            (self._cost(hi - lo, below + above), lo, hi)
            for below, lo in lows
            for above, hi in highs
            if below + above <= most
        )
        return self.widened((lo, hi), _MARGIN * (hi - lo), _MARGIN * (hi - lo))

    def widened(self, window: Window, down: float, up: float) -> Window:
        """A window that the quantizer handles well, with room added where samples can occur."""
        lo, hi = window
        floor, ceiling = self._limits(lo, hi)
        lo, hi = max(lo - down, floor), min(hi + up, ceiling)
        if not self.whole_numbers:
            if self._counts:
                return float(math.floor(lo)), float(max(math.ceil(hi), math.floor(lo) + 1))
            return lo, max(hi, lo + max(abs(lo) * 2**-16, 2**-100))
        lo, hi = math.floor(lo), math.ceil(hi)
        width = self._convenient_width(max(hi - lo, self.window_steps))
        lo = max(min(lo - (width - (hi - lo)) // 2, ceiling - width), floor)
        return float(lo), float(lo + width)

    @cached_property
    def _counts(self) -> bool:
        """True also for floats that hold a sensor's counts: their outliers are as small."""
        if self.whole_numbers:
            return True
        return 1 < self.values[-1] - self.values[0] <= 65535 and not np.any(self.values % 1)

    @property
    def _outlier_bytes(self) -> float:
        return _WHOLE_OUTLIER_BYTES if self._counts else _FLOAT_OUTLIER_BYTES

    def _cost(self, width: float, outside: int) -> float:
        # Whole numbers are lossless at a step of one, so a narrower window gains nothing.
        least = self.window_steps if self.whole_numbers else 2**-100
        outlier_bits = 8 * self._outlier_bytes * outside / len(self.values)
        return math.log2(max(width, least)) + _OUTLIER_PRICE * outlier_bits

    def _limits(self, lo: float, hi: float) -> Window:
        """The full range, or no limit at an end that the samples do not respect."""
        floor, ceiling = self.full_range
        beyond = 65535 if self.whole_numbers else math.inf
        return floor if lo >= floor else -beyond, ceiling if hi <= ceiling else beyond

    def _convenient_width(self, width: int) -> int:
        span = self.window_steps << 16
        exact = min(span // (span // width), 65535)
        return exact if exact <= width * _WIDENING_FOR_SPEED else width


class _Drift:
    """A plane's change of level a frame, counted only when two spans in a row agree on it."""

    def __init__(self) -> None:
        self.rate = 0.0
        self._last_rate = 0.0
        self._last: tuple[int, float] | None = None

    def observe(self, frame: int, level: float) -> None:
        if self._last and frame > self._last[0]:
            rate = (level - self._last[1]) / (frame - self._last[0])
            agree = rate * self._last_rate > 0
            self.rate = min(rate, self._last_rate, key=abs) if agree else 0.0
            self._last_rate = rate
        self._last = frame, level


class AutoWindow:
    """The windows for a stream of frames of one shape and sample type."""

    def __init__(self, plane_count: int, window_steps: int) -> None:
        self._window_steps = window_steps
        self._drifts = [_Drift() for _ in range(plane_count)]
        self._windows: tuple[Window, ...] = ()
        self._frame = 0
        self._bad_reviews = 0
        self._patience = _LEAST_PATIENCE
        self._narrowed_at: int | None = None

    def candidates(self, pixels: Pixels) -> Iterator[tuple[Window, ...]]:
        """Windows for the next frame. Take another only if the last one overflowed."""
        self._frame += 1
        overflowed = bool(self._windows) and not self._is_wasteful(pixels)
        if overflowed:
            yield self._windows
            self._note_overflow()
        for most, budget_share in _ATTEMPTS:
            self._windows = self._plan(self._look(pixels, most), budget_share, cover=overflowed)
            self._bad_reviews = 0
            yield self._windows

    def _look(self, pixels: Pixels, most: int | None) -> list[PlaneSample]:
        samples: list[PlaneSample] = []
        for plane, drift in enumerate(self._drifts):
            values = pixels.sample(plane, most)
            values.sort()
            if len(values) == 0:  # a mosaic one pixel wide or high
                values = samples[0].values
            samples.append(
                PlaneSample(values, pixels.whole_numbers, pixels.full_range, self._window_steps)
            )
            drift.observe(self._frame, samples[-1].level)
        return samples

    def _plan(
        self, samples: list[PlaneSample], budget_share: float, *, cover: bool
    ) -> tuple[Window, ...]:
        """With `cover`, a sudden change is taken for a passing one: the old range is kept too."""
        windows = []
        for plane, (sample, drift) in enumerate(zip(samples, self._drifts, strict=True)):
            lo, hi = sample.fit(budget_share)
            if drift.rate:
                lead = min(abs(drift.rate) * _LEAD_FRAMES, (hi - lo) * _LEAD_WIDTHS)
                lo, hi = sample.widened((lo, hi), lead * (drift.rate < 0), lead * (drift.rate > 0))
            elif cover:
                old_lo, old_hi = self._windows[plane]
                lo, hi = sample.widened((min(lo, old_lo), max(hi, old_hi)), 0, 0)
            windows.append((lo, hi))
        return tuple(windows)

    def _is_wasteful(self, pixels: Pixels) -> bool:
        if self._frame % _REVIEW_FRAMES:
            return False
        samples = self._look(pixels, _REVIEW_SAMPLES)
        fresh = self._plan(samples, _REVIEW_BUDGET_SHARE, cover=False)
        waste = max(
            sample.cost(current) - sample.cost(fitted)
            for sample, current, fitted in zip(samples, self._windows, fresh, strict=True)
        )
        self._bad_reviews = self._bad_reviews + 1 if waste > _WASTE_BITS else 0
        if self._bad_reviews < self._patience:
            return False
        self._narrowed_at = self._frame
        return True

    def _note_overflow(self) -> None:
        """Light that keeps coming back, such as a beacon's, earns a longer wait each time."""
        if self._narrowed_at is None:
            return
        soon = self._frame - self._narrowed_at <= 2 * self._patience * _REVIEW_FRAMES
        self._patience = min(2 * self._patience, _MOST_PATIENCE) if soon else _LEAST_PATIENCE
        self._narrowed_at = None
