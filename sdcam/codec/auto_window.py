"""Keeps the windows fitted through a night, and changes them rarely.

Every change ends a temporal run, so a window stays until it overflows the outlier budget or has
been clearly worse than a fresh fit for several reviews.
"""

from collections.abc import Iterator

from sdcam.codec.options import Window
from sdcam.codec.pixels import Pixels
from sdcam.codec.window_fit import PlaneSample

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
