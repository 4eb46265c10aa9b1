"""A star's light in a circle, less the sky in a ring round it."""

import math
from dataclasses import dataclass
from enum import IntFlag
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.bound import cast_rounding, sample_limit, square_variance, weighted_error
from sdcam.analysis.calibration import Correction, Floats, planes_of
from sdcam.analysis.sky.pixels import MEDIAN_TO_DEVIATION, Image, cutouts
from sdcam.analysis.sky.stars import WIDTH_IN_DEVIATIONS, centroids, inside
from sdcam.codec.frame import Frame

NEARLY_SATURATED = 0.96
_ROUNDOFF = 1e-13
_STAR_IN_RING = 3.0
_LEAST_SKY_SAMPLES = 8
_BOX = np.ones((3, 3), np.uint8)


class Flag(IntFlag):
    LOST = 1
    """The frame's stars could not be matched, so nothing was measured."""
    OUTSIDE = 2
    """The aperture is not wholly in the frame, so nothing was measured."""
    SATURATED = 4
    CLOUDED = 8
    FAINT = 16
    """Under three times its error. It is measured all the same, as an eclipse needs."""
    CROWDED = 32
    """Another star's light is in the aperture."""


class Light(NamedTuple):
    x: float = math.nan
    y: float = math.nan
    flux: float = math.nan
    bound: float = math.nan
    background: float = math.nan
    variance: float = math.nan
    """From the sky's noise and from quantization, but not the star's own photons."""
    flags: int = 0


def circle(columns: Floats, rows: Floats, radius: float) -> Floats:
    """Each pixel's exact area inside a circle, from its edges' distances to the centre."""
    x, y = np.minimum(np.abs(columns), radius), np.minimum(np.abs(rows), radius)[:, None]

    def under_arc(end: Floats) -> Floats:
        return (
            np.asarray(end * np.sqrt(radius**2 - end**2) + radius**2 * np.arcsin(end / radius)) / 2
        )

    # Between the centre and each corner lie a rectangle, then a part under the arc.
    meeting = np.minimum(x, np.sqrt(radius**2 - y**2))
    areas = meeting * y + under_arc(x) - under_arc(meeting)
    areas *= np.sign(columns) * np.sign(rows)[:, None]
    pixels = np.diff(np.diff(areas, axis=0), axis=1)
    return np.where(pixels > 1e-9, pixels, 0.0)


def centre_on_star(grey: Image, place: complex, width: float, reach: float) -> complex | None:
    """The centre of the star within `reach` of a place, or None if none stands out there."""
    deviation = max(width / WIDTH_IN_DEVIATIONS, 1.0)
    core = math.ceil(3 * deviation + 1)
    half = 2 * core + math.ceil(reach) + 4
    column, row = round(place.real), round(place.imag)
    square = cutouts(grey, np.array([row]), np.array([column]), half)[0]
    smooth = cv2.GaussianBlur(square, (0, 0), deviation)
    sky = np.median(smooth)
    noise = MEDIAN_TO_DEVIATION * np.median(np.abs(smooth - sky))
    steps = np.arange(-half, half + 1)
    distances = np.abs(steps + column + 1j * (steps[:, None] + row) - place)
    summits = (smooth >= cv2.dilate(smooth, _BOX)) & (smooth > sky + 5 * noise)
    # Of several stars the nearest is meant, but the dent in a star out of focus is no gap.
    distances[~summits] = np.inf
    y, x = divmod(int(distances.argmin()), len(steps))
    if distances[y, x] > reach + deviation:
        return None
    (offset,), *_ = centroids(cutouts(square, np.array([y]), np.array([x]), core) - sky, deviation)
    centre = complex(column + steps[x], row + steps[y]) + complex(offset)
    return centre if abs(centre - place) <= reach else None


@dataclass(frozen=True)
class Aperture:
    radius: float
    ring: tuple[float, float]
    """Its inner and outer radius."""
    correction: Correction
    ceiling: float
    """Where the sensor saturates."""

    def measure(self, frame: Frame, values: Floats, place: complex) -> Light:
        """All colours are added, and each has its own sky."""
        outside = Light(place.real, place.imag, flags=Flag.OUTSIDE)
        if not inside(np.array([place]), frame.shape, self.radius)[0]:
            return outside
        # An even corner keeps a mosaic's phase.
        top, left = (max(int(at - self.ring[1]) // 2 * 2, 0) for at in (place.imag, place.real))
        bottom, right = (int(at + self.ring[1]) + 2 for at in (place.imag, place.real))
        window = np.s_[top:bottom, left:right]
        raw = values[window]
        light = self.correction.apply(raw.copy(), window)
        x = np.arange(raw.shape[1] + 1) + left - 0.5 - place.real
        y = np.arange(raw.shape[0] + 1) + top - 0.5 - place.imag
        disc = circle(x, y, self.radius)
        distances = np.hypot(x[:-1] + 0.5, y[:-1, None] + 0.5)
        ring = (distances >= self.ring[0]) & (distances < self.ring[1])
        if any(part.sum() < _LEAST_SKY_SAMPLES for part in planes_of(ring, frame.cfa)):
            return outside
        sky, box_variance = _clear_sky(light, ring, frame.cfa)

        disc, sky = (_like(part, raw) for part in (disc, sky))
        skies = sky.astype(np.float64)
        for own, others in zip(
            planes_of(disc, frame.cfa), planes_of(skies, frame.cfa), strict=True
        ):
            others *= own.sum() / others.sum()
        weights = disc - skies
        gains = self.correction.gains_in(window)
        bound, quantized = weighted_error(frame, weights * gains, top, left)
        slack = self.correction.masters_error(raw, sample_limit(frame), window)
        cast = cast_rounding(frame) * (np.abs(raw) + sample_limit(frame))
        slack = slack + (cast + _ROUNDOFF * np.abs(raw)) * np.abs(gains)
        bound += float(np.vdot(np.abs(weights), slack))
        box = _like(np.ones((3, 3)), raw)
        boxed = square_variance(frame, box, top, left) * float(np.mean(gains)) ** 2
        noise = max(box_variance - boxed, 0.1 * box_variance) / box.size
        saturated = raw[disc > 0].max() >= NEARLY_SATURATED * self.ceiling
        return Light(
            place.real,
            place.imag,
            float(np.vdot(weights, light)),
            bound,
            float(np.vdot(skies, light)),
            noise * float(np.vdot(weights, weights)) + quantized,
            Flag.SATURATED * bool(saturated),
        )


def _like(grid: NDArray[Any], image: Floats) -> NDArray[Any]:
    return np.repeat(grid[..., None], 3, axis=2) if image.ndim == 3 else grid


def _clear_sky(
    light: Floats, ring: NDArray[np.bool_], cfa: str | None
) -> tuple[NDArray[np.bool_], float]:
    """The ring without its stars and hot pixels, and the variance of a 3×3 sum in it.

    Clipping single samples would cut into Sigma-Delta's own pattern, which cancels only if whole.
    """
    level = light.copy()
    for plane, part in zip(planes_of(level, cfa), planes_of(_like(ring, light), cfa), strict=True):
        plane -= np.median(plane[part])
    summed = level.sum(axis=2) if level.ndim == 3 else level
    boxes = cv2.boxFilter(summed, -1, (3, 3), normalize=False)
    boxes -= np.median(boxes[ring])
    noise = MEDIAN_TO_DEVIATION * float(np.median(np.abs(boxes[ring])))
    stars = (np.abs(boxes) > _STAR_IN_RING * noise).view(np.uint8)
    clear = ring & (cv2.dilate(stars, _BOX) == 0)
    if any(part.sum() < _LEAST_SKY_SAMPLES / 2 for part in planes_of(clear, cfa)):
        clear = ring
    return clear, float(boxes[clear].var())


def saturation_level(frame: Frame, places: NDArray[np.complex128], width: float) -> float:
    """The white level, or a lower one at which the brightest of these stars are cut flat."""
    kind = np.dtype(frame.dtype)
    white = frame.metadata.white_level or (np.iinfo(kind).max if kind.kind in "ui" else math.inf)
    values = frame.values()
    grey = values.max(axis=2) if values.ndim == 3 else values
    places = places[inside(places, grey.shape, 1)]
    if not len(places):
        return white
    rows, columns = (np.rint(part).astype(np.intp) for part in (places.imag, places.real))
    squares = cutouts(grey, rows, columns, math.ceil(width))
    top = float(squares.max())
    near_top = squares > top - 0.06 * (top - np.median(grey[::5, ::5]))
    counts = near_top.sum(axis=(1, 2))
    # A round star has about width² / 15 pixels so near its peak.
    flat = counts.max() > 4 + width**2 / 3 or (counts > 3 + width**2 / 10).sum() > 1
    # A star far out of focus is flat too, but sensors fill up near the end of some range of bits.
    full = not 0 < top < white / 2 or math.log2(top) % 1 > 0.95 or math.log2(top) % 1 < 0.02
    return min(float(np.median(squares[near_top])), white) if flat and full else white
