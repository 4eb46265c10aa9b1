"""Tells what is in only a few frames, such as a satellite, from what is in all of them.

A first pass gathers each pixel's `Spread`, and a second holds each frame against its `Limits`.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from sdcam.analysis.sky.pixels import MEDIAN_TO_DEVIATION, Image, as_image
from sdcam.analysis.sky.resampling import Mask

LEAST_FRAMES = 3
_DEVIATIONS = 4.0
_SMOOTHED_DEVIATIONS = 4.5
# Stars and edges shimmer with the air, by about this share of the contrast round a pixel.
_SHIMMER = 0.3
_FAR = np.float32(1e30)
_AROUND = np.ones((3, 3), np.uint8)


@dataclass(frozen=True)
class Limits:
    centre: Image
    scale: Image
    """One over the furthest that a sound sample lies from the centre; 0 where that is unknown."""
    least_together: float
    """Quantization alone can move a square of samples by this share of the limit."""

    def sound(self, plane: Image, covered: Mask) -> Mask:
        """The covered samples that are not outliers."""
        distance = plane - self.centre
        distance *= self.scale
        # A faint trail, or a bright one's edge, shows only when neighbours are taken together.
        together = as_image(cv2.blur(np.clip(distance, -1.5, 1.5), (3, 3)))
        usual = np.abs(together[::7, ::7][covered[::7, ::7] > 0])
        noise = MEDIAN_TO_DEVIATION * float(np.median(usual)) if usual.size else 1.0
        bright = together > max(_SMOOTHED_DEVIATIONS * noise, self.least_together)
        bright |= distance > 1
        outliers = cv2.dilate(bright.view(np.uint8) & covered, _AROUND).view(np.bool_)
        outliers |= distance < -1
        return covered * ~outliers


class Spread:
    """Each pixel's sums over frames, with its extremes kept apart so that they can be left out."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._count = np.zeros(shape, np.float32)
        self._sum, self._squares = np.zeros(shape), np.zeros(shape)
        self._highest, self._second = np.full((2, *shape), -_FAR)
        self._lowest = np.full(shape, _FAR)
        self._quantized = np.zeros(2)

    def add(self, plane: Image, covered: Mask, quantized: tuple[float, float]) -> None:
        """`quantized` is the most that quantization moves one sample, and a 3×3 square."""
        cv2.add(self._count, (1,), self._count, covered)
        cv2.accumulate(plane, self._sum, covered)
        cv2.accumulateSquare(plane, self._squares, covered)
        seen = covered > 0
        np.minimum(self._lowest, np.where(seen, plane, _FAR), out=self._lowest)
        self._rank(np.where(seen, plane, -_FAR))
        self._quantized = np.maximum(self._quantized, quantized)

    def extend(self, other: "Spread") -> None:
        self._count += other._count
        self._sum += other._sum
        self._squares += other._squares
        np.minimum(self._lowest, other._lowest, out=self._lowest)
        self._rank(other._highest)
        np.maximum(self._second, other._second, out=self._second)
        self._quantized = np.maximum(self._quantized, other._quantized)

    def _rank(self, plane: Image) -> None:
        np.maximum(self._second, np.minimum(self._highest, plane), out=self._second)
        np.maximum(self._highest, plane, out=self._highest)

    def limits(self) -> Limits:
        """Overwrites the sums, so it can be called only once."""
        count, kept = np.maximum(self._count, 1), np.maximum(self._count, 1)
        for extreme, least in ((self._highest, LEAST_FRAMES), (self._lowest, 5), (self._second, 8)):
            extreme[count < least] = 0
            self._sum -= extreme
            cv2.accumulateProduct(extreme, -extreme, self._squares)
            kept -= count >= least
        self._squares -= self._sum**2 / kept
        centre = as_image(self._sum / kept)
        # Samples without their extremes scatter less, by about the share of them that is kept.
        widening = (count / kept) ** 2 * (1 + 1 / kept) / np.maximum(kept - 1, 1)
        variance = as_image(np.maximum(self._squares, 0) * widening)
        # A few samples can agree by chance; the pixels round them then know better.
        np.maximum(variance, cv2.blur(variance, (7, 7)), out=variance)
        reach = np.maximum(_DEVIATIONS * np.sqrt(variance), np.float32(1.5 * self._quantized[0]))
        reach += _SHIMMER * cv2.morphologyEx(centre, cv2.MORPH_GRADIENT, _AROUND)
        reach += np.float32(1e-5 * float(np.abs(centre).max()) + 1e-20)
        scale = as_image((count >= LEAST_FRAMES) / reach)
        return Limits(centre, scale, max(float(self._quantized[1] * scale.max()), 0.25))
