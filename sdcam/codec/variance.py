"""What quantizing adds to the variance of one plane's samples.

Each state is taken to be spread evenly over its step. That holds for steps up to about twice the
noise.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.options import Codec

Plane = NDArray[np.float64]

# The shares of a spacetime error that go to the sample below, and to each of two beside.
DOWN, BESIDE = 1 / 4, 3 / 8
# Its variance over that of plain rounding, in a long run.
SPACETIME_GAIN = 8 / 7 * (1 + DOWN**2 + 2 * BESIDE**2)


def state_variance(steps: Plane, whole_numbers: bool) -> Plane:
    """Whole numbers on a whole step, or on a fraction of 1, leave only whole states."""
    exact = whole_numbers & ((steps % 1 == 0) | (1 % np.maximum(steps, 1e-300) == 0))
    return np.asarray(np.maximum(steps**2 - exact, 0) / 12)


def of_lattice(states: Plane, codec: Codec) -> Plane:
    """An error is a difference of states along each of the scheme's axes."""
    for axis, order in enumerate(codec.axis_orders):
        lines = states.swapaxes(0, axis)
        summed = lines.copy()
        for lag in range(1, order + 1):
            summed[lag:] += math.comb(order, lag) ** 2 * lines[:-lag]
        states = summed.swapaxes(0, axis)
    return states


def spacetime_states(steps: Plane, whole_numbers: bool, run_position: int) -> Plane:
    """The variance of each state. Whole numbers on a step of 1 leave none."""
    # Repaying a quarter of the debt adds a seventh, once the debt has built up.
    repaying = 1 + (1 - (9 / 16) ** min(run_position, 64)) / 7
    # Fractions of a count come in from coarser samples above and beside.
    fine = np.pad(whole_numbers & (steps == 1), ((1, 0), (1, 1)), constant_values=True)
    fine = fine[1:] & fine[:-1]
    return np.where(fine[:, :-2] & fine[:, 1:-1] & fine[:, 2:], 0, repaying * steps**2 / 12)


def of_spacetime(own: Plane, band_rows: int) -> Plane:
    """An error is the sample's own state less shares of three earlier ones."""
    above = np.roll(own, 1, axis=0)
    above[::band_rows] = 0
    beside = own.copy()
    beside[:, 1::2] = above[:, 1::2]
    variance = own + DOWN**2 * above
    variance[:, 1:] += BESIDE**2 * beside[:, :-1]
    variance[:, :-1] += BESIDE**2 * beside[:, 1:]
    return variance
