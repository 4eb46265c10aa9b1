"""From a frame's values to whole samples."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.frame import plane_slices


def whole_samples(
    values: NDArray[np.float64], cfa: str | None, limits: tuple[int, float]
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Rounded without bias, then limited; and which of them had to be limited.

    Each fraction is carried to the next sample of its colour, since plain rounding would shift the
    mean of a sky that lies on only a few levels.
    """
    whole = np.rint(values)
    fractions = values - whole
    fractions[np.abs(fractions) < 1e-6] = 0
    if fractions.any():
        for plane in plane_slices(values.shape, cfa):
            carried = np.diff(np.floor(np.cumsum(fractions[plane]) + 0.5), prepend=0)
            whole[plane] += carried.reshape(whole[plane].shape)
    return whole.clip(*limits), (whole < limits[0]) | (whole > limits[1])


def limits_of(dtype: np.dtype[Any]) -> tuple[int, float]:
    """The top is one that a float can hold."""
    return np.iinfo(dtype).min, float(np.floor(np.nextafter(np.iinfo(dtype).max + 1.0, 0)))
