"""The simulated night with what an event detector must find, and what it must ignore."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sdcam.sources.base import Shot
from sdcam.sources.sim import BLACK_LEVEL, COUNTS_PER_ELECTRON, READ_NOISE, WHITE_LEVEL, SimSource

FPS = 40.0
STAR_WIDTH = 1.0
"""The standard deviation of a point's image, in pixels."""
SKY = 0.5
"""The share of the height in which there are stars and cloud."""
PIXELS_A_STAR, PIXELS_A_HOT_PIXEL = 1000, 2000
TWINKLE = 0.3
"""The standard deviation of the logarithm of a star's light."""
CLOUD_SIZE, CLOUD_SPEED, CLOUD_GLOW = 60, 0.25, 75.0
"""In pixels, pixels a frame, and counts."""
BLINK_CHANCE = 0.02


@dataclass(frozen=True)
class Streak:
    """A point of light in steady motion. Places are x + yj, in pixels."""

    first_frame: int
    frames: int
    start: complex
    end: complex
    sigmas: float
    """Its brightest pixel in each frame, in deviations of that pixel's noise."""


class WeatherSource(SimSource):
    """Adds drifting cloud, twinkling stars, hot pixels that blink, cosmic rays and `streaks`.

    The streaks must be in order. Frames are stamped as if they came at FPS.
    """

    def __init__(
        self,
        size: tuple[int, int] = (640, 480),
        seed: int = 0,
        frames: int | None = None,
        *,
        cfa: str | None = "BGGR",
        streaks: Iterable[Streak] = (),
    ) -> None:
        import cv2

        super().__init__(size, seed, frames, cfa=cfa, brightness=0.25)
        self.metadata = replace(self.metadata, exposure_s=1 / FPS)
        width, height = size
        random = self._random = np.random.default_rng([seed, 1])
        rows = self._rows = max(1, round(SKY * height))
        self._still = self.scene - np.float32(BLACK_LEVEL)
        red, blue = self.metadata.colour_gains or (1, 1)
        white = [{"R": 1 / red, "G": 1, "B": 1 / blue}[colour] for colour in self.cfa or "GGGG"]
        response = np.tile(np.reshape(white, (2, 2)), (height // 2 + 1, width // 2 + 1))
        self._glow = (CLOUD_GLOW * response[:rows, :width]).astype(np.float32)
        self._streaks, self._active, self._number = iter(streaks), list[Streak](), 0
        self._upcoming = next(self._streaks, None)

        self._period = 16 * width
        grid = random.standard_normal((rows // CLOUD_SIZE + 2, self._period // CLOUD_SIZE + 2))
        cloud = cv2.resize(grid, (self._period + width + 1, rows), interpolation=cv2.INTER_CUBIC)
        fading = np.minimum(np.linspace(4, 0, rows), 1)[:, None]
        self._cloud = (np.clip(cloud, 0, 1) * fading).astype(np.float32)

        count = rows * width // PIXELS_A_STAR
        x, y = random.uniform(0, (width, rows), (count, 2)).T[..., None, None]
        near = np.arange(-3, 4)
        self._star_x = (x.astype(int) + near).clip(0, width - 1)
        self._star_y = (y.astype(int) + near[:, None]).clip(0, height - 1)
        squared = (self._star_x - x) ** 2 + (self._star_y - y) ** 2
        peaks = np.minimum(20 * (1 + random.pareto(1.0, x.shape)), 2000)
        self._stars = peaks * np.exp(-squared / (2 * STAR_WIDTH**2))
        self._stars *= response[self._star_y, self._star_x]

        self._hot = random.integers(0, width * height, width * height // PIXELS_A_HOT_PIXEL)
        self._heat = np.minimum(30 * (1 + random.pareto(1.0, self._hot.size)), 3000)
        self._hot_now = random.random(self._hot.size) < 0.5
        self._blink_chances = BLINK_CHANCE * random.random(self._hot.size) ** 4

    def __iter__(self) -> Iterator[Shot]:
        began_ns = None
        for number, shot in enumerate(super().__iter__()):
            began_ns = began_ns or shot.metadata.timestamp_ns or 0
            since_ns = round(number / FPS * 1e9)
            metadata = replace(
                shot.metadata, timestamp_ns=began_ns + since_ns, sensor_timestamp_ns=since_ns
            )
            yield replace(shot, metadata=metadata)

    def _expose(self, random: np.random.BitGenerator) -> NDArray[np.uint16]:
        light, chance = self._still.copy(), self._random
        twinkle = chance.lognormal(0, TWINKLE, (len(self._stars), 1, 1))
        light[self._star_y, self._star_x] += self._stars * twinkle
        self._add_cloud(light[: self._rows])
        self._add_streaks(light)
        self._hot_now ^= chance.random(self._hot.size) < self._blink_chances
        light.flat[self._hot] += self._heat * self._hot_now
        if chance.random() < 1 / FPS:
            light.flat[chance.integers(light.size)] += chance.uniform(100, 3000)
        self._noise = _noise_of(light)
        self.scene = np.minimum(light + np.float32(BLACK_LEVEL), np.float32(WHITE_LEVEL))
        self._number += 1
        return super()._expose(random)

    def _add_cloud(self, sky: NDArray[np.float32]) -> None:
        # It goes to and fro, so that it never jumps.
        travel = abs((self._number * CLOUD_SPEED) % (2 * self._period) - self._period)
        left, fraction, width = int(travel), np.float32(travel % 1), sky.shape[1]
        left = min(left, self._period - 1)
        cover = self._cloud[:, left : left + width] * (1 - fraction)
        cover += self._cloud[:, left + 1 : left + 1 + width] * fraction
        sky += cover * (self._glow - np.float32(0.7) * sky)

    def _add_streaks(self, light: NDArray[np.float32]) -> None:
        while self._upcoming and self._upcoming.first_frame <= self._number:
            self._active.append(self._upcoming)
            self._upcoming = next(self._streaks, None)
        self._active = [s for s in self._active if self._number < s.first_frame + s.frames]
        for streak in self._active:
            stride = (streak.end - streak.start) / streak.frames
            start = streak.start + stride * (self._number - streak.first_frame)
            path = start + stride * np.linspace(0, 1, 2 + int(2 * abs(stride)))
            x, y = (
                np.arange(max(0, int(along.min()) - 4), min(side, int(along.max()) + 6))
                for along, side in ((path.real, light.shape[1]), (path.imag, light.shape[0]))
            )
            if x.size and y.size:
                squared = np.abs(x[:, None] + 1j * y[:, None, None] - path) ** 2
                shape = np.exp(-squared / (2 * STAR_WIDTH**2)).sum(axis=2)
                part = light[y[0] : y[-1] + 1, x[0] : x[-1] + 1]
                part += streak.sigmas * np.median(_noise_of(part)) * shape / shape.max()


def meteors(
    size: tuple[int, int], sigmas: float, every: int = 160, seed: int = 0
) -> Iterator[Streak]:
    """One in each `every` frames, in the sky: 6 to 24 frames long, at 2 to 16 pixels a frame."""
    random, (width, height) = np.random.default_rng([seed, 2]), size
    for first in itertools.count(every // 2, every):
        frames = int(random.integers(6, 25))
        course = np.exp(2j * np.pi * random.random()) * random.uniform(2, 16) * frames
        course /= max(1, abs(course.real) / width, abs(course.imag) / (SKY * height))
        x = random.random() * (width - abs(course.real)) - min(course.real, 0)
        y = random.random() * (SKY * height - abs(course.imag)) - min(course.imag, 0)
        yield Streak(first, frames, complex(x, y), complex(x, y) + course, sigmas)


def meteor_shower(size: tuple[int, int] = (640, 480)) -> WeatherSource:
    return WeatherSource(size, streaks=meteors(size, sigmas=15, every=240))


def _noise_of(light: NDArray[np.float32]) -> NDArray[np.float32]:
    return np.sqrt(np.float32(COUNTS_PER_ELECTRON) * light + np.float32(READ_NOISE**2))
