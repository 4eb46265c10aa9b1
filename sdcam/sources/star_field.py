"""A simulated telescope under a sky that turns, with a planet that crosses one star."""

import cmath
import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.metadata import Metadata
from sdcam.codec.pixels import check_shape, checked_cfa
from sdcam.sources.base import Shot, Source
from sdcam.sources.sim import BLACK_LEVEL, COUNTS_PER_ELECTRON, READ_NOISE, WHITE_LEVEL

TRANSIT_DEPTH = 0.03
CYCLE = 60
"""The frames from one transit to the next. Each takes the middle third of them."""
SATELLITE_FRAME = 7
"""The frame of each cycle that a satellite crosses."""
_SKY = 60.0
_PIXELS_A_STAR = 1200
_PIXELS_A_HOT_PIXEL = 1000
_TARGET_PEAK = 2400.0
_SUBPIXELS = (np.arange(4) - 1.5) / 4


class StarField(Source):
    """A 12-bit sensor with hot pixels. The same seed gives the same pixels.

    `size` is (width, height), `width` the stars' in pixels, and `turn` the degrees a frame about a
    pole near the top left. Star 0, in the middle of the first frame, has the planet.
    """

    def __init__(
        self,
        size: tuple[int, int] = (640, 480),
        seed: int = 0,
        frames: int | None = None,
        *,
        cfa: str | None = None,
        width: float = 3.0,
        turn: float = 0.1,
    ) -> None:
        check_shape(size[::-1])
        self._seed, self._frames, self._stopped = seed, frames, False
        self._size, self._deviation, self._turn = size, width / 2.3548, math.radians(turn)
        self.cfa = checked_cfa(cfa)
        random = np.random.default_rng(seed)
        middle = complex(size[0] // 2, size[1] // 2)
        self._pole, reach = 0.3 * middle, 1.7 * abs(middle)
        count = int(math.pi * reach**2 / _PIXELS_A_STAR)
        distances, angles = (
            reach * np.sqrt(random.random(count)),
            random.uniform(0, math.tau, count),
        )
        others = self._pole + distances * np.exp(1j * angles)
        self.places = np.r_[middle, others[np.abs(others - middle) > 5 * width]]
        """In the first frame, as column + row·j."""
        peaks = np.minimum(40 * (1 + random.pareto(0.7, len(self.places))), 3300)
        peaks[0] = _TARGET_PEAK
        self.fluxes = peaks * math.tau * self._deviation**2
        """In counts."""
        area = math.prod(size)
        self.dark = np.full(size[::-1], BLACK_LEVEL)
        """What the sensor gives without light or noise."""
        hot = random.choice(area, area // _PIXELS_A_HOT_PIXEL, replace=False)
        self.dark.flat[hot] += random.uniform(100, 3000, len(hot))
        self.metadata = Metadata(
            exposure_s=1 / 30,
            gain=1.0,
            black_levels=(BLACK_LEVEL, BLACK_LEVEL, BLACK_LEVEL, BLACK_LEVEL),
            white_level=WHITE_LEVEL,
            colour_gains=(1.0, 1.0) if cfa else None,
            linear=True,
            camera="simulated",
        )

    def __iter__(self) -> Iterator[Shot]:
        random = np.random.default_rng([self._seed, 1])
        for number in itertools.islice(itertools.count(), self._frames):
            if self._stopped:
                return
            fluxes = self.fluxes.copy()
            fluxes[0] *= self.transit(number)
            light = self.light(self.places_in(number), fluxes)
            if number % CYCLE == SATELLITE_FRAME:
                light += self._satellite()
            metadata = replace(
                self.metadata,
                sequence=number,
                timestamp_ns=time.time_ns(),
                sensor_timestamp_ns=time.monotonic_ns(),
            )
            yield Shot(self.expose(light, random), self.cfa, metadata)

    def stop(self) -> None:
        self._stopped = True

    def close(self) -> None:
        self.stop()

    def places_in(self, number: int) -> NDArray[np.complex128]:
        turn = cmath.exp(1j * self._turn * number)
        return np.asarray(self._pole + (self.places - self._pole) * turn)

    @staticmethod
    def transit(number: int) -> float:
        """The share of star 0's light that passes its planet."""
        from_middle = abs(number % CYCLE - (CYCLE - 1) / 2)
        return 1 - TRANSIT_DEPTH * min(max((CYCLE / 6 - from_middle) / 2, 0), 1)

    def light(
        self, places: NDArray[np.complex128], fluxes: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """The counts that such stars give each pixel, without the sky."""
        reach, (width, height) = math.ceil(4 * self._deviation + 1), self._size
        steps = np.arange(-reach, reach + 1)
        spans, shares = [], []
        for centres, side in ((places.imag, height), (places.real, width)):
            span = np.rint(centres).astype(np.intp)[:, None] + steps
            distances = (span - centres[:, None])[..., None] + _SUBPIXELS
            share = np.exp(-0.5 * (distances / self._deviation) ** 2).sum(axis=2)
            shares.append(share / share.sum(axis=1, keepdims=True) * (span >= 0) * (span < side))
            spans.append(np.clip(span, 0, side - 1))
        pixels = spans[0][:, :, None] * width + spans[1][:, None, :]
        counts = fluxes[:, None, None] * shares[0][:, :, None] * shares[1][:, None, :]
        light = np.bincount(pixels.ravel(), counts.ravel(), width * height)
        return light.reshape(height, width).astype(np.float64)

    def expose(self, light: NDArray[np.float64], random: np.random.Generator) -> NDArray[np.uint16]:
        """Adds the sky, the dark and the noise."""
        counts = light + _SKY + self.dark
        noise = np.sqrt(COUNTS_PER_ELECTRON * (counts - BLACK_LEVEL) + READ_NOISE**2)
        counts += noise * random.standard_normal(counts.shape, np.float32)
        return np.asarray(np.rint(counts.clip(0, WHITE_LEVEL)), np.uint16)

    def _satellite(self) -> NDArray[np.float64]:
        width, height = self._size
        path = np.linspace(0.9j * height, width + 0.65j * height, 2 * width, dtype=np.complex128)
        return self.light(path, np.full(len(path), 600 * self._deviation))
