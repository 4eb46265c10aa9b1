"""Chooses spacetime's steps: from the noise at each brightness, and wider under a cap."""

import math
from collections.abc import Callable
from typing import Any

from sdcam.codec.attachment import Attachment
from sdcam.codec.frame import UNBOUNDED, native_format
from sdcam.codec.options import Codec, Step
from sdcam.codec.pixels import Pixels
from sdcam.codec.steps import as_float32, float_resolution, naming_wild_values
from sdcam.errors import InputError
from sdcam.native.library import StepTooFineError
from sdcam.native.noise import Profile
from sdcam.native.spacetime import SpacetimeCoder

# Under a cap, frames give up this share of their bits until a new reference is paid for.
_REFERENCE_SHARE = 0.1
# They aim this far below the cap, and are encoded again if they fall further than that.
_SPARE_BITS, _WASTED_BITS = 0.04, 0.25
# No image takes fewer bits at a step that is wider than this many times the one asked for.
_WIDEST_FACTOR = 1e40
# Floats without noise get a step this much wider if their greatest sample needs it.
_ROOM_FOR_PEAKS = 256
# A first frame can only take texture for noise. Beyond this, repaying its error would spoil many.
_MISJUDGED = 4
# After a brighter frame the debts are many steps. Repaying them adds error, so the step is cut.
_HEAVY_DEBT, _REPAYING_SHARE = 3, 0.8


class SpacetimeStream:
    """Images of one shape and type. 0 threads means every core."""

    def __init__(
        self, first: Pixels, codec: Codec, step: Step, max_bits: float | None, threads: int
    ) -> None:
        self._format, self._threads = native_format(first.shape, first.cfa, codec), threads
        self._coder = SpacetimeCoder(self._format, threads)
        self._meter = first.noise_meter()
        self._step, self._max_bits, self._factor = step, max_bits, 1.0
        self._samples = math.prod(first.shape)
        self._reference: Attachment | None = None
        self._unpaid_bits = self._debt = 0.0
        self._first_noise: list[float] | None = None

    def restart(self) -> None:
        self._coder.restart()
        self._debt = 0.0

    def quantize(self, pixels: Pixels) -> dict[str, Any]:
        """The fields of its Frame."""
        noise = [each.sigma for each in self._meter.add(pixels.borrowed)]
        self._drop_misjudged_debts(noise)
        finest = 1.0 if pixels.whole_numbers else 0.0
        if self._step.in_sigmas and not pixels.whole_numbers:
            finest = float_resolution(pixels, self._step.size * min(noise))
        with naming_wild_values():
            try:
                factor = self._encode(pixels, finest)
            except StepTooFineError:
                # A new coder also chooses its unit afresh.
                self._coder = SpacetimeCoder(self._format, self._threads)
                factor = self._encode(pixels, finest * _ROOM_FOR_PEAKS)
        coded = self._coder.take()
        self._debt = max(coded.facts.debts_after)
        if coded.reference and not (self._reference and coded.reference is self._reference.data):
            self._reference = Attachment.of(coded.reference)
            self._unpaid_bits += 8 * len(coded.reference) / self._samples
        spare_bits = (self._max_bits or math.inf) - 8 * coded.payload.size / self._samples
        self._unpaid_bits = max(self._unpaid_bits - spare_bits, 0)
        return {
            "windows": (UNBOUNDED,) * len(noise),
            "steps": coded.facts.widest_steps,
            "noise": tuple(map(as_float32, noise)),
            "coarsened": factor > 1,
            "run_position": coded.run_position,
            "reference": self._reference if coded.reference else None,
            "packed_codes": coded.payload,
        }

    def _drop_misjudged_debts(self, noise: list[float]) -> None:
        pairs = zip(self._first_noise or (), noise, strict=False)
        if self._step.in_sigmas and any(first > _MISJUDGED * second for first, second in pairs):
            self.restart()
        self._first_noise = noise if self._first_noise is None else []

    def _encode(self, pixels: Pixels, finest: float) -> float:
        """Leaves the frame in the coder, and returns the factor by which its steps were widened."""
        size, in_sigmas = self._step
        noises = self._meter.profiles()
        profiles = noises if in_sigmas else [Profile([0], [1])] * pixels.plane_count
        widest = self._factor * size * max(max(each.sizes) for each in noises)
        if in_sigmas and self._debt > _HEAVY_DEBT * widest:
            size *= _REPAYING_SHARE

        def encode(factor: float) -> float:
            steps = [
                Profile(levels, [factor * max(size * each, finest) for each in sizes])
                for levels, sizes in profiles
            ]
            payload = self._coder.encode(pixels.borrowed, steps, noises, trial=bool(self._max_bits))
            return 8 * payload / self._samples

        if self._max_bits is None:
            encode(1.0)
            return 1.0
        return self._fit(
            encode, self._max_bits - min(self._unpaid_bits, _REFERENCE_SHARE * self._max_bits)
        )

    def _fit(self, encode: Callable[[float], float], bits: float) -> float:
        """Starts from the last frame's factor, since a trial far from it would end the run.

        Doubling the step saves a bit at most, so a move by the bits to spare does not overshoot.
        """
        factor, eagerness = self._factor, 1.0
        spare = bits - encode(factor)
        while factor > 1 and spare > _WASTED_BITS:
            factor = max(factor / 2 ** max(spare - _SPARE_BITS, _WASTED_BITS), 1)
            spare = bits - encode(factor)
        while spare < 0:
            factor *= 2 ** min(eagerness * (_SPARE_BITS - spare), 16)
            eagerness *= 1.5
            if factor > _WIDEST_FACTOR:
                height, width = self._format.shape[:2]
                raise InputError(
                    f"a cap of {self._max_bits:g} bits cannot be met on an image as small as "
                    f"{width}x{height}; raise max_bits"
                )
            spare = bits - encode(factor)
        self._factor = max(factor / 2 ** max(spare - _SPARE_BITS, 0), 1)
        return factor
