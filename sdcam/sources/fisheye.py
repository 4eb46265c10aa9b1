"""A simulated all-sky camera: a fixed fisheye among trees, roofs and lamps, under a turning sky."""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.sources.base import Shot, Source
from sdcam.sources.sim import BLACK_LEVEL, COUNTS_PER_ELECTRON, READ_NOISE, WHITE_LEVEL
from sdcam.sources.star_field import StarField

Floats = NDArray[np.float64]

SIDEREAL_DAY_S = 86164.1
LATITUDE = math.radians(47)
PROJECTIONS: dict[str, Callable[[Any], Any]] = {
    "equidistant": lambda angle: angle,
    "equisolid": lambda angle: np.sin(angle / 2),
    "stereographic": lambda angle: np.tan(angle / 2),
}
"""How the distance from the circle's middle grows with the angle from the lens's axis."""
_EDGE = math.radians(93)
_TILT = math.radians(3)
_PIXELS_A_STAR = 200
_SKY, _CLOUD, _RIM = 60.0, 500.0, 150.0
"""In counts."""
_TREES, _ROOFS, _LAMPS = 14, 3, 12


def passing_cloud(number: int) -> float:
    """Six frames of each 120 are overcast, and a few on either side are partly so."""
    return min(max((6.5 - abs(number % 120 - 80.5)) / 4, 0), 1)


class Fisheye(Source):
    """A 12-bit sensor with hot pixels. The same seed gives the same pixels.

    Frames are stamped `interval_s` apart, and the sky turns to match. `cloud` gives the share of
    the sky that is covered in each. `circle` is the picture's diameter over the frame's short side.
    """

    def __init__(
        self,
        size: tuple[int, int] = (640, 480),
        seed: int = 0,
        frames: int | None = None,
        *,
        cfa: str | None = None,
        width: float = 2.3,
        interval_s: float = 60.0,
        projection: str = "equisolid",
        circle: float = 0.98,
        cloud: Callable[[int], float] = passing_cloud,
    ) -> None:
        self._sensor = sensor = StarField(size, seed, cfa=cfa, width=width)
        self._seed, self._frames, self._stopped = seed, frames, False
        self._interval_s, self._cloud, self._project = interval_s, cloud, PROJECTIONS[projection]
        self.cfa, self.metadata = sensor.cfa, sensor.metadata
        random = np.random.default_rng([seed, 2])
        self.radius = circle * min(size) / 2
        self.middle = complex(*size) / 2 + self.radius * complex(*random.uniform(-0.05, 0.05, 2))

        stars = random.normal(size=(3, int(math.tau * self.radius**2 / _PIXELS_A_STAR)))
        self._stars = stars / np.linalg.norm(stars, axis=0)
        peaks = np.minimum(25 * (1 + random.pareto(0.9, stars.shape[1])), 6000)
        self._fluxes = peaks * 1.133 * width**2

        rows, columns = np.indices(size[::-1])
        away = (columns + 1j * rows - self.middle) / self.radius
        angles = np.linspace(0, _EDGE, 500)
        angle = np.interp(np.abs(away), self._project(angles) / self._project(_EDGE), angles)
        flat = np.sin(angle) * np.exp(1j * np.angle(away))
        self._rays = _turn(1, -_TILT) @ np.stack([flat.real, flat.imag, np.cos(angle)], axis=1)
        self._rays = self._rays.transpose(1, 0, 2)
        self.altitudes: Floats = np.degrees(np.arcsin(self._rays[2].clip(-1, 1)))
        """Each pixel's height above the horizon, in degrees."""
        lens = np.clip((1 - np.abs(away)) * self.radius / 2, 0, 1)
        self._shading = lens * (1 - 0.35 * np.abs(away) ** 2)
        self.open, ground = self._landscape(random)
        """The share of each pixel that sees the sky."""
        self.open *= lens > 0
        # The dome and the barrel catch the town's light, in uneven arcs.
        arcs = _waves(random, np.angle(away), 40) ** 2
        rim = sum(
            strength * np.exp(-(((np.abs(away) - at) / spread) ** 2))
            for strength, at, spread in ((arcs, 1, 0.012), (0.15, 1.15, 0.06))
        )
        self._still = ground * self._shading + _RIM * rim + self._lamps(random)

    def __iter__(self) -> Iterator[Shot]:
        began_ns = time.time_ns()
        for number in itertools.islice(itertools.count(), self._frames):
            if self._stopped:
                return
            since_ns = round(number * self._interval_s * 1e9)
            metadata = replace(
                self.metadata,
                sequence=number,
                timestamp_ns=began_ns + since_ns,
                sensor_timestamp_ns=since_ns,
            )
            yield Shot(self.image(number), self.cfa, metadata)

    def stop(self) -> None:
        self._stopped = True

    def close(self) -> None:
        self.stop()

    def stars_in(self, number: int) -> tuple[NDArray[np.complex128], Floats, Floats]:
        """Every star's place as column + row·j, its counts in clear air, and its altitude."""
        rays = self._turned(number) @ self._stars
        x, y, z = _turn(1, _TILT) @ rays
        distances = self._project(np.arccos(z.clip(-0.9, 1))) / self._project(_EDGE)
        places = self.middle + self.radius * distances * np.exp(1j * np.arctan2(y, x))
        fluxes = self._fluxes * np.exp(-0.2 / np.maximum(rays[2], 0.01))
        return places, fluxes, np.degrees(np.arcsin(rays[2]))

    def image(self, number: int) -> NDArray[np.uint16]:
        places, fluxes, altitudes = self.stars_in(number)
        sky = self._sensor.light(places[altitudes > 0], fluxes[altitudes > 0])
        from_galaxy = np.tensordot(self._turned(number) @ [0.8, 0.0, 0.6], self._rays, 1)
        sky += _SKY * (0.5 * np.exp(-((from_galaxy / 0.15) ** 2)) + 1)
        sky += _SKY * np.exp(-self.altitudes / 12) * (1 + 0.7 * self._rays[0])
        if share := self._cloud(number):
            x, y = self._rays[:2] / (np.abs(self._rays[2]) + 0.3)
            random = np.random.default_rng([self._seed, 3])
            lumps = _waves(random, x + y / 2 + number / 7, 5) + _waves(random, y - x / 3, 5)
            edge = np.quantile(lumps[self.open > 0], 1 - share) - (share >= 1)
            cover = np.clip((lumps - edge) * 2, 0, 1)
            sky += cover * (_CLOUD * (1 + 0.15 * lumps) - sky)
        counts = sky * self.open * self._shading + self._still + self._sensor.dark
        noise = np.sqrt(COUNTS_PER_ELECTRON * (counts - BLACK_LEVEL) + READ_NOISE**2)
        counts += noise * np.random.default_rng([self._seed, 4, number]).normal(size=counts.shape)
        return np.asarray(np.rint(counts.clip(0, WHITE_LEVEL)), np.uint16)

    def _turned(self, number: int) -> Floats:
        hour_angle = math.tau * number * self._interval_s / SIDEREAL_DAY_S
        return _turn(0, math.pi / 2 - LATITUDE) @ _turn(2, hour_angle)

    def _landscape(self, random: np.random.Generator) -> tuple[Floats, Floats]:
        """How much of each pixel is open to the sky, and the light of the rest."""
        import cv2

        bearings, altitudes = np.degrees(np.arctan2(self._rays[1], self._rays[0])), self.altitudes
        hidden = altitudes < 3 + _waves(random, np.radians(bearings), 6)
        ground = np.full(hidden.shape, 0.15 * _SKY)
        leaves = cv2.GaussianBlur(random.normal(size=hidden.shape), (0, 0), 1 + self.radius / 300)
        leaves = leaves / leaves.std()
        for index in range(_TREES + _ROOFS):
            aside = np.abs((bearings - random.uniform(0, 360)) % 360 - 180)
            if index < _TREES:
                reach = np.hypot(aside / random.uniform(4, 9), altitudes / random.uniform(9, 24))
                hidden |= reach + 0.15 * leaves < 1
            else:
                house = (aside < 12) & (altitudes < random.uniform(14, 19) - aside / 3)
                hidden |= house
                # One wall is lit, and brighter than the sky.
                ground[house] = _SKY * (3 if index == _TREES else 0.4)
        share = cv2.GaussianBlur(1.0 - hidden, (0, 0), 0.8).astype(np.float64)
        return share, ground * (1 - share)

    def _lamps(self, random: np.random.Generator) -> Floats:
        """As sharp as stars and brighter, with a glow round each. Some stand against the sky."""
        import cv2

        rows, columns = np.nonzero((self.altitudes > 0) & (self.altitudes < 7))
        if not len(rows):
            return np.zeros(self.open.shape)
        places = random.choice(columns + 1j * rows, _LAMPS)
        points = self._sensor.light(places, random.uniform(5e3, 6e4, _LAMPS))
        return np.asarray(points + cv2.GaussianBlur(points, (0, 0), 1 + self.radius / 60))


def _turn(axis: int, angle: float) -> Floats:
    cos, sin = math.cos(angle), math.sin(angle)
    return np.roll(np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]]), axis, (0, 1))


def _waves(random: np.random.Generator, angles: Floats, most: int) -> Floats:
    """A smooth random function with a period of 2π, and a deviation near 1."""
    waves = (np.sin(n * angles + random.uniform(0, math.tau)) for n in random.integers(1, most, 5))
    return np.asarray(sum(waves) / 1.6)
