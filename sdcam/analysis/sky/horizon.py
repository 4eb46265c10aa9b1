"""Finds which part of a picture is sky: inside a fisheye's circle, and above trees and roofs."""

import math
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.sky.pixels import (
    MEDIAN_TO_DEVIATION,
    Image,
    as_image,
    enlarged,
    places_of,
    shrunk,
)

Flags = NDArray[np.bool_]

_SIDE = 320
"""The sky is looked for in a copy whose short side is about so long, or less."""
_LEAST_SIDE = 96
_EDGE_CONTRAST = 0.045
"""The least change of light in a cell that is an edge, as a share of the light."""
_CIRCLE_TRIES, _CIRCLE_POINTS = 400, 1500
_SECTORS = 72
_LEAST_RADIUS = 0.25
"""As a share of the short side."""
_LEAST_DROP = 0.2
"""The share of its light that a fisheye's picture loses within a twentieth of its radius."""
_OVERHEAD = 0.72
"""The share of a fisheye's radius that is about 25° or more above the horizon."""
_LEAST_ABRUPTNESS = 0.6
_LEAST_GROUND = 0.02
"""As a share of the picture."""


@dataclass(frozen=True)
class Circle:
    middle: complex
    radius: float


@dataclass(frozen=True)
class Sky:
    cells: Flags
    """True for sky, on a grid of any size that spans the frame."""
    shape: tuple[int, ...]
    """The frame's."""
    circle: Circle | None = None
    """A fisheye's picture, in the frame's pixels."""

    @property
    def grounded(self) -> bool:
        return not self.cells.all()

    def holds(self, places: NDArray[np.complex128]) -> Flags:
        """Places beyond the frame are taken to its edge."""
        spans = zip((places.imag, places.real), self.cells.shape, self.shape, strict=False)
        rows, columns = (
            np.nan_to_num((at + 0.5) * cells / side).clip(0, cells - 1).astype(np.intp)
            for at, cells, side in spans
        )
        return np.asarray(self.cells[rows, columns])

    def mask(self, shape: tuple[int, ...]) -> NDArray[np.uint8]:
        """255 for sky and 0 for the rest, at any size."""
        smooth = cv2.resize(self.cells * np.uint8(255), (shape[1], shape[0]))
        return np.asarray(cv2.threshold(smooth, 127, 255, cv2.THRESH_BINARY)[1], np.uint8)


def starless(grey: Image) -> Image:
    """A small copy without the stars."""
    small = shrunk(grey, max(round(min(grey.shape) / _SIDE), 1))
    return as_image(cv2.medianBlur(as_image(cv2.medianBlur(small, 5)), 5))


def find_sky(copies: list[Image], shape: tuple[int, ...]) -> Sky | None:
    """Takes `starless` copies of a fixed camera's frames. None if all is sky, as in a telescope."""
    if min(copies[0].shape) < _LEAST_SIDE:
        return None
    # What moves, such as cloud and the moon, is not in the median.
    light = as_image(np.median([_levelled(each) for each in copies], axis=0))
    slopes = cv2.Sobel(light, -1, 1, 0, scale=1 / 8) + 1j * cv2.Sobel(light, -1, 0, 1, scale=1 / 8)
    steepness = np.abs(slopes)
    noise = MEDIAN_TO_DEVIATION * float(np.median(steepness))
    contrast = _EDGE_CONTRAST * max(0.75 * _SIDE / min(light.shape), 1)
    edges = steepness > np.maximum(contrast * (light + 0.1), 3 * noise)
    circle = _circle(light, slopes, steepness > np.maximum(0.01 * (light + 0.1), 3 * noise))
    within = np.ones(light.shape, bool)
    if circle:
        within = np.abs(_grid(light) - circle.middle) < circle.radius - 1
    cells = _open_part(light, edges, within, circle)
    if cells is None:
        return None
    if circle:
        scale = min(shape[:2]) // min(light.shape)
        circle = Circle((circle.middle + 0.5 + 0.5j) * scale - 0.5 - 0.5j, circle.radius * scale)
    return Sky(cells, shape[:2], circle)


def _levelled(small: Image) -> Image:
    """From about 0 in the darkest part to about 1 in the sky."""
    dark, bright = np.percentile(small[::2, ::2], (2, 75))
    return as_image(np.maximum(small - dark, 0) / max(bright - dark, 1e-20))


def _circle(light: Image, slopes: NDArray[Any], edges: Flags) -> Circle | None:
    """The circle along which the picture most often darkens outwards, if all beyond it is dark."""
    rows, columns = places_of(edges)
    if len(rows) < _SECTORS:
        return None
    random = np.random.default_rng(0)
    # The steepest edges count most, since the lens's barrel adds faint rings of its own.
    weights = np.abs(slopes[rows, columns]).clip(0, 0.2).astype(np.float64)
    chosen = random.choice(len(rows), _CIRCLE_POINTS, p=weights / weights.sum())
    rows, columns = rows[chosen], columns[chosen]
    places, inwards = columns + 1j * rows, np.exp(1j * np.angle(slopes[rows, columns]))
    size = complex(*light.shape[::-1])

    def on(middle: Any, radius: Any, reach: float) -> Flags:
        towards = middle - places
        distances = np.abs(towards)
        facing = (towards * inwards.conj()).real > 0.95 * distances
        return np.asarray(facing & (np.abs(distances - radius) < reach))

    facing = places[on(size / 2, 0, math.inf)]
    if len(facing) < _SECTORS / 2:
        return None
    a, b, c = random.choice(facing, (3, _CIRCLE_TRIES))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (c - a) / (b - a)
        middles = a + (b - a) * (ratio - np.abs(ratio) ** 2) / (2j * ratio.imag)
        radii = np.abs(middles - a)
        likely = (np.abs(middles - size / 2) < 0.15 * abs(size)) & (
            radii > _LEAST_RADIUS * min(light.shape)
        )
    if not likely.any():
        return None
    middles, radii = middles[likely], radii[likely]
    best = on(middles[:, None], radii[:, None], 2).sum(axis=1).argmax()
    middle, radius = complex(middles[best]), float(radii[best])
    for _ in range(3):
        rim = places[on(middle, radius, 3)]
        if len(rim) < _SECTORS / 2:
            return None
        terms = np.c_[2 * rim.real, 2 * rim.imag, np.ones(len(rim))]
        x, y, rest = np.linalg.lstsq(terms, np.abs(rim) ** 2, rcond=None)[0]
        middle, radius = complex(x, y), math.sqrt(rest + x * x + y * y)

    def sectors(points: NDArray[Any]) -> int:
        return len(np.unique(np.floor(np.angle(points - middle) / math.tau * _SECTORS)))

    grid = _grid(light)
    away = np.abs(grid - middle) / radius
    beyond = light[away > 1.05]
    if beyond.size < _LEAST_GROUND * light.size or not (away < 0.8).any():
        return None
    dark = np.median(beyond) < 0.6 * np.percentile(light[away < 0.8], 15)
    whole = sectors(rim) > 0.35 * sectors(grid[np.abs(away - 1) * radius < 1])
    circle = Circle(middle, radius)
    large = radius > _LEAST_RADIUS * min(light.shape)
    return circle if dark and whole and large and _ends_sharply(light, circle) else None


def _ends_sharply(light: Image, circle: Circle) -> bool:
    """A galaxy fades slowly outwards, and so does a lens's shading."""
    turns = np.exp(1j * np.linspace(0, math.tau, _SECTORS, endpoint=False))
    spokes = circle.middle + circle.radius * turns[:, None] * np.arange(0.7, 1.1, 0.025)
    x, y = (np.rint(part).astype(np.intp) for part in (spokes.real, spokes.imag))
    whole = ((x >= 0) & (x < light.shape[1]) & (y >= 0) & (y < light.shape[0])).all(axis=1)
    along = light[y[whole], x[whole]]
    drops = (along[:, :-2] - along[:, 2:]).max(axis=1) / np.maximum(along.max(axis=1), 1e-9)
    return bool(whole.any() and np.median(drops) > _LEAST_DROP)


def _open_part(light: Image, edges: Flags, within: Flags, circle: Circle | None) -> Flags | None:
    """The largest smooth part, with what it surrounds, and other parts that are as bright."""
    overhead = (
        within & (np.abs(_grid(light) - circle.middle) < _OVERHEAD * circle.radius)
        if circle
        else within
    )
    # Cloud may be far brighter than the clear sky beside it.
    usual = float(np.percentile(light[overhead], 15 if circle else 50))
    dark = _darker(light, within, usual)
    # Wider edges close the gaps in a skyline, and keep the glow of leaves out of the sky.
    smooth = within & ~_grown(edges | dark, 2)
    count, labels, measures, _ = cv2.connectedComponentsWithStats(smooth.view(np.uint8))
    if count < 2:
        return within if circle else None
    areas = measures[:, cv2.CC_STAT_AREA] * (np.arange(count) > 0)
    levels = np.bincount(labels.ravel(), light.ravel()) / np.maximum(areas, 1)
    main = int((areas * np.minimum(levels, 1)).argmax())
    alike = (levels > 0.6 * levels[main]) & (areas > 0.04 * within.sum())
    alike[main] = True
    found = alike[labels]
    if circle:
        # Edges so high up are those of cloud, unless something dark stands there.
        high = overhead & ~_grown(dark, 4)
        alike[
            labels[high & smooth & (np.abs(_grid(light) - circle.middle) < 0.6 * circle.radius)]
        ] = True
        found = alike[labels] | high
    # Ground reaches the picture's edge, where a cloud, the moon or a galaxy need not.
    rest = cv2.morphologyEx((~found).view(np.uint8), cv2.MORPH_OPEN, _disc(3))
    if not circle:
        # Nor is a bright patch at the edge ground.
        _, parts = cv2.connectedComponents(rest)
        rest[~np.isin(parts, parts[light < 0.6 * levels[main]])] = 0
    _, parts = cv2.connectedComponents(np.pad(rest, 1, constant_values=1), connectivity=4)
    sky: Flags = within & (parts[1:-1, 1:-1] != parts[0, 0])
    return sky if circle or _is_skyline(sky, light, levels[main]) else None


def _is_skyline(sky: Flags, light: Image, level: float) -> bool:
    """Shading and glows fade slowly, but the ground is dark and ends sharply."""
    ground = ~sky & (light < 0.6 * level)
    if sky.mean() < 0.25 or ground.mean() < max(_LEAST_GROUND, 0.3 * (~sky).mean()):
        return False
    border = _grown(sky, 3) & ~_grown(sky, 2)
    if not border.any():
        return False
    near, far = (cv2.morphologyEx(light, cv2.MORPH_GRADIENT, _disc(reach)) for reach in (4, 12))
    # A slope changes three times as much over three times the distance, and an edge no more.
    abrupt = np.median(near[border] / np.maximum(far[border], 1e-9)) > _LEAST_ABRUPTNESS
    usual = max(np.median(near[sky]), np.percentile(near[ground], 25))
    return bool(abrupt and np.median(near[border]) > max(0.2, 5 * usual))


def _darker(light: Image, within: Flags, usual: float) -> Flags:
    """What is much darker than both the sky round it and most of the picture."""
    coarse = shrunk(np.where(within, light, np.float32(usual)), max(min(light.shape) // 20, 1))
    return np.asarray(
        light < 0.6 * np.minimum(enlarged(as_image(cv2.medianBlur(coarse, 5)), light.shape), usual)
    )


def _grid(image: Image) -> NDArray[np.complex128]:
    return np.asarray(np.arange(image.shape[1]) + 1j * np.arange(image.shape[0])[:, None])


def _disc(radius: int) -> NDArray[Any]:
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * radius + 1,) * 2)


def _grown(flags: Flags, radius: int) -> Flags:
    return np.asarray(cv2.dilate(flags.view(np.uint8), _disc(radius)) > 0)
