"""Gradient-corrected interpolation of a Bayer mosaic, after Malvar, He and Cutler (2004).

It is linear and works in floats, so a stack's fractions and the noise below black survive.
"""

import numpy as np
from numpy.typing import NDArray

Image = NDArray[np.float32]


def _kernel(top_left: list[list[float]]) -> Image:
    """A 5×5 filter from its top-left 3×3, in eighths."""
    return np.pad(np.array(top_left, np.float32) / 8, (0, 2), "reflect")


_GREEN = _kernel([[0, 0, -1], [0, 0, 2], [-1, 2, 4]])
_FROM_ROW = _kernel([[0, 0, 0.5], [0, -1, 0], [-1, 4, 5]])
_FROM_COLUMN = np.ascontiguousarray(_FROM_ROW.T)
_FROM_DIAGONALS = _kernel([[0, 0, -1.5], [0, 2, 0], [-1.5, 0, 6]])


def sites(place: int) -> tuple[slice, slice]:
    """The index of one place of the 2×2 cell throughout a mosaic."""
    return slice(place // 2, None, 2), slice(place % 2, None, 2)


def demosaic(mosaic: Image, cfa: str) -> Image:
    import cv2

    red, blue = cfa.index("R"), cfa.index("B")
    beside_red, beside_blue = red ^ 1, blue ^ 1
    # For each filter, the (place, channel) pairs that it fills.
    fills = (
        (_GREEN, (red, 1), (blue, 1)),
        (_FROM_ROW, (beside_red, 0), (beside_blue, 2)),
        (_FROM_COLUMN, (beside_blue, 0), (beside_red, 2)),
        (_FROM_DIAGONALS, (blue, 0), (red, 2)),
    )
    rgb = np.asarray(cv2.merge([mosaic] * 3), np.float32)
    for kernel, *targets in fills:
        estimate = cv2.filter2D(mosaic, -1, kernel, borderType=cv2.BORDER_REFLECT_101)
        for place, channel in targets:
            rgb[..., channel][sites(place)] = estimate[sites(place)]
    return rgb
