"""The limits that every scheme with a step has: the lowest cap, and the finest step for floats."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sdcam.codec.options import Codec, is_positive
from sdcam.codec.pixels import Pixels
from sdcam.errors import InputError
from sdcam.native.library import StepTooFineError

# However wide the step, ΣΔ's own pattern takes nearly this many bits. By the sum of the orders.
_LEAST_BITS = {0: 0.5, 1: 1.5, 2: 1.75, 3: 2.5, 4: 2.5}
_LEAST_SPACETIME_BITS = 1.0
# A float's step is no finer than this share of its size: float32 holds no more.
_FLOAT_RESOLUTION = 2.0**-22


def least_bits(codec: Codec) -> float:
    return _LEAST_SPACETIME_BITS if codec.scheme == "spacetime" else _LEAST_BITS[codec.total_order]


def checked_max_bits(max_bits: float | None, codec: Codec) -> float | None:
    if max_bits is None:
        return None
    if not is_positive(max_bits):
        raise InputError(f"max_bits must be a number above 0, not {max_bits!r}")
    least = least_bits(codec)
    if max_bits < least:
        raise InputError(
            f"a cap of {max_bits:g} bits cannot be met: {codec.scheme} can need {least:g} at any "
            "step; raise max_bits, or use a fixed number of bits"
        )
    return float(max_bits)


def float_resolution(pixels: Pixels, wanted_step: float, least_size: float = 0.0) -> float:
    """The least step, which matters only to floats that have no noise: a power of two."""
    size = _second_greatest(pixels, 256)
    if not 0 < size * _FLOAT_RESOLUTION < wanted_step:
        size = _second_greatest(pixels, None)
    size = max(size, least_size)
    return math.ldexp(_FLOAT_RESOLUTION, math.frexp(size)[1]) if size else 1.0


def _second_greatest(pixels: Pixels, most: int | None) -> float:
    """Of the samples' sizes. The greatest may be a mark for missing data, such as -1e30."""
    sizes = [np.abs(pixels.sample(plane, most)) for plane in range(pixels.plane_count)]

    def below(limit: float) -> float:
        return max(float(each.max(initial=0, where=each < limit)) for each in sizes)

    greatest = below(math.inf)
    return below(greatest) or greatest


@contextmanager
def naming_wild_values() -> Iterator[None]:
    try:
        yield
    except StepTooFineError as error:
        raise InputError(f"{error}; replace wild values, or give a wider step") from None


def as_float32(value: float) -> float:
    """With no more digits than a float32, which a recording stores in half the room."""
    fraction, exponent = math.frexp(value)
    return math.ldexp(round(math.ldexp(fraction, 24)), exponent - 24)
