"""How far a sum of `Frame.values()` can be from the same sum of the sensor's samples.

The error of a plane is a difference of states, each at most half a step. Summed along an axis of
order r, all but 2^r of them cancel in each patch; along time, all but the two at a run's ends,
whatever the steps between them were. Spacetime does both at once: see spacetime_bound.py.
"""

import math
import sys
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdcam.analysis import spacetime_bound
from sdcam.codec.frame import (
    Frame,
    band_rows,
    has_whole_samples,
    is_spacetime,
    local_steps,
    on_lattice,
    plane_slices,
    spacetime_facts,
)
from sdcam.codec.options import Codec
from sdcam.native.library import MAX_SIDE

SQRT_CURVE = "without --step, sums are guaranteed under the linear curve only, not under sqrt"
CLIPPING = "samples were clipped when the outlier budget ran out; record with a wider window"

# The roundings between a float sample and its value: onto the quantizer's grid, and back.
_ROUNDINGS_A_SAMPLE = 16
_SPACETIME = Codec(None, "spacetime")


class _RunPlace(NamedTuple):
    run: tuple[object, ...]
    """What the frames of one run share."""
    position: int
    codec: Codec
    entering: tuple[float, ...]
    leaving: tuple[float, ...]
    """Twice the most that each plane's state can be, before and after the frame, by its weight."""
    reach: float
    """No value is further from zero, but for outliers and for floats on a lattice."""

    @classmethod
    def of(cls, frame: Frame) -> "_RunPlace":
        weight, (entering, leaving) = weight_of(frame), _state_spans(frame)
        if on_lattice(frame):
            alphabet, reach = None, 65536 * has_whole_samples(frame) + 8 * max(*leaving, frame.step)
        else:
            alphabet = frame.windows, frame.steps
            reach = max(max(-lo, hi) + 8 * (hi - lo) for lo, hi in frame.windows)
        return cls(
            (frame.codec, frame.run_id, alphabet, weight),
            frame.run_position,
            frame.codec,
            tuple(weight * span for span in entering),
            tuple(weight * span for span in leaving),
            reach,
        )

    def follows(self, other: "_RunPlace") -> bool:
        return self.position == other.position + 1 and self.run == other.run


@lru_cache(maxsize=2)
def _state_spans(frame: Frame) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Twice the most that each plane's state can be: after the frame before, and after this one."""
    if is_spacetime(frame):
        before, after = spacetime_bound.debt_limits(frame)
        return tuple(2 * debt for debt in before), tuple(2 * debt for debt in after)
    steps = frame.steps
    if frame.bends:
        local = local_steps(frame)
        planes = plane_slices(frame.shape, frame.cfa)
        steps = tuple(float(local[plane].max(initial=0)) for plane in planes)
    elif on_lattice(frame) and has_whole_samples(frame) and not frame.run_position:
        # Whole numbers then lie on the lattice, and leave no state.
        steps = tuple(0.0 if step == 1 else step for step in steps)
    if not frame.run_position:
        return (0.0,) * len(steps), steps
    return frame.prior_steps or steps, steps


class ErrorLedger:
    """Counts the states that do not cancel in a sum of frames, in constant memory."""

    def __init__(self, frame: Frame) -> None:
        self.withheld = why_unguaranteed(frame)
        """Why there is no bound, or None if there is one."""
        self.runs = int(frame.codec.scheme in ("temporal", "spacetime"))
        """The unbroken runs, within which errors cancel over time."""
        self.spatial = frame.codec.scheme in ("2d", "column", "row")
        """Whether some frames' errors cancel over an area, not over time."""
        self._first = self._last = _RunPlace.of(frame)
        self._reach = self._first.reach
        # Each plane's steps, summed over loose states. The first and last may yet cancel.
        self._loose: dict[Codec, list[float]] = {}
        # For a few spacetime frames, the sum of their own states is less than their debts.
        self._spacetime_states, self._input_rounding = np.zeros(len(frame.steps)), 0.0
        self._band, self._cast = band_rows(frame), cast_rounding(frame)
        if is_spacetime(frame):
            self._spacetime_states += weight_of(frame) * np.array(
                spacetime_bound.state_limits(frame)
            )
            self._input_rounding = spacetime_bound.input_rounding(frame)

    def extend(self, later: "ErrorLedger") -> None:
        self.withheld = self.withheld or later.withheld
        self.runs += later.runs
        self.spatial |= later.spatial
        self._reach = max(self._reach, later._reach)
        self._spacetime_states = self._spacetime_states + later._spacetime_states
        self._input_rounding = max(self._input_rounding, later._input_rounding)
        self._cast = max(self._cast, later._cast)
        if later._first.follows(self._last):
            self.runs -= 1
        else:
            for codec, steps in _loose_ends(later._first, self._last):
                self._count(codec, steps)
        for codec, sums in later._loose.items():
            self._count(codec, sums)
        self._last = later._last

    def limit(self, plane: int, rows: range, columns: range) -> float:
        """The most error in the sum over all frames and a rectangle, in a plane's own pixels."""
        limits = self._halves(plane).items()
        return sum(half * _loose_states(codec, rows, columns, self._band) for codec, half in limits)

    def bin_limit(self, plane: int, size: int) -> float:
        """The same for a square at any multiple of its size, wherever the patches' edges fall."""
        return sum(
            half * _loose_states(codec, *_worst_bin(codec, size, self._band), self._band)
            for codec, half in self._halves(plane).items()
        )

    def roundoff(self, largest_excess: float, roundings: int) -> float:
        """The most that rounding adds to a mean of values that was rounded so many times."""
        reach = self._reach + largest_excess
        floating = (_ROUNDINGS_A_SAMPLE + roundings) * sys.float_info.epsilon * reach
        return floating + self._cast * reach + self._input_rounding

    def _halves(self, plane: int) -> dict[Codec, float]:
        halves: dict[Codec, float] = {}
        for codec, steps in [*self._loose.items(), *_loose_ends(self._first, self._last)]:
            halves[codec] = halves.get(codec, 0) + steps[plane] / 2
        if _SPACETIME in halves:
            halves[_SPACETIME] = min(halves[_SPACETIME], float(self._spacetime_states[plane]))
        return halves

    def _count(self, codec: Codec, steps: Sequence[float]) -> None:
        sums = self._loose.setdefault(codec, [0.0] * len(steps))
        for plane, step in enumerate(steps):
            sums[plane] += step


def weight_of(frame: Frame) -> int:
    """A co-added frame counts in a mean as all the frames in it would."""
    return frame.metadata.coadded or 1


def cast_rounding(frame: Frame) -> float:
    """The share of its size by which a deep frame's exact mean moved when it became a float32."""
    return 2.0**-24 if frame.metadata.coadded and frame.dtype == "float32" else 0.0


def sample_limit(frame: Frame) -> float:
    """The most error in one sample, if there is a bound."""
    if is_spacetime(frame):
        return 2 * max(spacetime_bound.state_limits(frame)) + spacetime_bound.input_rounding(frame)
    return sum(map(max, _state_spans(frame))) / 2 * _loose_states(frame.codec, range(1), range(1))


def usual_limit(frame: Frame, size: int) -> float:
    """The most error in the mean of a square of a plane, where the steps are finest."""
    step = max(spacetime_facts(frame).finest_steps) if is_spacetime(frame) else frame.step
    states = _loose_states(frame.codec, *_worst_bin(frame.codec, size))
    return step / 2 * states * _states_in_time(frame.codec) / size**2


def _states_in_time(codec: Codec) -> int:
    return 2 if codec.scheme == "temporal" else 1


def weighted_error(
    frame: Frame, weights: NDArray[np.float64], top: int, left: int
) -> tuple[float, float]:
    """The most error in a weighted sum over a window of one frame, and its usual variance.

    Summing by parts moves the differences from the states on to the weights. The window of a
    mosaic starts on an even row and column.
    """
    if is_spacetime(frame):
        return spacetime_bound.weighted_error(frame, weights, top, left)
    codec, period = frame.codec, 2 if frame.cfa else 1
    limit = variance = 0.0
    planes = plane_slices(weights.shape, frame.cfa)
    for index, step, before, after in zip(planes, frame.steps, *_state_spans(frame), strict=True):
        part = weights[index]
        axes = zip(codec.axis_orders, (top, left), codec.patch or (0, 0), strict=True)
        for axis, (order, start, patch) in enumerate(axes):
            if order:
                # States start anew in each patch, as if the weights were zero between them.
                size = part.shape[axis]
                edges = range(-(start // period) % patch, size, patch) if patch else []
                gaps = np.repeat([0, *edges, size], order)
                part = np.diff(np.insert(part, gaps, 0, axis), order, axis)
        limit += (before + after) / 2 * float(np.abs(part).sum())
        variance += _states_in_time(codec) * min(step, after) ** 2 / 12 * float(np.vdot(part, part))
    return limit * (1 + 1e-9), variance


def square_variance(frame: Frame, square: NDArray[np.float64], top: int, left: int) -> float:
    """The usual variance of the error in any small weighted sum near this even corner."""
    if is_spacetime(frame):
        return spacetime_bound.square_variance(frame, square, top, left)
    return weighted_error(frame, square, 0, 0)[1]


def rounded_up(bound: float) -> str:
    """Four digits that are still a bound."""
    return f"{float(Context(4, ROUND_CEILING).create_decimal(bound)):g}"


def why_unguaranteed(frame: Frame) -> str | None:
    if frame.codec.curve != "linear" and not on_lattice(frame):
        return SQRT_CURVE
    return CLIPPING if frame.clipped else None


def _loose_ends(opening: _RunPlace, closing: _RunPlace) -> list[tuple[Codec, tuple[float, ...]]]:
    return [(opening.codec, opening.entering), (closing.codec, closing.leaving)]


def _loose_states(codec: Codec, rows: range, columns: range, band: int = MAX_SIDE) -> float:
    if codec == _SPACETIME:
        return spacetime_bound.loose_states(rows, columns, band)
    patch_height, patch_width = codec.patch or (0, 0)
    vertical, horizontal = codec.axis_orders
    return _along(rows, vertical, patch_height) * _along(columns, horizontal, patch_width)


def _along(span: range, order: int, patch: int) -> int:
    if not order or not span:
        return len(span)
    patches = span[-1] // patch - span[0] // patch + 1 if patch else 1
    return patches << order


def _worst_bin(codec: Codec, size: int, band: int = 1) -> tuple[range, range]:
    """The rows and columns of the bin that starts nearest to the end of a patch or a band."""
    top, left = (patch - math.gcd(patch, size) for patch in codec.patch or (band, 1))
    return range(top, top + size), range(left, left + size)
