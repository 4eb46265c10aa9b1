"""The error in sums of spacetime frames. docs/format.md derives these bounds.

A sample's error is its own state less the shares that earlier samples passed to it. So a sum over
an area keeps only what crosses the area's edge, and a sum over time only the debts at its ends.
"""

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.frame import (
    Frame,
    band_rows,
    plane_slices,
    spacetime_facts,
    spacetime_steps,
)
from sdcam.codec.variance import BESIDE, DOWN, spacetime_states

Array = NDArray[np.float64]


def debt_limits(frame: Frame) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Each plane's greatest debt before and after the frame, with room for its shares' rounding."""
    facts = spacetime_facts(frame)
    before, after = (
        tuple(debt + facts.unit / 2 if debt else 0.0 for debt in debts)
        for debts in (facts.debts_before, facts.debts_after)
    )
    return before, after


def state_limits(frame: Frame) -> tuple[float, ...]:
    """The same for the states within the frame."""
    unit = spacetime_facts(frame).unit
    limits = zip(frame.steps, *debt_limits(frame), strict=True)
    return tuple(min(step + unit, before + after) for step, before, after in limits)


def input_rounding(frame: Frame) -> float:
    """The most by which a sample was moved on to the frame's unit. That error is not fed back."""
    unit = spacetime_facts(frame).unit
    return 0.0 if unit == 1 else unit / 2


def loose_states(rows: range, columns: range, band: int) -> float:
    """The shares of a state that cross the edge of a rectangle of a plane, or end with a band."""
    if not rows or not columns:
        return 0
    lines = 2 + rows[-1] // band - rows[0] // band
    across = (len(columns) + 1) // 2 + len(columns) // 2 * DOWN
    return min(lines * across + 4 * BESIDE * len(rows), 2 * len(rows) * len(columns))


def weighted_error(frame: Frame, weights: Array, top: int, left: int) -> tuple[float, float]:
    """The most error in a weighted sum over a window of one frame, and its usual variance."""
    period, unit = 2 if frame.cfa else 1, spacetime_facts(frame).unit
    first = max(top - period, 0)
    steps = spacetime_steps(frame, range(first, min(top + len(weights), frame.shape[0])))
    limit, variance = input_rounding(frame) * float(np.abs(weights).sum()), 0.0
    planes = zip(plane_slices(frame.shape, frame.cfa), state_limits(frame), strict=True)
    for plane, most in planes:
        # The row above the window and the columns beside it pass errors into it.
        padded = np.pad(weights[plane], 1)
        rows = np.arange(len(padded) - 1) + top // period - 1
        columns = np.arange(padded.shape[1]) + left // period - 1
        shares, roundings = _shares_kept(
            padded, rows % band_rows(frame) == band_rows(frame) - 1, columns
        )
        local = _steps_at(steps[plane], rows - first // period, columns, most)
        limit += float(np.vdot(np.abs(shares), np.minimum(local, most)))
        limit += unit / 8 * float(np.abs(roundings).sum()) if most else 0
        states = spacetime_states(local, unit == 1, frame.run_position)
        variance += float(np.vdot(shares**2, states))
    return limit * (1 + 1e-9), variance


def square_variance(frame: Frame, square: Array, top: int, left: int) -> float:
    """The usual variance of a small weighted sum near this corner, away from any edge of a band."""
    size = band_rows(frame) * (2 if frame.cfa else 1)
    inside = top // size * size + 2
    return weighted_error(frame, square, inside if inside + 4 <= frame.shape[0] else top, left)[1]


def _shares_kept(
    weights: Array, ends_band: NDArray[np.bool_], columns: NDArray[np.int_]
) -> tuple[Array, Array]:
    """The weight of each state in the sum, and that of the rounding of its shares."""
    here, below = weights[:-1], weights[1:] * ~ends_band[:, None]
    # An even sample passes errors along its own row, and an odd one to the row below.
    beside = np.where(columns % 2, _both_sides(below), _both_sides(here))
    return here - DOWN * below - BESIDE * beside, 2 * below - beside


def _both_sides(weights: Array) -> Array:
    padded = np.pad(weights, ((0, 0), (1, 1)))
    return np.asarray(padded[:, :-2] + padded[:, 2:])


def _steps_at(
    steps: Array, rows: NDArray[np.int_], columns: NDArray[np.int_], widest: float
) -> Array:
    """Nothing lies above a plane or to its left, but copies may fill its last pair of columns."""
    height, width = steps.shape
    padded = np.full((height + 2, width + 2), widest)
    padded[0], padded[:, 0], padded[1:-1, 1:-1] = 0, 0, steps
    return np.asarray(padded[np.ix_(rows.clip(-1, height) + 1, columns.clip(-1, width) + 1)])
