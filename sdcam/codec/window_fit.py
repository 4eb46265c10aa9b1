"""Fits a window to a sample of one plane."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.options import Window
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
