"""Chooses the lattice's levels: from the noise, and wider where a cap on the rate needs it."""

import math
from collections.abc import Callable
from typing import Any

from sdcam.codec.frame import UNBOUNDED, native_format
from sdcam.codec.options import Codec, Step
from sdcam.codec.pixels import Pixels
from sdcam.codec.steps import as_float32, float_resolution, least_bits, naming_wild_values
from sdcam.errors import InputError
from sdcam.native.lattice import LatticeCoder, Levels
from sdcam.native.noise import Noise

_LEAST_BITS_SLACK = 0.25
_FARTHEST_KNEE = 1 << 29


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

    def __init__(self) -> None:
        self._factor = 1.0
        self._search_below = 0.0
        """The rate at which a finer step might fit again."""
        self._frames_left = 0

    def fit(self, bits_at: Callable[[float], float], bits: float) -> float:
        # A long spell at the cap costs one trial a frame.
        self._frames_left -= 1
        if self._frames_left > 0 and self._search_below < bits_at(self._factor) <= bits:
            return self._factor
        low = high = eagerness = 1.0
        while (excess := bits_at(high) - bits) > 0:
            low, high = high, high * 2 ** min(eagerness * (excess + self.CLOSE_BITS / 2), 32)
            eagerness *= 2
        for _ in range(self.MOST_HALVINGS):
            if high < low * self.CLOSE_FACTOR or bits_at(high) > bits - self.CLOSE_BITS:
                break
            middle = math.sqrt(low * high)
            low, high = (middle, high) if bits_at(middle) > bits else (low, middle)
        self._factor, self._frames_left = high, self.PATIENCE if high > 1 else 0
        self._search_below = bits_at(high) - min(bits_at(low) - bits, self.CLOSE_BITS) / 2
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
        self._meter = first.noise_meter()
        self._noise = [SteadyNoise() for _ in range(first.plane_count)]
        self._resolution = self._last_step = 0.0
        self._asked: tuple[Levels, ...] = ()
        self.restart()
        self._max_bits, self._cap = max_bits, RateCap()
        overhead = 8 * self._coder.least_size / self._samples
        least = overhead + least_bits(codec) - _LEAST_BITS_SLACK
        if max_bits and max_bits < least:
            raise InputError(
                f"a cap of {max_bits:g} bits cannot be met on an image as small as "
                f"{first.shape[1]}x{first.shape[0]}; raise max_bits to {least + 0.05:.1f}"
            )

    def restart(self) -> None:
        self._coder = LatticeCoder(self._format)

    def quantize(self, pixels: Pixels) -> dict[str, Any]:
        """The fields of its Frame."""
        for steady, noise in zip(self._noise, self._meter.add(pixels.borrowed), strict=True):
            steady.add(noise)
        if self._step.in_sigmas and not self._whole:
            finest = self._step.size * min(steady.held.sigma for steady in self._noise)
            # The error that a temporal run carries over must fit on the lattice too.
            self._resolution = float_resolution(pixels, finest, self._last_step)
        with naming_wild_values():
            levels = self._encode(pixels)
        coded = self._coder.take()
        self._last_step = max(each.step for each in levels)
        bent = any(each.growth for each in levels)
        return {
            "windows": (UNBOUNDED,) * len(levels),
            "steps": tuple(each.step for each in levels),
            "noise": tuple(as_float32(steady.average.sigma) for steady in self._noise),
            "coarsened": levels != self._asked,
            "bends": tuple((each.growth, each.knee) for each in levels) if bent else (),
            "prior_steps": coded.prior_steps if coded.run_position else (),
            "run_position": coded.run_position,
            "packed_codes": coded.payload,
        }

    def _encode(self, pixels: Pixels) -> tuple[Levels, ...]:
        """Leaves the frame in the coder, and returns its levels."""
        before, self._asked = self._asked, self._levels(1.0)
        if self._max_bits is None:
            self._coder.encode(pixels.borrowed, self._asked, trial=False)
            return self._asked
        if self._asked != before:
            self._cap.forget()
        sizes: dict[tuple[Levels, ...], int] = {}

        def bits_at(factor: float) -> float:
            if (levels := self._levels(factor)) not in sizes:
                sizes[levels] = self._coder.encode(pixels.borrowed, levels, trial=True)
            return 8 * sizes[levels] / self._samples

        chosen = self._levels(self._cap.fit(bits_at, self._max_bits))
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
            step = as_float32(max(self._step.size * sigma, self._resolution) * factor)
        if not bent:
            return Levels(step)
        # With these, the levels lie `sigmas` deviations apart wherever the variance is linear.
        sigmas = size if self._step.in_sigmas else size / sigma
        knee = round(min(max(noise.dark_level / step, -_FARTHEST_KNEE), _FARTHEST_KNEE))
        return Levels(step, as_float32(sigmas * sigmas * noise.slope / 4), knee)
