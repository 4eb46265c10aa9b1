"""Finds the stars in one image, and measures their places, light and width."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.calibration import Floats
from sdcam.analysis.sky.horizon import Sky, find_sky, starless
from sdcam.analysis.sky.pixels import (
    MEAN_TO_DEVIATION,
    MEDIAN_TO_DEVIATION,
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
_SHARP = 1.7
_STARS_FOR_WIDTH = 60
_MOST_ELONGATION = 3.0
_MOST_CLUTTER = 0.35
"""How uneven the light round a star may be, as a share of its peak."""
_MOST_OUTLINES, _LEAST_OUTLINED, _LEAST_TRIED = 60, 3, 8
_MOST_STRAYS = 8
"""Clumps of hot pixels and reflections that may pass for stars beyond a fisheye's circle."""
_AROUND = np.exp(1j * np.linspace(0, math.tau, 24, endpoint=False))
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
    outlined: bool = False
    """Whether they are rings or trails, which only `find_stars` finds."""

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, chosen: Any) -> "Stars":
        places, fluxes = self.places[chosen], self.fluxes[chosen]
        return Stars(places, fluxes, self.strengths[chosen], self.widths[chosen], self.outlined)

    @property
    def width(self) -> float:
        """That of a typical star, or NaN if there are none."""
        # The brightest may be saturated, and so too wide.
        typical = self.widths[min(len(self) // 6, 20) :][:_STARS_FOR_WIDTH]
        return float(np.median(typical)) if len(self) else math.nan


NO_STARS = Stars(np.zeros(0, complex), np.zeros(0), np.zeros(0), np.zeros(0))


def find_stars(image: NDArray[Any], cfa: str | None = None) -> Stars:
    """Takes a grey or RGB image or a mosaic, of any type, and finds its sky first.

    Hot pixels, a satellite's trail and lamps on the ground are not stars.
    """
    clean = without_spikes(image, cfa)
    return stars_in(clean, cfa, sky_of(clean, cfa))


def stars_among_spikes(image: Image, cfa: str | None, sky: Sky | None) -> Stars:
    """For an image whose lasting hot pixels are filled in, but which may have cosmic rays."""
    stars = stars_in(without_spikes(image, cfa), cfa, sky)
    # Stars so sharp that some look like hot pixels are worth more than rays cost.
    sharp = stars.width < _SHARP if len(stars) else bool(sky)
    return stars_of_width(image, cfa, _SHARP, sky) if sharp else stars


def without_spikes(image: NDArray[Any], cfa: str | None) -> Image:
    clean = np.array(image, np.float32, order="C")
    remove_spikes(clean, cfa, find_spikes(clean, cfa))
    return clean


def sky_of(image: Image, cfa: str | None, others: Sequence[Image] = ()) -> Sky | None:
    """Takes an image without hot pixels, and `starless` copies of more. None if all is sky."""
    sky = find_sky([starless(luminance(image, cfa)), *others], image.shape)
    if not sky:
        return None
    # What is as full of stars as the sky is not dark ground, but lies round a nebula or the moon.
    points = stars_of_width(image, cfa, _WIDTH_A_BIN)
    places = points.places[points.strengths > CLEAR]
    above, share = sky.holds(places).sum(), float(sky.cells.mean())
    if sky.circle:
        x, y = (np.linspace(0, side, 32) for side in image.shape[1::-1])
        beyond, rest = (
            np.abs(spots - sky.circle.middle) > 1.1 * sky.circle.radius
            for spots in (places, x + 1j * y[:, None])
        )
        starry = beyond.sum() > _MOST_STRAYS and beyond.sum() * share > 0.5 * above * rest.mean()
    else:
        starry = above > 5 and (len(places) - above) * share > 0.5 * above * (1 - share)
    return None if starry else sky


def stars_in(image: Image, cfa: str | None, sky: Sky | None) -> Stars:
    """Of any width or shape, in an image without hot pixels."""
    rough = _outlined_stars(luminance(image, cfa), sky)
    if rough.outlined:
        return rough
    width = float(np.median(rough.widths)) if len(rough) else _WIDTH_A_BIN
    stars = stars_of_width(image, cfa, width, sky)
    if sky and width > _WIDTH_A_BIN:
        # A wide view with few stars has scraps of cloud, which must not set the width.
        sharp = stars_of_width(image, cfa, _SHARP, sky)
        clear = (stars.strengths > CLEAR).sum()
        if clear < max((sharp.strengths > CLEAR).sum(), _LEAST_OUTLINED):
            stars = sharp
    return stars_of_width(image, cfa, stars.width, sky) if len(stars) else stars


def stars_of_width(image: Image, cfa: str | None, width: float, sky: Sky | None = None) -> Stars:
    """Far quicker, for an image without hot pixels whose stars are known to be about so wide."""
    if min(image.shape[:2]) < _SMALLEST_IMAGE:
        return NO_STARS
    factor = max(int(min(width / _WIDTH_A_BIN, min(image.shape[:2]) / _SMALLEST_IMAGE)), 1)
    small, blur = shrunk(luminance(image, cfa), factor), _MOSAIC_BLUR if cfa else 0.0
    deviation = max(math.sqrt((width / WIDTH_IN_DEVIATIONS) ** 2 + blur) / factor, 1.0)
    # Stars are looked for at half size, and measured at full size.
    cell = max(round(2.5 * deviation), 4)
    rows, columns, strengths, _, level = _peaks(shrunk(small, 2), deviation / 2, cell, sky)
    rows, columns, strengths = rows[:_MOST_PEAKS], columns[:_MOST_PEAKS], strengths[:_MOST_PEAKS]
    levels = level[rows, columns, None, None]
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
    heights = squares[:, *[squares.shape[1] // 2] * 2]
    rings = places[sound, None] + (3.5 * deviation + 1) * _AROUND
    clutter = _clutter(small, rings, levels[sound, 0, 0])
    sound[sound] = clutter < (_MOST_CLUTTER + 2 * deviation / strengths[sound]) * heights[sound]
    if sound.any():
        # Only the brightest stars swell. Wide and faint things are flares, or scraps of cloud.
        wide = variances > 3 * max(np.median(variances[sound]), 0.5)
        sound &= ~wide | (heights > 0.5 * heights[sound].max()) | (strengths > 4 * CLEAR)
    order = np.flatnonzero(sound)[np.argsort(-fluxes[sound])]
    # Several peaks on a flat or hollow star lead to the same centre.
    close = np.abs(places[order, None] - places[order]) < 1.5 * deviation
    order = order[~np.tril(close, -1).any(axis=1)]
    variances = variances * factor**2 - blur - (factor**2 - 1) / 12
    widths = WIDTH_IN_DEVIATIONS * np.sqrt(np.maximum(variances, 0.1))
    places = places * factor + (factor - 1) / 2 * (1 + 1j)
    return Stars(places, fluxes * factor**2, strengths, widths)[order]


def _clutter(image: Image, around: Points, levels: Image | float) -> Floats:
    """How far the light along each ring of places rises, but for one close neighbour's."""
    rows, columns = (
        np.rint(at).astype(np.intp).clip(0, side - 1)
        for at, side in zip((around.imag, around.real), image.shape, strict=True)
    )
    light = np.sort(image[rows, columns])
    return np.asarray(light[:, -6] - np.minimum(light[:, 2], levels), np.float64)


def _peaks(
    grey: Image, deviation: float, cell: int, sky: Sky | None
) -> tuple[Indices, Indices, Floats, Image, Image]:
    """Rows, columns and strengths, highest first; then the smoothed light and its level."""
    size = 2 * math.ceil(2 * deviation) + 1
    light = as_image(cv2.GaussianBlur(grey, (size, size), deviation))
    level = enlarged(local_level(light, cell), grey.shape)
    light -= level
    deviations = np.abs(light)
    ground = sky.mask(grey.shape) == 0 if sky else None
    if ground is not None and (above := deviations[::4, ::4][~ground[::4, ::4]]).size:
        deviations[ground] = MEDIAN_TO_DEVIATION / MEAN_TO_DEVIATION * np.median(above)
    noise = MEAN_TO_DEVIATION * local_level(deviations, 2 * cell)
    # An image without noise still has rounding.
    noise = np.maximum(noise, 1e-4 * float(light.max()) + 1e-6 * abs(float(level[0, 0])) + 1e-30)
    limit = enlarged(as_image(_THRESHOLD * noise), grey.shape)
    if ground is not None:
        limit[ground] = np.inf
    rows, columns = places_of(light >= cv2.max(cv2.dilate(light, np.ones((3, 3), np.uint8)), limit))
    heights = light[rows, columns]
    order = np.argsort(-heights, kind="stable")
    rows, columns = rows[order], columns[order]
    strengths = (_THRESHOLD * heights[order] / limit[rows, columns]).astype(np.float64)
    return rows, columns, strengths, light, level


def _outlined_stars(grey: Image, sky: Sky | None) -> Stars:
    """The clearest things that stand alone, from their outlines, which suits stars of any shape."""
    for factor in (1, 4):
        small = shrunk(grey, factor)
        if min(small.shape) < _SMALLEST_IMAGE:
            break
        rows, columns, strengths, light, _ = _peaks(small, 1.0, 24, sky)
        # Clouds and foregrounds can be brighter than stars, but stand out less from their like.
        order, tried = np.argsort(-strengths, kind="stable")[:2000], 0
        found: list[tuple[Any, ...]] = []
        seen = np.zeros((light.shape[0] + 2, light.shape[1] + 2), np.uint8)
        for at in order.tolist():
            row, column = int(rows[at]), int(columns[at])
            if len(found) == _MOST_OUTLINES or (tried >= _LEAST_TRIED and strengths[at] < CLEAR):
                break
            if not seen[row + 1, column + 1]:
                tried += 1
                if shape := _outline(light, seen, row, column):
                    found.append((*shape, strengths[at]))
        if not found:
            continue
        places, fluxes, long, short, hollow, strengths = map(np.array, zip(*found, strict=True))
        odd = hollow | (long > _MOST_ELONGATION * short)
        if outlined := odd.sum() >= max(_LEAST_OUTLINED, len(odd) / 2):
            chosen, widths = np.abs(np.log(long / np.median(long[odd]))) < 0.25, long
        else:
            chosen, widths = long <= _MOST_ELONGATION * short, np.sqrt(long * short)
        widths = factor * np.sqrt(np.maximum(widths**2 - 4, 2))
        places = places * factor + (factor - 1) / 2 * (1 + 1j)
        stars = Stars(places, fluxes * factor**2, strengths, widths, bool(outlined))[chosen]
        if len(stars):
            return stars[np.argsort(-stars.fluxes)]
    return NO_STARS


def _outline(
    light: Image, seen: NDArray[np.uint8], row: int, column: int
) -> tuple[complex, float, float, float, bool] | None:
    """Measures what is joined to a peak at over 0.4 of its height, and marks it as seen.

    Gives its place, light, length, breadth and whether it is hollow; None unless it stands alone.
    """
    height = float(light[row, column])
    flags = 8 | cv2.FLOODFILL_FIXED_RANGE | cv2.FLOODFILL_MASK_ONLY | 2 << 8
    box = cv2.floodFill(light, seen, (column, row), (0,), (0.6 * height,), (height,), flags)[3]
    left, top, across, down = box
    marks = seen[top + 1 : top + 1 + down, left + 1 : left + 1 + across]
    rows, columns = np.nonzero(marks == 2)
    marks[rows, columns] = 1
    whole = 0 < left < light.shape[1] - across and 0 < top < light.shape[0] - down
    if len(rows) < 2 or not whole:
        return None
    values, places = light[rows + top, columns + left], columns + left + 1j * (rows + top)
    place = complex(np.average(places, weights=values - 0.399 * height))
    away = places - place
    spread, stretch = np.mean(np.abs(away) ** 2) + 1 / 6, abs(np.mean(away**2))
    # A disc's diameter is four deviations, and 0.87 of this outline is the width at half height.
    long, short = (3.48 * math.sqrt((spread + sign * stretch) / 2) for sign in (1, -1))
    along = np.exp(0.5j * np.angle(np.mean(away**2)))
    ellipse = along * ((0.8 * long + 2) * _AROUND.real + 1j * (0.8 * short + 2) * _AROUND.imag)
    if _clutter(light, place + ellipse[None], 0)[0] > _MOST_CLUTTER * height:
        return None
    hollow = light[round(place.imag), round(place.real)] < 0.4 * height
    return place, float(values.sum()), long, short, bool(hollow)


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
