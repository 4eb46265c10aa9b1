"""Chooses the lattice's levels: from the noise, and wider where a cap on the rate needs it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sdcam.codec.frame import UNBOUNDED, native_format
from sdcam.codec.options import Codec, Step, is_positive
from sdcam.codec.pixels import Pixels
from sdcam.errors import InputError
from sdcam.native.lattice import LatticeCoder, Levels, Noise
from sdcam.native.library import StepTooFineError

# However wide the step, ΣΔ's own pattern takes nearly this many bits. By the sum of the orders.
_LEAST_BITS = {0: 0.5, 1: 1.5, 2: 1.75, 3: 2.5, 4: 2.5}
_LEAST_BITS_SLACK = 0.25
# A float's step is no finer than this share of its size: float32 holds no more.
_FLOAT_RESOLUTION = 2.0**-22
_FARTHEST_KNEE = 1 << 29


def checked_max_bits(max_bits: float | None, codec: Codec) -> float | None:
    if max_bits is None:
        return None
    if not is_positive(max_bits):
        raise InputError(f"max_bits must be a number above 0, not {max_bits!r}")
    least = _least_bits(codec)
    if max_bits < least:
        raise InputError(
            f"a cap of {max_bits:g} bits cannot be met: {codec.scheme} can need {least:g} at any "
            "step; raise max_bits, or use a fixed number of bits"
        )
    return float(max_bits)


class SteadyNoise:
    """One plane's noise over time. `held` stays put until the noise has really changed."""

    JUMP, DRIFT, SLOPE_DRIFT, MEMORY = 1.4, 1.1, 1.5, 8

    def __init__(self) -> None:
        self.held = self.average = Noise(0.0, 1.0, 0.0, 0.0, 0.0)

    def add(self, noise: Noise) -> None:
        if _apart(noise.sigma, self.average.sigma, self.JUMP) or noise.grid < self.held.grid:
            self.held = self.average = noise
            return
        pairs = zip(self.average, noise, strict=True)
        average = Noise._make(old + (new - old) / self.MEMORY for old, new in pairs)
        self.average = average._replace(grid=noise.grid)
        if _apart(average.sigma, self.held.sigma, self.DRIFT) or _apart(
            _bright_variance(average), _bright_variance(self.held), self.SLOPE_DRIFT
        ):
            self.held = self.average


def _apart(first: float, second: float, ratio: float) -> bool:
    return max(first, second) > ratio * min(first, second)


def _bright_variance(noise: Noise) -> float:
    return noise.dark_sigma * (noise.dark_sigma + 100 * noise.slope)


class RateCap:
    """Finds the least factor on the steps at which a frame fits, in as few trials as it can."""

    CLOSE_BITS, CLOSE_FACTOR, MOST_HALVINGS, PATIENCE = 0.1, 1.1, 8, 32

    def __init__(self, bits: float) -> None:
        self._bits = bits
        self._factor = 1.0
        self._search_below = 0.0
        """The rate at which a finer step might fit again."""
        self._frames_left = 0

    def fit(self, bits_at: Callable[[float], float]) -> float:
        # A long spell at the cap costs one trial a frame.
        self._frames_left -= 1
        if self._frames_left > 0 and self._search_below < bits_at(self._factor) <= self._bits:
            return self._factor
        low = high = eagerness = 1.0
        while (excess := bits_at(high) - self._bits) > 0:
            low, high = high, high * 2 ** min(eagerness * (excess + self.CLOSE_BITS / 2), 32)
            eagerness *= 2
        for _ in range(self.MOST_HALVINGS):
            if high < low * self.CLOSE_FACTOR or bits_at(high) > self._bits - self.CLOSE_BITS:
                break
            middle = math.sqrt(low * high)
            low, high = (middle, high) if bits_at(middle) > self._bits else (low, middle)
        self._factor, self._frames_left = high, self.PATIENCE if high > 1 else 0
        self._search_below = bits_at(high) - min(bits_at(low) - self._bits, self.CLOSE_BITS) / 2
        return high

    def forget(self) -> None:
        self._frames_left = 0


class LatticeStream:
    """Images of one shape and type. Raises InputError if they are too small for the cap."""

    def __init__(self, first: Pixels, codec: Codec, step: Step, max_bits: float | None) -> None:
        self._format = native_format(first.shape, first.cfa, codec)
        self._step, self._curved = step, codec.curve == "sqrt"
        self._whole = first.whole_numbers
        self._samples = math.prod(first.shape)
        self._noise = [SteadyNoise() for _ in range(first.plane_count)]
        self._resolution = self._last_step = 0.0
        self._asked: tuple[Levels, ...] = ()
        self.restart()
        self._cap = RateCap(max_bits) if max_bits else None
        overhead = 8 * self._coder.least_size / self._samples
        least = overhead + _least_bits(codec) - _LEAST_BITS_SLACK
        if max_bits and max_bits < least:
            raise InputError(
                f"a cap of {max_bits:g} bits cannot be met on an image as small as "
                f"{first.shape[1]}x{first.shape[0]}; raise max_bits to {least + 0.05:.1f}"
            )

    def restart(self) -> None:
        self._coder = LatticeCoder(self._format)

    def quantize(self, pixels: Pixels) -> dict[str, Any]:
        """The fields of its Frame."""
        for steady, noise in zip(self._noise, pixels.noise(), strict=True):
            steady.add(noise)
        if self._step.in_sigmas and not self._whole:
            self._resolution = self._float_resolution(pixels)
        try:
            levels = self._encode(pixels)
        except StepTooFineError as error:
            raise InputError(f"{error}; replace wild values, or give a wider step") from None
        coded = self._coder.take()
        self._last_step = max(each.step for each in levels)
        bent = any(each.growth for each in levels)
        return {
            "windows": (UNBOUNDED,) * len(levels),
            "steps": tuple(each.step for each in levels),
            "noise": tuple(_short(steady.average.sigma) for steady in self._noise),
            "coarsened": levels != self._asked,
            "bends": tuple((each.growth, each.knee) for each in levels) if bent else (),
            "prior_steps": coded.prior_steps if coded.run_position else (),
            "run_position": coded.run_position,
            "packed_codes": coded.payload,
        }

    def _float_resolution(self, pixels: Pixels) -> float:
        """The least step, which matters only to floats that have no noise: a power of two."""
        size = _size(pixels, 256)
        finest = self._step.size * min(steady.held.sigma for steady in self._noise)
        if not 0 < size * _FLOAT_RESOLUTION < finest:
            size = _size(pixels, None)
        # The error that a temporal run carries over must fit on the lattice too.
        size = max(size, self._last_step)
        return math.ldexp(_FLOAT_RESOLUTION, math.frexp(size)[1]) if size else 1.0

    def _encode(self, pixels: Pixels) -> tuple[Levels, ...]:
        """Leaves the frame in the coder, and returns its levels."""
        before, self._asked = self._asked, self._levels(1.0)
        if self._cap is None:
            self._coder.encode(pixels.borrowed, self._asked, trial=False)
            return self._asked
        if self._asked != before:
            self._cap.forget()
        sizes: dict[tuple[Levels, ...], int] = {}

        def bits_at(factor: float) -> float:
            if (levels := self._levels(factor)) not in sizes:
                sizes[levels] = self._coder.encode(pixels.borrowed, levels, trial=True)
            return 8 * sizes[levels] / self._samples

        chosen = self._levels(self._cap.fit(bits_at))
        if chosen != next(reversed(sizes)):
            self._coder.encode(pixels.borrowed, chosen, trial=True)
        return chosen

    def _levels(self, factor: float) -> tuple[Levels, ...]:
        return tuple(self._plane_levels(steady.held, factor) for steady in self._noise)

    def _plane_levels(self, noise: Noise, factor: float) -> Levels:
        bent = self._curved and noise.slope > 0
        sigma = noise.dark_sigma if bent else noise.sigma
        size = self._step.size * factor
        if not self._step.in_sigmas:
            # Whole steps are the fastest, and need the fewest bits for their error.
            step = float(round(size)) if self._whole and self._step.size.is_integer() else size
        elif self._whole:
            wanted = max(self._step.size * sigma / noise.grid, 1) * factor
            step = noise.grid * round(wanted)
        else:
            step = _short(max(self._step.size * sigma, self._resolution) * factor)
        if not bent:
            return Levels(step)
        # With these, the levels lie `sigmas` deviations apart wherever the variance is linear.
        sigmas = size if self._step.in_sigmas else size / sigma
        knee = round(min(max(noise.dark_level / step, -_FARTHEST_KNEE), _FARTHEST_KNEE))
        return Levels(step, _short(sigmas * sigmas * noise.slope / 4), knee)


def _least_bits(codec: Codec) -> float:
    return _LEAST_BITS[codec.total_order]


def _size(pixels: Pixels, most: int | None) -> float:
    """The greatest size but one: the greatest may be a mark for missing data, such as -1e30."""
    sizes = [np.abs(pixels.sample(plane, most)) for plane in range(pixels.plane_count)]

    def below(limit: float) -> float:
        return max(float(each.max(initial=0, where=each < limit)) for each in sizes)

    greatest = below(math.inf)
    return below(greatest) or greatest


def _short(value: float) -> float:
    """With no more digits than a float32, which a recording stores in half the room."""
    fraction, exponent = math.frexp(value)
    return math.ldexp(round(math.ldexp(fraction, 24)), exponent - 24)
