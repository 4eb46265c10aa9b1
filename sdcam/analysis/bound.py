"""How far a sum of `Frame.values()` can be from the same sum of the sensor's samples.

The error of a plane is a difference of states, each at most half a step. Summed along an axis of
order r, all but 2^r of them cancel in each patch; along time, all but the two at a run's ends.
"""

import math
import sys
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.frame import Frame, plane_slices
from sdcam.codec.options import Codec, Window

SQRT_CURVE = "sums are guaranteed under the linear curve only, not under sqrt"
CLIPPING = "samples were clipped when the outlier budget ran out; record with a wider window"

# The roundings between a float sample and its value: onto the quantizer's grid, and back.
_ROUNDINGS_A_SAMPLE = 16


class _RunPlace(NamedTuple):
    codec: Codec
    windows: tuple[Window, ...]
    steps: tuple[float, ...]
    run_id: int
    position: int

    @property
    def reach(self) -> float:
        """No alphabet value is further from zero."""
        return max(max(-lo, hi) + 8 * (hi - lo) for lo, hi in self.windows)

    def follows(self, other: "_RunPlace") -> bool:
        return self.position == other.position + 1 and self[:-1] == other[:-1]


class ErrorLedger:
    """Counts the states that do not cancel in a sum of frames, in constant memory."""

    def __init__(self, frame: Frame) -> None:
        self.withheld = why_unguaranteed(frame)
        """Why there is no bound, or None if there is one."""
        self.runs = int(frame.codec.scheme == "temporal")
        """The unbroken temporal runs."""
        self.spatial = frame.codec.scheme in ("2d", "column", "row")
        """Whether some frames' errors cancel over an area, not over time."""
        self._windows_reach = 0.0
        steps = tuple(step * weight_of(frame) for step in frame.steps)
        self._first = self._last = _RunPlace(
            frame.codec, frame.windows, steps, frame.run_id, frame.run_position
        )
        # Each plane's steps, summed over loose states. The first and last may yet cancel.
        self._loose: dict[Codec, list[float]] = {}

    def extend(self, later: "ErrorLedger") -> None:
        self.withheld = self.withheld or later.withheld
        self.runs += later.runs
        self.spatial |= later.spatial
        self._windows_reach = max(self._windows_reach, later._windows_reach)
        if later._first.follows(self._last):
            self.runs -= 1
        else:
            for place in _loose_ends(later._first, self._last):
                self._count(place.codec, place.steps)
            self._windows_reach = max(self._windows_reach, self._last.reach)
        for codec, steps in later._loose.items():
            self._count(codec, steps)
        self._last = later._last

    def limit(self, plane: int, rows: range, columns: range) -> float:
        """The most error in the sum over all frames and a rectangle, in a plane's own pixels."""
        return sum(
            half * _loose_states(codec, rows, columns) for codec, half in self._halves(plane)
        )

    def bin_limit(self, plane: int, size: int) -> float:
        """The same for a square at any multiple of its size, wherever the patches' edges fall."""
        return sum(
            half * _loose_states(codec, *_worst_bin(codec, size))
            for codec, half in self._halves(plane)
        )

    def roundoff(self, largest_excess: float, roundings: int) -> float:
        """The most that floating point adds to a mean of values that was rounded so many times."""
        reach = max(self._windows_reach, self._last.reach) + largest_excess
        return (_ROUNDINGS_A_SAMPLE + roundings) * sys.float_info.epsilon * reach

    def _halves(self, plane: int) -> list[tuple[Codec, float]]:
        ends = [(place.codec, place.steps) for place in _loose_ends(self._first, self._last)]
        return [(codec, steps[plane] / 2) for codec, steps in [*self._loose.items(), *ends]]

    def _count(self, codec: Codec, steps: Sequence[float]) -> None:
        sums = self._loose.setdefault(codec, [0.0] * len(steps))
        for plane, step in enumerate(steps):
            sums[plane] += step


def weight_of(frame: Frame) -> int:
    """A co-added frame counts in a mean as all the frames in it would."""
    return getattr(frame.metadata, "coadded", None) or 1


def sample_limit(frame: Frame, size: int = 1) -> float:
    """The most error in one sample, or in the mean of a square of a plane, if there is a bound."""
    ledger = ErrorLedger(frame)
    most = max(ledger.bin_limit(plane, size) for plane in range(len(frame.steps)))
    return most / (size**2 * weight_of(frame))


def weighted_error(
    frame: Frame, weights: NDArray[np.float64], top: int, left: int
) -> tuple[float, float]:
    """The most error in a weighted sum over a window of one frame, and its usual variance.

    Summing by parts moves the differences from the states on to the weights. The window of a
    mosaic starts on an even row and column.
    """
    codec, period = frame.codec, 2 if frame.cfa else 1
    limit = variance = 0.0
    for index, step in zip(plane_slices(weights.shape, frame.cfa), frame.steps, strict=True):
        part = weights[index]
        axes = zip(_orders(codec), (top, left), codec.patch or (0, 0), strict=True)
        for axis, (order, start, patch) in enumerate(axes):
            if order:
                # States start anew in each patch, as if the weights were zero between them.
                size = part.shape[axis]
                edges = range(-(start // period) % patch, size, patch) if patch else []
                gaps = np.repeat([0, *edges, size], order)
                part = np.diff(np.insert(part, gaps, 0, axis), order, axis)
        states = 2 if codec.scheme == "temporal" else 1
        limit += states * step / 2 * float(np.abs(part).sum())
        variance += states * step**2 / 12 * float(np.vdot(part, part))
    return limit * (1 + 1e-9), variance


def rounded_up(bound: float) -> str:
    """Four digits that are still a bound."""
    return f"{float(Context(4, ROUND_CEILING).create_decimal(bound)):g}"


def why_unguaranteed(frame: Frame) -> str | None:
    if frame.codec.curve != "linear":
        return SQRT_CURVE
    return CLIPPING if frame.clipped else None


def _loose_ends(opening: _RunPlace, closing: _RunPlace) -> list[_RunPlace]:
    """The state before a run's first frame is zero, so it adds nothing."""
    return [opening, closing] if opening.position else [closing]


def _loose_states(codec: Codec, rows: range, columns: range) -> int:
    patch_height, patch_width = codec.patch or (0, 0)
    vertical, horizontal = _orders(codec)
    return _along(rows, vertical, patch_height) * _along(columns, horizontal, patch_width)


def _orders(codec: Codec) -> tuple[int, int]:
    """Down a column, and along a row."""
    vertical, horizontal = (codec.scheme in ("2d", own) for own in ("column", "row"))
    return codec.order * vertical, codec.order * horizontal


def _along(span: range, order: int, patch: int) -> int:
    if not order or not span:
        return len(span)
    patches = span[-1] // patch - span[0] // patch + 1 if patch else 1
    return patches << order


def _worst_bin(codec: Codec, size: int) -> list[range]:
    """The rows and columns of the bin that starts nearest to the end of a patch."""
    starts = [patch - math.gcd(patch, size) for patch in codec.patch or (1, 1)]
    return [range(start, start + size) for start in starts]
