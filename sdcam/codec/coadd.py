"""Deep frames: the mean of many frames, on a step that is fine enough for what noise is left."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.encoder import Encoder
from sdcam.codec.frame import Frame
from sdcam.codec.metadata import Metadata
from sdcam.codec.options import AUTO_SIGMAS, checked_step
from sdcam.codec.pixels import Pixels
from sdcam.codec.variance import SPACETIME_GAIN
from sdcam.native.watch import MOST_IMAGES_IN_A_SUM, SIGNED_BIAS, add_image

# Under "auto", the quantizer's error has this share of the mean's own variance: 0.3 dB.
ERROR_SHARE = 0.072
# A temporal run ends with its encoder, so a step is kept while it is within these of the ideal.
STEP_LIMITS = (0.75, 1.07)
# As a share of the largest sample; a frame has only so many levels.
FINEST_STEP, FINEST_SPACETIME_STEP = 2.0**-27, 2.0**-22
SAMPLED_FRAMES, SAMPLES, SAMPLES_A_LEVEL = 4, 4096, 512
TRIMMED_SHARE = 0.01
# Whole numbers that vary less than this are nearly all constant, and their means nearly exact.
LEAST_VARIANCE = 0.02


class FrameSum:
    """The exact sum of frames that are alike."""

    def __init__(self, pixels: Pixels, metadata: Metadata) -> None:
        self.count = 0
        self.cfa, self.whole_numbers = pixels.cfa, pixels.whole_numbers
        # A mean is made of floats, whose type no longer tells where white is.
        white = metadata.white_level or (pixels.full_range[1] if self.whole_numbers else None)
        self.metadata = replace(metadata, white_level=white)
        self._kind, self._shape = _kind(pixels, metadata), pixels.shape
        self._bias = SIGNED_BIAS * (pixels.dtype == "int16")
        height, width, *channels = pixels.shape
        self._sums = np.zeros((height, *channels, width), np.uint32)
        self._totals: NDArray[np.float64] | float = 0.0
        self._samples: list[list[NDArray[np.float64]]] = []
        self._timed, self._middles_s, self._span_s = 0, 0.0, 0.0

    def takes(self, pixels: Pixels, metadata: Metadata) -> bool:
        return _kind(pixels, metadata) == self._kind

    def add(self, pixels: Pixels, image: object, metadata: Metadata | None = None) -> None:
        """`pixels` is the image, lent. Without its metadata, the mean's middle is unknown."""
        if metadata and (start_s := _seconds_between(self.metadata, metadata)) is not None:
            exposure_s = metadata.exposure_s or 0.0
            self._timed += 1
            self._middles_s += start_s + (metadata.middle_s or exposure_s / 2)
            self._span_s = max(self._span_s, start_s + (metadata.span_s or exposure_s))
        if self.whole_numbers:
            add_image(pixels.borrowed, self._shape, self._sums)
        else:
            self._totals += _by_lines(np.asarray(image, np.float64))
        self.count += 1
        if self.count % MOST_IMAGES_IN_A_SUM == 0:
            self._totals += self._sums.astype(np.float64)
            self._sums.fill(0)
        if self.count <= SAMPLED_FRAMES:
            planes = range(pixels.plane_count)
            self._samples.append([pixels.sample(plane, SAMPLES) for plane in planes])

    def metadata_of_mean(self) -> Metadata:
        timed = self._timed == self.count
        return replace(
            self.metadata,
            coadded=self.count,
            middle_s=self._middles_s / self.count if timed else None,
            span_s=self._span_s if timed else None,
        )

    def mean(self) -> NDArray[np.float64]:
        mean = self._sums.astype(np.float64)
        mean += self._totals - self._bias * self.count
        mean /= self.count
        return _by_lines(mean)

    def noise(self) -> float | None:
        """That of the mean, in its quietest plane. None if the frames show none.

        It comes from differences between frames, in which texture and fixed pattern cancel. The
        least of several is taken, since a flash or a movement can only add to one.
        """
        variances = [
            variance
            for earlier, later in pairwise(self._samples)
            for pair in zip(earlier, later, strict=True)
            if (variance := _variance(*pair))
        ]
        if not variances:
            return None
        return math.sqrt(max(min(variances), LEAST_VARIANCE * self.whole_numbers) / self.count)


def _kind(pixels: Pixels, metadata: Metadata) -> tuple[object, ...]:
    settings = (metadata.exposure_s, metadata.gain, metadata.lens_position, metadata.origin)
    return pixels.shape, pixels.cfa, pixels.dtype, pixels.full_range, repr(settings)


def _seconds_between(first: Metadata, later: Metadata) -> float | None:
    """By the sensor's steady clock if it can, since the wall's may be set during a sum."""
    start, then = first.sensor_timestamp_ns, later.sensor_timestamp_ns
    if start is None or then is None or then < start:
        start, then = first.timestamp_ns, later.timestamp_ns
    return None if start is None or then is None else (then - start) / 1e9


def _by_lines(image: NDArray[Any]) -> NDArray[Any]:
    """Between interleaved RGB and the kernel's order, either way."""
    return image.swapaxes(1, 2) if image.ndim == 3 else image


def _variance(earlier: NDArray[np.float64], later: NDArray[np.float64]) -> float:
    """One frame's. It is the harmonic mean over levels of brightness, so that shadows count."""
    if not earlier.size:
        return 0.0
    changes = (later - earlier)[np.argsort(earlier + later, kind="stable")]
    variances = []
    for level in np.array_split(changes, max(changes.size // SAMPLES_A_LEVEL, 1)):
        squares = np.sort(np.square(level - np.median(level)))
        variances.append(squares[: squares.size - int(TRIMMED_SHARE * squares.size)].mean() / 2)
    precisions = [1 / variance for variance in variances if variance > 0]
    return len(precisions) / sum(precisions) if precisions else 0.0


class DeepEncoder:
    """Takes the keywords of the single frames' `Encoder`, but always uses a step.

    A number is used as it is. Otherwise the step follows the mean's noise, and is finer than a
    single frame's would be, since these frames are few.
    """

    def __init__(self, keywords: dict[str, Any]) -> None:
        self._keywords = {
            key: keywords[key] for key in ("scheme", "order", "max_bits") if key in keywords
        }
        self._asked = checked_step(keywords.get("step") or "auto")
        self._encoder: Encoder | None = None
        self._step: float | str = 0.0
        scheme, order = keywords.get("scheme", "2d"), keywords.get("order", 1)
        axes = {"msq": 0, "2d": 2}.get(scheme, 1)
        gain: float = math.comb(2 * order, order) ** axes
        self._finest = FINEST_STEP
        if scheme == "spacetime":
            gain, self._finest = SPACETIME_GAIN, FINEST_SPACETIME_STEP
        self._sigmas = math.sqrt(12 * ERROR_SHARE / gain)
        self.too_coarse = False
        """True once a step that was given as a number has cost a frame much of its depth."""

    def encode(self, total: FrameSum) -> Frame:
        mean = total.mean()
        step = self._ideal_step(total, mean)
        largest = float(max(mean.max(), -mean.min()))
        if self._asked.in_sigmas and isinstance(step, float):
            step = max(step, self._finest * largest)
        if self._encoder is None or not _serves(self._step, step):
            self._encoder, self._step = Encoder(step=step, **self._keywords), step
        # Singles are twice as fast, where their rounding is far below the step.
        coarse = isinstance(step, float) and step > 1e-5 * largest
        image = np.ascontiguousarray(mean, np.float32 if coarse else np.float64)
        metadata = total.metadata_of_mean()
        return self._encoder.encode(image, cfa=total.cfa, metadata=metadata)

    def restart(self) -> None:
        self._encoder = None

    def _ideal_step(self, total: FrameSum, mean: NDArray[np.float64]) -> float | str:
        noise = total.noise()
        asked, in_sigmas = self._asked
        if not in_sigmas:
            self.too_coarse |= noise is not None and asked > 2 * self._sigmas * noise
            return asked
        sigmas = self._sigmas * asked / AUTO_SIGMAS
        if noise is not None:
            return sigmas * noise
        if total.whole_numbers:
            return 0.25 / total.count if (mean % 1).any() else 1.0  # A step of 1 is then exact.
        return f"{sigmas / math.sqrt(total.count):.9f}sigma"


def _serves(step: float | str, ideal: float | str) -> bool:
    if isinstance(step, str) or isinstance(ideal, str) or ideal == 1:
        return step == ideal
    return STEP_LIMITS[0] <= step / ideal <= STEP_LIMITS[1]
