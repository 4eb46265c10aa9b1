"""Moves a frame on to the reference's pixels, each colour by itself."""

import cv2
import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.calibration import planes_of
from sdcam.analysis.sky.geometry import Lens, Transform, coordinates, moved, similarity
from sdcam.analysis.sky.horizon import Sky
from sdcam.analysis.sky.pixels import Image, as_image

Mask = NDArray[np.uint8]
"""255 where a frame has a sample, and 0 elsewhere."""

_PADDING = 4
_GRID = 4
_LEAST_DEPTH = 0.1
_AROUND = np.ones((3, 3), np.uint8)
_NEARBY = np.full(5, 1 / 5, np.float32)
# Cubic interpolation half way between samples: along a row, and on green's diagonal grid.
_HALF_WAY = np.array([-1, 0, 9, 16, 9, 0, -1], np.float32) / 16
_DIAGONAL = np.zeros((7, 7), np.float32)
for _row, _column in np.ndindex(4, 4):
    _DIAGONAL[_row + _column, 3 + _row - _column] = _HALF_WAY[2 * _row] * _HALF_WAY[2 * _column]
_DIAGONAL[3, 3] = 1


def colours(image: Image, cfa: str | None) -> list[Image]:
    """Grey alone, or red, green and blue at full size.

    A demosaic for pictures borrows detail from the other colours. This one does not.
    """
    if not cfa:
        return [as_image(plane) for plane in planes_of(image, None)]
    filled = []
    for colour in "RGB":
        sparse, floor = np.zeros_like(image), np.full_like(image, np.inf)
        for site, *views in zip(
            cfa, *(planes_of(x, cfa) for x in (image, sparse, floor)), strict=True
        ):
            if site == colour:
                views[1][:] = views[2][:] = views[0]
        if colour == "G":
            smooth = cv2.filter2D(sparse, -1, _DIAGONAL)
        else:
            smooth = cv2.sepFilter2D(sparse, -1, _HALF_WAY, _HALF_WAY)
        filled.append(as_image(cv2.max(smooth, cv2.erode(floor, np.ones((5, 5), np.uint8)))))
    return filled


class Warp:
    """From one frame to the reference, whose shape is the same. Only the sky moves."""

    def __init__(
        self, shape: tuple[int, ...], transform: Transform, lens: Lens, sky: Sky | None = None
    ) -> None:
        self._size = width, height = shape[1], shape[0]
        self._still = np.allclose(transform, np.eye(3), rtol=0, atol=1e-10)
        self._transform = similarity(1, _PADDING * (1 + 1j)) @ transform
        self._map: Image | None = None
        self.coverage: Mask = np.zeros((height, width), np.uint8)
        right, bottom = width - 1, 1j * (height - 1)
        corners, back = np.array([0, right, right + bottom, bottom]), np.linalg.inv(transform)
        # After a large turn, a wide lens's corner may lie behind the reference.
        depths = back[2] @ [corners.real, corners.imag, np.ones(4)] * np.sign(np.linalg.det(back))
        if lens.focal or depths.min() < _LEAST_DEPTH * depths.max():
            self._map = _map(self._size, transform, lens)
            low, high = (_PADDING - 0.5,) * 2, (width + _PADDING - 0.5, height + _PADDING - 0.5)
            self.coverage = np.asarray(cv2.inRange(self._map, np.array(low), np.array(high)))
        else:
            outline = np.rint(coordinates(moved(np.asarray(back), corners))).astype(np.int32)
            cv2.fillConvexPoly(self.coverage, outline, (255,))
        self._ground = None
        if sky and sky.grounded:
            mask = sky.mask(shape)
            self._ground = mask == 0
            hidden = self._sampled(as_image(np.pad(mask, _PADDING, "edge")), cv2.INTER_NEAREST) == 0
            self.coverage[hidden] = 0
            self.coverage[self._ground] = 255

    def __call__(self, plane: Image) -> Image:
        """Cubic, which keeps stars' width, but no darker than the samples round it: so no rings."""
        if self._still:
            return plane
        # OpenCV's own way of repeating the edge is slow, wherever the frame does not reach.
        padded = np.pad(plane, _PADDING, "edge")
        cubic = self._sampled(padded, cv2.INTER_CUBIC)
        floor = self._sampled(as_image(cv2.erode(padded, _AROUND)), cv2.INTER_NEAREST)
        # Filling a ring adds light, which is taken back from the bright samples nearby.
        cubic -= floor
        above = np.maximum(cubic, 0)
        added = np.subtract(above, cubic, out=cubic)
        added /= _nearby(above) + np.float32(1e-20)
        above *= 1 - np.minimum(_nearby(np.minimum(added, len(_NEARBY) ** 2)), 1)
        above += floor
        if self._ground is not None:
            np.copyto(above, plane, where=self._ground)
        return above

    def _sampled(self, plane: Image, interpolation: int) -> Image:
        if self._map is not None:
            return as_image(cv2.remap(plane, self._map, None, interpolation))
        flags = interpolation | cv2.WARP_INVERSE_MAP
        if self._transform[2, :2].any():
            return as_image(cv2.warpPerspective(plane, self._transform, self._size, flags=flags))
        return as_image(cv2.warpAffine(plane, self._transform[:2], self._size, flags=flags))


def _nearby(image: Image) -> Image:
    """The mean round each sample. A box filter's running sums would leave rounding behind."""
    return as_image(cv2.sepFilter2D(image, -1, _NEARBY, _NEARBY))


def _map(size: tuple[int, int], transform: Transform, lens: Lens) -> Image:
    """Each pixel's place in the padded frame, worked out on a coarse grid."""
    x, y = ((np.arange(-1, side // _GRID + 2) + 0.5) * _GRID - 0.5 for side in size)
    places = lens.moved(transform, x + 1j * y[:, None]) + _PADDING * (1 + 1j)
    coarse = as_image(np.dstack([places.real, places.imag]))
    fine = cv2.resize(coarse, None, fx=_GRID, fy=_GRID, interpolation=cv2.INTER_LINEAR)
    return as_image(fine[_GRID:, _GRID:][: size[1], : size[0]])
