"""The settings of the quantizer, checked once."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NamedTuple

from sdcam.errors import InputError
from sdcam.native.library import enum_names

SCHEMES = enum_names("sdc_scheme")
CURVES = enum_names("sdc_curve")
CFAS = ("RGGB", "BGGR", "GRBG", "GBRG")

HIGHEST_ORDER = {"2d": 2, "column": 3, "row": 3, "temporal": 1, "msq": 1, "spacetime": 1}
LARGEST_PATCH = 1 << 20
_MOST_THREADS = 256

Window = tuple[float, float]
WindowOption = Sequence[float] | str | None
PatchOption = int | Sequence[int] | None
StepOption = float | str | None

AUTO_SIGMAS = 2.1
SPACETIME_AUTO_SIGMAS = 1.7


class Step(NamedTuple):
    """A number of input units, or of each plane's noise."""

    size: float
    in_sigmas: bool


@dataclass(frozen=True)
class Codec:
    """How a frame is quantized. Raises InputError for settings that cannot work."""

    bits: int | None = 3
    """None for a lattice frame, whose rate follows from its step."""
    scheme: str = "2d"
    order: int = 1
    curve: str = "linear"
    patch: tuple[int, int] | None = None
    """Height and width, in a plane's pixels."""
    fine_tail: bool = False

    def __post_init__(self) -> None:
        check_choice("scheme", self.scheme, SCHEMES)
        check_choice("curve", self.curve, CURVES)
        if self.bits is not None and not (is_whole(self.bits) and 1 <= self.bits <= 8):
            raise InputError(f"bits must be a whole number from 1 to 8, not {self.bits!r}")
        highest = HIGHEST_ORDER[self.scheme]
        if not is_whole(self.order) or not 1 <= self.order <= highest:
            allowed = "1" if highest == 1 else f"from 1 to {highest}"
            raise InputError(f"order must be {allowed} for {self.scheme}, not {self.order!r}")
        if self.bits is None:
            self._check_lattice()
        elif self.scheme == "spacetime":
            raise InputError("spacetime has a step, and no fixed number of bits")
        elif self.bits < self.total_order:
            other = (
                ", or the column or temporal scheme"
                if self.total_order == 2 * self.order == 2
                else ""
            )
            raise InputError(
                f"{self.scheme} of order {self.order} is unstable at this depth; "
                f"use at least {self.total_order} bits{other}"
            )
        if self.patch and self.scheme in ("temporal", "msq"):
            raise InputError(f"{self.scheme} has no patches; use 2d, column or row, or omit patch")
        if self.fine_tail and (self.patch or self.scheme not in ("column", "row")):
            raise InputError("fine_tail needs the column or row scheme, without patches")

    def _check_lattice(self) -> None:
        if self.patch or self.fine_tail:
            raise InputError("a frame with a step has no patches and no fine tail")
        if self.curve == "sqrt" and self.scheme == "spacetime":
            raise InputError("spacetime's step follows the brightness by itself; omit the curve")
        if self.curve == "sqrt" and self.total_order > 1:
            raise InputError(
                "with a step, the sqrt curve needs the temporal, column, row or msq scheme at "
                "order 1: otherwise a bright sample's error would swamp its dark neighbours"
            )

    @property
    def total_order(self) -> int:
        """The sum of the orders over all axes."""
        return {"2d": 2 * self.order, "msq": 0}.get(self.scheme, self.order)

    @property
    def axis_orders(self) -> tuple[int, int]:
        """Of the paper's differences: down a column, and along a row."""
        vertical, horizontal = (self.scheme in ("2d", own) for own in ("column", "row"))
        return self.order * vertical, self.order * horizontal

    @property
    def window_steps(self) -> int:
        """The steps that a fixed-rate frame's window spans."""
        assert self.bits is not None
        return (1 << self.bits) - (1 << self.total_order) + 1

    @property
    def zero_code(self) -> float:
        """The code that stands for the window's low end."""
        return 2.0 ** (self.total_order - 1) - 1


def is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {name} {value!r}; choose one of {', '.join(choices)}")


def as_pair(value: Any) -> tuple[Any, Any]:
    """The two items of a pair, or two Nones for anything else."""
    try:
        first, second = value
    except (TypeError, ValueError):
        return None, None
    return first, second


def checked_patch(patch: PatchOption) -> tuple[int, int] | None:
    if patch is None:
        return None
    height, width = as_pair((patch, patch) if is_whole(patch) else patch)
    if not all(is_whole(side) and 1 <= side <= LARGEST_PATCH for side in (height, width)):
        raise InputError(f"patch must be a positive size or a (height, width) pair, not {patch!r}")
    return int(height), int(width)


def checked_window(window: WindowOption) -> Window | str | None:
    """A pair of floats, "auto", or None for the whole range."""
    if window is None or (isinstance(window, str) and window == "auto"):
        return window
    lo, hi = as_pair(window)
    if not all(isinstance(end, Real) and math.isfinite(end) for end in (lo, hi)):
        raise InputError(f'window must be two finite numbers, "auto" or None, not {window!r}')
    if lo >= hi:
        raise InputError(
            f"the window {lo:g}:{hi:g} is {'empty' if lo == hi else 'reversed'}; "
            "give the low end first, then a higher one"
        )
    return float(lo), float(hi)


def is_positive(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf


def auto_sigmas(scheme: str) -> float:
    return SPACETIME_AUTO_SIGMAS if scheme == "spacetime" else AUTO_SIGMAS


def checked_threads(threads: int | None) -> int:
    """As the C library takes it: 0 means every core."""
    if threads is not None and (not is_whole(threads) or threads < 1):
        raise InputError(f"threads must be a whole number from 1 up, or None, not {threads!r}")
    return min(int(threads or 0), _MOST_THREADS)


def checked_step(step: Any, scheme: str = "2d") -> Step:
    size, unit = step, None
    if isinstance(step, str):
        if step.strip().lower() == "auto":
            return Step(auto_sigmas(scheme), True)
        if found := re.fullmatch(
            r"\s*(\d*\.?\d+(?:e[-+]?\d+)?)\.?\s*(sigmas?|σ)?\s*", step.lower()
        ):
            size, unit = float(found[1]), found[2]
    if not is_positive(size):
        raise InputError(
            f'step must be a number above 0, a multiple of the noise such as "1.5sigma", '
            f'or "auto", not {step!r}'
        )
    return Step(float(size), unit is not None)
