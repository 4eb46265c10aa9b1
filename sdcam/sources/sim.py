"""A simulated sensor that looks at a generated night scene."""

import functools
import itertools
import time
from collections.abc import Iterator
from dataclasses import replace
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.metadata import Metadata
from sdcam.codec.pixels import check_shape, checked_cfa
from sdcam.sources.base import Shot, Source
from sdcam.sources.sim_scene import night_scene

BLACK_LEVEL = 256.0
WHITE_LEVEL = 4095.0
READ_NOISE = 2.0
"""In counts."""
COUNTS_PER_ELECTRON = 0.25
_COLOUR_GAINS = (1.9, 1.6)
_COLOUR_MATRIX = (1.45, -0.35, -0.10, -0.20, 1.40, -0.20, 0.00, -0.40, 1.40)
_EXPOSURE_S = 1 / 30
_BAND_SAMPLES = 1 << 15


class SimSource(Source):
    """A 12-bit sensor with shot and read noise. The same seed gives the same pixels.

    `size` is (width, height); `frames` is None for no end; `cfa` is None for a mono sensor.
    `brightness` scales the scene: at 1 the moon is just below white. Frames are stamped with the
    time at which they are made.
    """

    def __init__(
        self,
        size: tuple[int, int] = (640, 480),
        seed: int = 0,
        frames: int | None = None,
        *,
        cfa: str | None = "BGGR",
        brightness: float = 1.0,
    ) -> None:
        check_shape(size[::-1])
        self._seed, self._frames, self._stopped = seed, frames, False
        self.cfa = checked_cfa(cfa)
        signal = _sense(night_scene(size, seed), self.cfa)
        signal *= brightness * (WHITE_LEVEL - BLACK_LEVEL)
        self.scene: NDArray[np.float32] = signal + np.float32(BLACK_LEVEL)
        """What the sensor would give without noise, in counts."""
        self._noise = np.sqrt(COUNTS_PER_ELECTRON * signal + np.float32(READ_NOISE**2))
        self.metadata = Metadata(
            exposure_s=_EXPOSURE_S,
            gain=1.0,
            black_levels=(BLACK_LEVEL, BLACK_LEVEL, BLACK_LEVEL, BLACK_LEVEL),
            white_level=WHITE_LEVEL,
            colour_gains=_COLOUR_GAINS if cfa else None,
            colour_matrix=_COLOUR_MATRIX if cfa else None,
            temperature_c=20.0,
            linear=True,
            camera="simulated",
        )

    def __iter__(self) -> Iterator[Shot]:
        random = np.random.SFC64(self._seed)
        for sequence in itertools.islice(itertools.count(), self._frames):
            if self._stopped:
                return
            metadata = replace(
                self.metadata,
                sequence=sequence,
                timestamp_ns=time.time_ns(),
                sensor_timestamp_ns=time.monotonic_ns(),
            )
            yield Shot(self._expose(random), self.cfa, metadata)

    def stop(self) -> None:
        self._stopped = True

    def close(self) -> None:
        self.stop()

    def _expose(self, random: np.random.BitGenerator) -> NDArray[np.uint16]:
        """Shot noise is drawn as Gaussian, which is close, and far cheaper than Poisson."""
        image = np.empty(self.scene.shape, np.uint16)
        for start in range(0, image.size, _BAND_SAMPLES):
            band = slice(start, start + _BAND_SAMPLES)
            light = self.scene.ravel()[band]
            draws = random.random_raw(-(-len(light) // 4)).view(np.uint16)[: len(light)]
            counts = _normal_quantiles().take(draws)
            counts *= self._noise.ravel()[band]
            counts += light
            image.ravel()[band] = np.rint(counts.clip(0, WHITE_LEVEL, out=counts), out=counts)
        return image


@functools.cache
def _normal_quantiles() -> NDArray[np.float32]:
    """A normal deviate for each 16 random bits; looking one up is much faster than drawing it."""
    quantile = NormalDist().inv_cdf
    return np.array([quantile((rank + 0.5) / 2**16) for rank in range(2**16)], np.float32)


def _sense(light: NDArray[np.float32], cfa: str | None) -> NDArray[np.float32]:
    """What each photosite collects of linear sRGB light."""
    to_srgb = np.reshape(_COLOUR_MATRIX, (3, 3)) * (_COLOUR_GAINS[0], 1, _COLOUR_GAINS[1])
    responses = np.linalg.inv(to_srgb).astype(np.float32)
    signal = np.empty(light.shape[:2], np.float32)
    for place, colour in enumerate(cfa or "GGGG"):
        sites = np.s_[place // 2 :: 2, place % 2 :: 2]
        signal[sites] = light[sites] @ responses["RGB".index(colour)]
    return np.maximum(signal, 0)
