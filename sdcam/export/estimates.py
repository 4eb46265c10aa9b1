"""What the developer must take from the pixels when a recording does not say it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.colour import linear_to_srgb
from sdcam.export.demosaic import Image, sites

_SAMPLES = 100_000
_DARKEST_MEDIAN, _BRIGHTEST_MEDIAN = 0.25, 0.45
_LEAST_RANGE_IN_NOISES, _EMPTY_WITHIN_NOISES = 25, 5
_MAD_TO_DEVIATION = 1.4826


def _thinned(image: Image) -> Image:
    """A grid of the pixels; its step is odd, so that it visits every colour of a mosaic."""
    step = int(math.sqrt(image.shape[0] * image.shape[1] / _SAMPLES)) | 1
    return image[::step, ::step]


def black_level(image: Image, white: float) -> float:
    """The darkest pixels' level, but at most a sixteenth of the range, as on most Pi sensors."""
    return float(np.clip(np.percentile(_thinned(image), 0.5), 0, white / 16))


def white_level(image: Image) -> float:
    """The top of the least usual depth that holds the samples."""
    brightest = float(image.max())
    tops = (1, 255, 1023, 4095, 16383, 65535)
    return next((top for top in tops if brightest <= 1.1 * top), brightest)


def data_range(image: Image, *, floats: bool) -> tuple[float, float]:
    """Black and white for data of no known scale. Floats from 0 to 1 are taken as they are."""
    low, high = float(image.min()), float(image.max())
    if floats and low > -0.25 and high < 1.25:
        return 0.0, 1.0
    black = low if low < -0.02 * high else 0.0
    return black, high if high > black else black + 1


def colour_gains(light: Image, cfa: str | None) -> tuple[float, float]:
    """Red and blue gains that make the scene grey on average, as far as a real lamp could."""
    if cfa is None or min(light.shape) < 2:
        return 1.0, 1.0
    red, green, blue = (float(light[sites(cfa.index(colour))].mean()) for colour in "RGB")
    if min(red, green, blue) <= 0:
        return 1.0, 1.0
    return min(max(green / red, 1), 4), min(max(green / blue, 1), 4)


def stretch(image: Image, *, linear: bool) -> tuple[float, float, float]:
    """Black, white, and the slope at black of a curve that lifts the median to a visible grey."""
    sample = _thinned(image)
    black, median, white = np.percentile(sample, (0.1, 50, 99.98)).tolist()
    # An empty sky should stay a dark grey, and not become its own noise from black to white.
    noise = _noise(sample)
    empty = median - black < _EMPTY_WITHIN_NOISES * noise
    white = max(white, median + _LEAST_RANGE_IN_NOISES * noise, black + 1e-6)
    level = min(max((median - black) / (white - black), 1e-3), 0.999)
    usual = float(linear_to_srgb(np.array(level))) if linear and not empty else level
    target = max(level, min(max(usual, _DARKEST_MEDIAN), _BRIGHTEST_MEDIAN))
    return black, white, target * (1 - level) / (level * (1 - target))


def _noise(sample: NDArray[Any]) -> float:
    differences = np.abs(np.diff(sample, axis=1))
    if differences.size == 0:
        return 0.0
    return _MAD_TO_DEVIATION * float(np.median(differences)) / math.sqrt(2)
