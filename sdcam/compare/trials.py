"""Tries each scheme, depth and step on the same frames, beside rounding and dithered rounding."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from statistics import median_low
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.calibration import binned
from sdcam.analysis.stack import MeanStack
from sdcam.codec.decode import decode
from sdcam.codec.encoder import Encoder, foresee
from sdcam.codec.frame import Frame, plane_slices
from sdcam.codec.metadata import Metadata
from sdcam.codec.options import Codec, WindowOption
from sdcam.codec.pixels import lend
from sdcam.codec.raw import RawBuffer, RawFormat, unpack
from sdcam.common.text import shape_text
from sdcam.errors import InputError
from sdcam.recording.attachments import size_with_references
from sdcam.sources.base import Shot

ROUNDING, DITHERED = "rounding", "dithered"
SPACETIME = "spacetime"
FIXED_RATE = ("2d", "column", "temporal")
SIGMA_DELTA = (SPACETIME, *FIXED_RATE)
BIN = 8
# Frames are held in memory, so only the middle of a large one is tried.
_LARGEST_SIDE = 1536
_MOST_SAMPLES = 1 << 27
_MOVING_SIGMAS = 5

Setting = int | str
"""A fixed number of bits, or a step as the user writes it."""


@dataclass(frozen=True, eq=False)
class Sample:
    """The frames to try, all of one kind."""

    images: Sequence[NDArray[Any]]
    cfa: str | None
    metadata: Metadata
    full_shape: tuple[int, ...]
    """Before any cropping."""

    @property
    def depth(self) -> int:
        """The bits of a sample as the sensor gives it."""
        dtype, white = self.images[0].dtype, self.metadata.white_level
        return (
            math.ceil(math.log2(white + 1)) if white and dtype.kind == "u" else 8 * dtype.itemsize
        )

    @cached_property
    def mean(self) -> NDArray[np.float64]:
        total = np.zeros(self.images[0].shape)
        for image in self.images:
            total += image
        return total / len(self.images)

    def noise(self) -> float | None:
        """The rms change of a pixel about its mean: the sensor's noise, and any motion."""
        if len(self.images) == 1:
            return None
        return math.sqrt(sum(_rms(x, self.mean) ** 2 for x in self.images) / (len(self.images) - 1))

    def moves(self) -> bool:
        """True if the frames differ by far more than the noise that one of them shows."""
        noise = max(plane.sigma for plane in lend(self.images[0], self.cfa).noise())
        return (self.noise() or 0) > _MOVING_SIGMAS * noise


@dataclass(frozen=True)
class Score:
    """Errors are rms, in input units, from the same work on the frames as given."""

    scheme: str
    setting: Setting
    frame: float
    bins: float | None
    stack: float | None
    bytes_a_sample: float
    step: float | None = None
    """Where the setting is a step, what it came to in a typical frame, at its widest."""
    coarsened: bool = False

    @property
    def rate(self) -> float:
        return 8 * self.bytes_a_sample


@dataclass(frozen=True, eq=False)
class Trial:
    score: Score
    frame: NDArray[Any]
    stack: NDArray[np.float64]


@dataclass(frozen=True)
class Refusal:
    """A scheme that cannot work at a step."""

    scheme: str
    setting: Setting
    reason: str


def take_sample(shots: Iterable[Shot], most_frames: int) -> Sample:
    """Raises InputError if there are no frames, or frames of different kinds."""
    images: list[NDArray[Any]] = []
    kinds: dict[str, Sample] = {}
    for shot in islice(shots, most_frames):
        image, cfa = shot.image, shot.cfa
        if isinstance(image, RawBuffer):
            cfa = RawFormat.parse(image.format).cfa
            image = unpack(image)
        images.append(middle(image, _LARGEST_SIDE).copy())
        shot.release()
        kind = f"{shape_text(image.shape, cfa)} {image.dtype.name}"
        kinds.setdefault(kind, Sample(images, cfa, shot.metadata, image.shape))
        if len(kinds) > 1:
            raise InputError(
                f"the frames are of different kinds, {' and '.join(kinds)}; "
                "compare one burst at a time"
            )
        if len(images) * images[0].size >= _MOST_SAMPLES:
            break
    if not kinds:
        raise InputError("there are no frames to compare; give at least one")
    return kinds.popitem()[1]


def middle(image: NDArray[Any], side: int) -> NDArray[Any]:
    """At most a square of this side, starting at an even place so that a mosaic keeps its order."""
    top, left = (max(length - side, 0) // 4 * 2 for length in image.shape[:2])
    return image[top : top + side, left : left + side]


def contenders(depths: Sequence[int], steps: Sequence[str] = ()) -> list[tuple[Setting, str]]:
    """Each step and depth with each scheme that works at it. Raises InputError for a bad depth."""
    fixed: list[tuple[Setting, str]] = [
        (Codec(bits, "msq").bits or bits, scheme)
        for bits in depths
        for scheme in (ROUNDING, DITHERED, *FIXED_RATE)
        if bits > 1 or scheme != "2d"
    ]
    return [(step, scheme) for step in steps for scheme in (*SIGMA_DELTA, ROUNDING)] + fixed


def attempt(sample: Sample, contender: tuple[Setting, str], **codec: Any) -> Trial | Refusal:
    """A step may suit only some schemes: the curve, or the cap, can rule others out."""
    setting, scheme = contender
    try:
        return run_trial(sample, contender, **codec)
    except InputError as error:
        if isinstance(setting, int):
            raise
        return Refusal(scheme, setting, str(error))


def run_trial(
    sample: Sample,
    contender: tuple[Setting, str],
    window: WindowOption = "auto",
    max_bits: float | None = None,
    **codec: Any,
) -> Trial:
    """The window is for a fixed number of bits, and `max_bits` for a step."""
    setting, scheme = contender
    stepped = isinstance(setting, str)
    codec |= (
        {"step": setting, "max_bits": max_bits} if stepped else {"bits": setting, "window": window}
    )
    real_scheme = {ROUNDING: "msq", DITHERED: "temporal"}.get(scheme, scheme)
    encoder = Encoder(scheme=real_scheme, cfa=sample.cfa, **codec)
    if len(sample.images) > 1:
        foresee(encoder, sample.images[1])
    frames = [encoder.encode(image, metadata=sample.metadata) for image in sample.images]
    estimates, stack = (
        _dithered(sample.images, frames) if scheme == DITHERED else _quantized(frames)
    )
    # A temporal run's first frame is merely rounded, so the last is more typical.
    last = sample.images[-1]
    closest = min(estimates, key=lambda estimate: _rms(estimate, last))
    score = Score(
        scheme,
        setting,
        frame=_rms(closest, last),
        bins=_bin_error(estimates[0], last, sample.cfa),
        stack=_rms(stack, sample.mean) if len(frames) > 1 else None,
        bytes_a_sample=size_with_references(frames) / (len(frames) * last.size),
        step=median_low(frame.step for frame in frames) if stepped else None,
        coarsened=any(frame.coarsened for frame in frames),
    )
    return Trial(score, closest, stack)


def _quantized(frames: Sequence[Frame]) -> tuple[list[NDArray[Any]], NDArray[np.float64]]:
    """The last frame's values and its decoding, and the stack."""
    mean = MeanStack(frames[0])
    for frame in frames[1:]:
        mean.add(frame)
    return [frames[-1].values(), decode(frames[-1])], mean.image()


def _dithered(
    images: Sequence[NDArray[Any]], models: Sequence[Frame]
) -> tuple[list[NDArray[Any]], NDArray[np.float64]]:
    random = np.random.default_rng(0)
    total = np.zeros(images[0].shape)
    for image, model in zip(images, models, strict=True):
        values = _round_at_random(image, model, random)
        total += values
    return [values], total / len(images)


def _round_at_random(
    image: NDArray[Any], model: Frame, random: np.random.Generator
) -> NDArray[np.float64]:
    """Rounds up or down without bias to a temporal frame's alphabet, and keeps the outliers."""
    values = np.empty(image.shape)
    roots = model.codec.curve == "sqrt"
    top = model.codec.window_steps
    for plane, (lo, hi) in zip(plane_slices(image.shape, model.cfa), model.windows, strict=True):
        shares = np.subtract(image[plane], lo, dtype=np.float64) / (hi - lo)
        inside = shares.clip(0, 1)
        codes = np.floor((np.sqrt(inside) if roots else inside) * top + random.random(inside.shape))
        rounded = np.square(codes / top) if roots else codes / top
        if not model.clipped:
            rounded += shares - inside
        values[plane] = lo + rounded * (hi - lo)
    return values


def _bin_error(values: NDArray[Any], image: NDArray[Any], cfa: str | None) -> float | None:
    if min(image.shape[:2]) < BIN * (2 if cfa else 1):
        return None
    return _rms(binned(values, cfa, BIN), binned(image, cfa, BIN))


def _rms(result: NDArray[Any], reference: NDArray[Any]) -> float:
    error = np.subtract(result, reference, dtype=np.float64).ravel()
    return math.sqrt(error @ error / error.size)
