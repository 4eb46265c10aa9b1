"""Small operations on images that the other modules here share."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

Image = NDArray[np.float32]
Indices = NDArray[np.intp]

MEAN_TO_DEVIATION = 1.2533
"""A normal deviation over its mean absolute value."""
MEDIAN_TO_DEVIATION = 1.4826
_ONE_OF_EACH_SITE = np.array([0.25, 0.5, 0.25], np.float32)


def as_image(array: Any) -> Image:
    return np.ascontiguousarray(array, np.float32)


def luminance(image: Image, cfa: str | None) -> Image:
    """Grey at full size. Of a mosaic it is (R + 2G + B) / 4 everywhere, and a little blurred."""
    if cfa:
        return as_image(cv2.sepFilter2D(image, -1, _ONE_OF_EACH_SITE, _ONE_OF_EACH_SITE))
    return as_image(cv2.transform(image, np.full((1, 3), 1 / 3))) if image.ndim == 3 else image


def shrunk(image: Image, factor: int) -> Image:
    """The mean of each square. Ragged edges are cut off, but one pixel always remains."""
    if factor == 1:
        return image
    height, width = (max(side // factor, 1) for side in image.shape)
    whole = image[: height * factor, : width * factor]
    return as_image(cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA))


def enlarged(small: Image, shape: tuple[int, ...]) -> Image:
    return as_image(cv2.resize(small, (shape[1], shape[0]), interpolation=cv2.INTER_LINEAR))


def local_level(image: Image, cell: int) -> Image:
    """A small image of the level round each cell, which stars hardly raise."""
    return as_image(cv2.medianBlur(shrunk(image, cell), 5))


def places_of(mask: NDArray[np.bool_]) -> tuple[Indices, Indices]:
    """Rows and columns, several times as quickly as np.nonzero."""
    return np.divmod(np.flatnonzero(mask), mask.shape[1])


def cutouts(image: NDArray[Any], rows: Indices, columns: Indices, reach: int) -> NDArray[Any]:
    """The square round each place, mirrored where it passes an edge."""

    def span(centres: Indices, size: int) -> Indices:
        last = size - 1
        places = np.abs(centres[:, None] + np.arange(-reach, reach + 1))
        return np.asarray(np.maximum(last - np.abs(last - places), 0))

    height, width = image.shape
    squares: NDArray[Any] = image[span(rows, height)[:, :, None], span(columns, width)[:, None, :]]
    return squares
