"""What a codec's error costs a stack and a faint star."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.sources.sim import BLACK_LEVEL, COUNTS_PER_ELECTRON, READ_NOISE, WHITE_LEVEL

_STAR_SIGMA, _STAR_REACH = 1.5, 6


def true_noise(scene: NDArray[Any]) -> NDArray[np.float32]:
    """Of each of the simulated sensor's pixels, in counts."""
    variance = COUNTS_PER_ELECTRON * (scene - BLACK_LEVEL) + READ_NOISE**2
    return np.asarray(np.sqrt(variance), np.float32)


def in_sigmas(image: NDArray[Any], scene: NDArray[Any]) -> NDArray[Any]:
    """Each pixel's error over its own noise. Saturated ones, which would swamp the rest, get 0."""
    noise = true_noise(scene)
    return np.asarray((image - scene) / noise * (scene + 4 * noise < WHITE_LEVEL))


def stack_loss_db(stack: NDArray[Any], full_depth: NDArray[Any], scene: NDArray[Any]) -> float:
    ours, best = (np.mean(in_sigmas(image, scene) ** 2) for image in (stack, full_depth))
    return 10 * math.log10(ours / best)


def star_power(error: NDArray[Any]) -> float:
    """What one plane's error adds to white noise of power 1, after the filter that finds stars."""
    import cv2

    kernel = cv2.getGaussianKernel(2 * _STAR_REACH + 1, _STAR_SIGMA, cv2.CV_32F)
    filtered = cv2.sepFilter2D(np.asarray(error, np.float32), -1, kernel, kernel)
    if min(filtered.shape) > len(kernel):
        filtered = filtered[_STAR_REACH:-_STAR_REACH, _STAR_REACH:-_STAR_REACH]
    return float(filtered.var() / np.sum(kernel**2) ** 2)
