"""The sum of frames' values, kept as whole codes for as long as the alphabet stays the same."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.frame import Frame, outliers, plane_slices
from sdcam.codec.options import Codec, Window

_MOST_RECENT = np.iinfo(np.uint8).max
_MOST_CODES = np.iinfo(np.uint32).max


class _Alphabet(NamedTuple):
    codec: Codec
    windows: tuple[Window, ...]
    steps: tuple[float, ...]

    @property
    def top_code(self) -> int:
        return (1 << self.codec.bits) - 1


def codes_are_linear(codec: Codec) -> bool:
    """Whether a sum of values follows from the sum of their codes."""
    return codec.curve == "linear" and not codec.fine_tail


class ValueSum:
    """Adds codes in bytes, carries those into 32 bits, and turns to floats only when it must."""

    def __init__(self, shape: tuple[int, ...], cfa: str | None) -> None:
        self.roundings = 0
        """How many additions may have rounded, for the error bound."""
        self.largest_excess = 0.0
        self._planes = plane_slices(shape, cfa)
        self._alphabet: _Alphabet | None = None
        self._recent, self._recent_count = np.zeros(shape, np.uint8), 0
        self._codes, self._code_count = np.zeros(shape, np.uint32), 0
        self._floats = np.zeros(shape)

    def add(self, frame: Frame) -> None:
        linear = codes_are_linear(frame.codec)
        if frame.outlier_count:
            offsets, excess = outliers(frame)
            self.largest_excess = max(self.largest_excess, np.abs(excess).max())
            self.roundings += frame.dtype.startswith("float")
            if linear:
                self._floats.reshape(-1)[offsets] += excess
        if not linear:
            self._floats += frame.values()
            self.roundings += 1
            return
        alphabet = _Alphabet(frame.codec, frame.windows, frame.steps)
        self._make_room(alphabet, 1)
        if (self._recent_count + 1) * alphabet.top_code > _MOST_RECENT:
            self._carry()
        self._recent += frame.codes
        self._recent_count += 1

    def extend(self, other: "ValueSum") -> None:
        self._floats += other._floats
        self.roundings += other.roundings + 1
        self.largest_excess = max(self.largest_excess, other.largest_excess)
        if other._alphabet:
            other._carry()
            self._make_room(other._alphabet, other._code_count)
            self._codes += other._codes
            self._code_count += other._code_count

    def total(self) -> NDArray[np.float64]:
        """A new array."""
        total = self._floats.copy()
        self._add_codes_to(total)
        return total

    def _make_room(self, alphabet: _Alphabet, frames: int) -> None:
        held = self._code_count + self._recent_count
        if alphabet == self._alphabet and (held + frames) * alphabet.top_code <= _MOST_CODES:
            return
        if held:
            self._add_codes_to(self._floats)
            self._codes.fill(0)
            self._code_count = 0
            self.roundings += 1
        self._alphabet = alphabet

    def _carry(self) -> None:
        if self._recent_count:
            self._codes += self._recent
            self._code_count += self._recent_count
            self._recent.fill(0)
            self._recent_count = 0

    def _add_codes_to(self, total: NDArray[np.float64]) -> None:
        if self._alphabet is None:
            return
        self._carry()
        codec, windows, steps = self._alphabet
        for plane, (lo, _), step in zip(self._planes, windows, steps, strict=True):
            values = self._codes[plane].astype(np.float64)
            values -= codec.zero_code * self._code_count
            values *= step
            values += lo * self._code_count
            total[plane] += values
