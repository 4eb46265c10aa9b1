"""A generated night: a graded sky with a moon, clouds and stars, over hills, a town and a lake."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Light = NDArray[np.float32]

_SHORE = 0.76
_MOON = (0.70, 0.25)
_MOON_RADIUS = 0.05
_STARS = 260
_NARROWEST_HOUSE = 0.035


def night_scene(size: tuple[int, int], seed: int) -> Light:
    """Linear sRGB light of shape (height, width, 3). The moon is a little under 1."""
    width, height = size
    canvas = _Canvas(width, max(1, round(_SHORE * height)), height, np.random.default_rng(seed))
    canvas.paint_sky()
    canvas.paint_stars()
    canvas.paint_moon()
    canvas.paint_clouds()
    canvas.paint_ridge(0.55, 0.075, (0.052, 0.050, 0.100))
    canvas.paint_ridge(0.64, 0.045, (0.020, 0.024, 0.052))
    canvas.paint_town()
    canvas.paint_lake()
    return canvas.picture


class _Canvas:
    """`light` is all that lies above the shore. Places are in units of the picture's height."""

    def __init__(self, width: int, rows: int, height: int, random: np.random.Generator) -> None:
        self.random = random
        self.pixel = 1 / height
        self.right = width / height
        self.x = (np.arange(width, dtype=np.float32)[None, :] + 0.5) / height
        self.y = (np.arange(rows, dtype=np.float32)[:, None] + 0.5) / height
        self.moon_distance = np.hypot(self.x - _MOON[0] * self.right, self.y - _MOON[1])
        self.picture: Light = np.zeros((height, width, 3), np.float32)
        self.light, self.lake = self.picture[:rows], self.picture[rows:]

    def paint_sky(self) -> None:
        self._add(1 + 2.5 * self.y, (0.005, 0.010, 0.032))
        self._add(np.exp((self.y - _SHORE) / 0.20), (0.04, 0.12, 0.24))
        dusk = np.exp(-(((self.x / self.right - 0.2) / 0.55) ** 2))
        self._add(dusk * np.exp(np.minimum(self.y - 0.58, 0) / 0.085), (0.50, 0.17, 0.03))
        self._add(1 / (1 + (self.moon_distance / 0.085) ** 2), (0.15, 0.18, 0.24))

    def paint_stars(self) -> None:
        rows, columns = self.light.shape[:2]
        radius = 0.8
        for _ in range(min(_STARS, rows * columns // 400)):
            y, x = self.random.uniform(0, 0.7 * rows), self.random.uniform(0, columns)
            peak = min(0.02 * (1 + self.random.pareto(1.1)), 0.7)
            warmth = self.random.uniform(-0.2, 0.2)
            near = np.s_[max(int(y) - 4, 0) : int(y) + 5, max(int(x) - 4, 0) : int(x) + 5]
            squared = (self.y[near[0]] / self.pixel - y) ** 2
            squared = squared + (self.x[:, near[1]] / self.pixel - x) ** 2
            spot = peak * np.exp(-squared / (2 * radius**2))
            self.light[near] += spot[..., None] * (1 + warmth, 1, 1 - warmth)

    def paint_moon(self) -> None:
        seas = 1 - 0.32 * np.clip(0.4 + self._noise(0.03, 0.03, 2), 0, 1)
        self._cover(self._edge(_MOON_RADIUS - self.moon_distance), (0.86, 0.84, 0.74), seas)

    def paint_clouds(self) -> None:
        band = np.exp(-(((self.y - 0.38) / 0.09) ** 2))
        density = np.clip(0.5 * self._noise(0.40, 0.045, 4), 0, 0.8) * band
        moonlit = 1 + 2.5 / (1 + (self.moon_distance / 0.17) ** 2)
        self._cover(density, (0.105, 0.090, 0.125), moonlit)

    def paint_ridge(self, level: float, relief: float, colour: tuple[float, ...]) -> None:
        crest = np.full(self.x.shape, level, np.float32)
        for octave in range(7):
            knots = self.random.uniform(-1, 1, 2 + (4 << octave))
            places = np.linspace(0, self.right, len(knots))
            crest += relief * 0.52**octave * np.interp(self.x, places, knots)
        mist = 1 + 5 * np.maximum(self.y - level, 0)
        self._cover(self._edge(self.y - crest), colour, mist)

    def paint_town(self) -> None:
        left = 0.0
        while left < self.right and self.pixel < _NARROWEST_HOUSE:
            breadth = self.random.uniform(_NARROWEST_HOUSE, 0.075)
            centrality = np.exp(-(((left / self.right - 0.42) / 0.2) ** 2))
            top = _SHORE - 0.02 - self.random.uniform(0.3, 1) * (0.03 + 0.2 * centrality)
            wall = self.random.uniform(0.5, 1.6) * np.array([0.006, 0.007, 0.015])
            self._box(left, top, left + breadth, _SHORE + 1, wall)
            for y in np.arange(top + 0.012, _SHORE - 0.014, 0.021):
                for x in np.arange(left + 0.007, left + breadth - 0.012, 0.016):
                    if self.random.random() < 0.4:
                        lamp = self.random.uniform(0.15, 0.7) * np.array([1, 0.62, 0.22])
                        self._box(x, y, x + 0.008, y + 0.011, lamp)
            left += breadth + self.random.uniform(0, 0.012)

    def paint_lake(self) -> None:
        """The scene upside down, dimmed, and shifted row by row by ripples."""
        import cv2

        (above, width), rows = self.light.shape[:2], len(self.lake)
        if rows == 0:
            return
        depth = (np.arange(rows) + 0.5) / rows
        ripple = self.random.normal(size=rows) * (0.001 + 0.006 * depth) / self.pixel
        source_rows = np.clip(above * (1 - 0.55 * depth - 0.25 * depth**2), 0, above - 1)
        source_columns = np.clip(np.arange(width) + ripple[:, None], 0, width - 1)
        mirrored = self.light[source_rows.astype(int)[:, None], source_columns.astype(int)]
        blurred = cv2.GaussianBlur(mirrored, (0, 0), 0.003 / self.pixel, sigmaY=0.002 / self.pixel)
        np.multiply(blurred, np.array([0.42, 0.48, 0.56], np.float32), out=self.lake)

    def _edge(self, inside: NDArray[Any]) -> NDArray[Any]:
        """Coverage, from the distance inside a shape, as soft as a good lens leaves it."""
        coverage: NDArray[Any] = np.clip(0.5 + inside / (1.5 * self.pixel), 0, 1)
        return coverage

    def _add(self, amount: NDArray[Any], colour: tuple[float, ...]) -> None:
        for channel, level in enumerate(colour):
            self.light[..., channel] += level * amount

    def _cover(self, opacity: NDArray[Any], colour: tuple[float, ...], shade: NDArray[Any]) -> None:
        self.light *= (1 - opacity)[..., None]
        self._add(opacity * shade, colour)

    def _box(self, left: float, top: float, right: float, bottom: float, colour: Any) -> None:
        rows = slice(max(int(top / self.pixel) - 1, 0), int(bottom / self.pixel) + 2)
        columns = slice(max(int(left / self.pixel) - 1, 0), int(right / self.pixel) + 2)
        x, y = self.x[:, columns], self.y[rows]
        across = self._edge(np.minimum(x - left, right - x))
        opacity = across * self._edge(np.minimum(y - top, bottom - y))
        self.light[rows, columns] += opacity[..., None] * (colour - self.light[rows, columns])

    def _noise(self, breadth: float, depth: float, octaves: int) -> NDArray[Any]:
        """Smooth noise whose largest features are about this broad and deep."""
        import cv2

        rows, columns = self.light.shape[:2]
        total = np.zeros((rows, columns), np.float32)
        for octave in range(octaves):
            across = min(round(self.right / breadth + 1) << octave, columns)
            cells = (min(round(_SHORE / depth) << octave, rows), across)
            grid = self.random.standard_normal(cells, np.float32)
            total += 0.55**octave * cv2.resize(grid, (columns, rows), interpolation=cv2.INTER_CUBIC)
        return total
