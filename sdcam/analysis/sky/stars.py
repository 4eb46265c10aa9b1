"""Finds the stars in one image, and measures their places, light and width."""

import math
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.calibration import Floats
from sdcam.analysis.sky.pixels import (
    MEAN_TO_DEVIATION,
    Image,
    Indices,
    as_image,
    cutouts,
    enlarged,
    local_level,
    luminance,
    places_of,
    shrunk,
)
from sdcam.analysis.sky.spikes import find_spikes, remove_spikes

Points = NDArray[np.complex128]
"""Places as column + row·j, so that a shift is a sum and a turn is a product."""

WIDTH_IN_DEVIATIONS = 2.3548
_MOST_PEAKS = 300
_THRESHOLD = 6.0
CLEAR = 12.0
"""The strength of a star that can hardly be anything else."""
_SMALLEST_IMAGE = 12
# Wider stars are found in a binned image.
_WIDTH_A_BIN = 3.5
_STARS_FOR_WIDTH = 60
_MOST_ELONGATION = 3.0
_MOSAIC_BLUR = 0.5
"""The variance that `luminance` adds."""


@dataclass(frozen=True)
class Stars:
    """Brightest first."""

    places: Points
    fluxes: Floats
    """Estimated from each star's core, to rank and compare them; not photometry."""
    strengths: Floats
    """Each peak over the noise, after smoothing."""
    widths: Floats
    """Full widths at half maximum, in pixels."""

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, chosen: Any) -> "Stars":
        parts = self.places, self.fluxes, self.strengths, self.widths
        return Stars(*(part[chosen] for part in parts))

    @property
    def width(self) -> float:
        """That of a typical star, or NaN if there are none."""
        # The brightest may be saturated, and so too wide.
        typical = self.widths[min(len(self) // 6, 20) :][:_STARS_FOR_WIDTH]
        return float(np.median(typical)) if len(self) else math.nan


def find_stars(image: NDArray[Any], cfa: str | None = None) -> Stars:
    """Takes a grey or RGB image or a mosaic, of any type. Hot pixels and trails are not stars."""
    clean = np.array(image, np.float32, order="C")
    remove_spikes(clean, cfa, find_spikes(clean, cfa))
    stars = stars_of_width(clean, cfa, _rough_width(luminance(clean, cfa)))
    return stars_of_width(clean, cfa, stars.width) if len(stars) else stars


def stars_of_width(image: Image, cfa: str | None, width: float) -> Stars:
    """Far quicker, for an image without hot pixels whose stars are known to be about so wide."""
    if min(image.shape[:2]) < _SMALLEST_IMAGE:
        return Stars(np.zeros(0, complex), np.zeros(0), np.zeros(0), np.zeros(0))
    factor = max(int(min(width / _WIDTH_A_BIN, min(image.shape[:2]) / _SMALLEST_IMAGE)), 1)
    small, blur = shrunk(luminance(image, cfa), factor), _MOSAIC_BLUR if cfa else 0.0
    deviation = max(math.sqrt((width / WIDTH_IN_DEVIATIONS) ** 2 + blur) / factor, 1.0)
    # Stars are looked for at half size, and measured at full size.
    cell = max(round(2.5 * deviation), 4)
    rows, columns, strengths, _, sky = _peaks(shrunk(small, 2), deviation / 2, cell)
    rows, columns, strengths = rows[:_MOST_PEAKS], columns[:_MOST_PEAKS], strengths[:_MOST_PEAKS]
    levels = sky[rows, columns, None, None]
    brightest = cutouts(small, 2 * rows, 2 * columns, 1)[:, 1:, 1:].reshape(-1, 4).argmax(axis=1)
    rows, columns = 2 * rows + brightest // 2, 2 * columns + brightest % 2
    squares = cutouts(small, rows, columns, math.ceil(3 * deviation + 1)) - levels
    offsets, fluxes, variances, elongations = centroids(squares, deviation)
    places = columns + 1j * rows + offsets
    sound = (
        (np.abs(offsets) < 1 + deviation)
        & (elongations < _MOST_ELONGATION)
        & (fluxes > 0)
        & (variances > 0.2 * (width / WIDTH_IN_DEVIATIONS / factor) ** 2)
        & inside(places, small.shape, 2 * deviation)
    )
    order = np.flatnonzero(sound)[np.argsort(-fluxes[sound])]
    # Several peaks on a flat or hollow star lead to the same centre.
    close = np.abs(places[order, None] - places[order]) < 1.5 * deviation
    order = order[~np.tril(close, -1).any(axis=1)]
    variances = variances * factor**2 - blur - (factor**2 - 1) / 12
    widths = WIDTH_IN_DEVIATIONS * np.sqrt(np.maximum(variances, 0.1))
    places = places * factor + (factor - 1) / 2 * (1 + 1j)
    return Stars(places, fluxes * factor**2, strengths, widths)[order]


def _peaks(
    grey: Image, deviation: float, cell: int
) -> tuple[Indices, Indices, Floats, Image, Image]:
    """Rows, columns and strengths, highest first; then the smoothed light, and the sky below it."""
    size = 2 * math.ceil(2 * deviation) + 1
    light = as_image(cv2.GaussianBlur(grey, (size, size), deviation))
    sky = enlarged(local_level(light, cell), grey.shape)
    light -= sky
    noise = MEAN_TO_DEVIATION * local_level(np.abs(light), 2 * cell)
    # An image without noise still has rounding.
    noise = np.maximum(noise, 1e-4 * float(light.max()) + 1e-6 * abs(float(sky[0, 0])) + 1e-30)
    limit = enlarged(as_image(_THRESHOLD * noise), grey.shape)
    rows, columns = places_of(light >= cv2.max(cv2.dilate(light, np.ones((3, 3))), limit))
    heights = light[rows, columns]
    order = np.argsort(-heights, kind="stable")
    rows, columns = rows[order], columns[order]
    strengths = (_THRESHOLD * heights[order] / limit[rows, columns]).astype(np.float64)
    return rows, columns, strengths, light, sky


def _rough_width(grey: Image) -> float:
    """From the outlines of the clearest round things, which also suits stars far out of focus."""
    for factor in (1, 4):
        small = shrunk(grey, factor)
        if min(small.shape) < _SMALLEST_IMAGE:
            break
        rows, columns, strengths, light, _ = _peaks(small, 1.0, 24)
        # Clouds and foregrounds can be brighter than stars, but stand out less from their like.
        order = np.argsort(-strengths, kind="stable")[: max((strengths > CLEAR).sum(), 5)][:500]
        widths: list[float] = []
        seen = np.zeros((light.shape[0] + 2, light.shape[1] + 2), np.uint8)
        for row, column in zip(rows[order].tolist(), columns[order].tolist(), strict=True):
            if len(widths) < 25 and not seen[row + 1, column + 1]:
                widths += _outline_width(light, seen, row, column)
        if widths:
            return factor * math.sqrt(max(float(np.median(widths)) ** 2 - 4, 2))
    return _WIDTH_A_BIN


def _outline_width(light: Image, seen: NDArray[np.uint8], row: int, column: int) -> list[float]:
    """The width of what is joined to a peak at over 0.4 of its height, if that is about round."""
    height = float(light[row, column])
    flags = 8 | cv2.FLOODFILL_FIXED_RANGE | cv2.FLOODFILL_MASK_ONLY | 1 << 8
    box = cv2.floodFill(light, seen, (column, row), (0,), (0.6 * height,), (height,), flags)[3]
    narrow, broad = sorted(box[2:])
    return [0.87 * math.sqrt(narrow * broad)] if 1 < broad <= _MOST_ELONGATION * narrow else []


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def centroids(squares: NDArray[Any], deviation: float) -> tuple[Points, Floats, Floats, Floats]:
    """Moments under a Gaussian window that moves on to each star, in squares less their sky.

    Gives each star's offset from the square's middle, then the flux, variance and elongation of
    the Gaussian that has those moments. They are NaN where there is no such Gaussian.
    """
    squares = squares.astype(np.float64)
    steps = np.arange(squares.shape[1]) - squares.shape[1] // 2
    window = deviation**2
    x, y = np.zeros((2, len(squares)))
    for _ in range(4):
        across, down = (_powers(steps - centre[:, None], window) for centre in (x, y))
        moments = down @ squares @ across.transpose(0, 2, 1)
        total = moments[:, 0, 0].copy()
        moments /= total[:, None, None]
        dx, dy = moments[:, 0, 1], moments[:, 1, 0]
        xx, yy, xy = moments[:, 0, 2] - dx**2, moments[:, 2, 0] - dy**2, moments[:, 1, 1] - dx * dy
        # The window holds the centroid back by this factor, so the step can make up for it.
        gain = window / (window - np.clip((xx + yy) / 2, 0, 0.65 * window))
        x, y = x + gain * dx, y + gain * dy
    mean, half_gap = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    long, short, variance = (
        np.where((seen > 0) & (seen < window), seen * window / (window - seen), np.nan)
        for seen in (mean + half_gap, mean - half_gap, mean)
    )
    elongation = np.sqrt((long + 0.2) / (short + 0.2))
    return x + 1j * y, total * (variance + window) / window, variance, elongation


def _powers(distances: Floats, variance: float) -> Floats:
    weights = np.exp(distances**2 / (-2 * variance))
    return np.stack([weights, weights * distances, weights * distances**2], axis=1)


def inside(places: Points, shape: tuple[int, ...], margin: float) -> NDArray[np.bool_]:
    """Whether each place is at least so far from the image's outer edge."""
    x, y = places.real + 0.5, places.imag + 0.5
    return (np.minimum(x, shape[1] - x) >= margin) & (np.minimum(y, shape[0] - y) >= margin)
