"""The sum of frames' values, kept as whole codes for as long as the alphabet stays the same."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.bound import weight_of
from sdcam.codec.frame import Frame, on_lattice, outliers, plane_slices
from sdcam.codec.options import Codec, Window

_MOST_RECENT = np.iinfo(np.uint8).max
_MOST_CODES = np.iinfo(np.uint32).max
_MOST_OUTLIER_LISTS = 32


class _Alphabet(NamedTuple):
    codec: Codec
    windows: tuple[Window, ...]
    steps: tuple[float, ...]

    @property
    def top_code(self) -> int:
        return (1 << (self.codec.bits or 0)) - 1


def codes_are_linear(codec: Codec) -> bool:
    """Whether a sum of values follows from the sum of their codes, which are bytes."""
    return codec.bits is not None and codec.curve == "linear" and not codec.fine_tail


def unstated_reach(frame: Frame, values: NDArray[np.float64]) -> float:
    """How large the values are, for rounding's sake, where no window or sample type says."""
    unknown = on_lattice(frame) and np.dtype(frame.dtype).kind == "f"
    return max(float(values.max()), -float(values.min())) if unknown else 0.0


class ValueSum:
    """Adds codes in bytes, carries those into 32 bits, and turns to floats only when it must.

    The wider arrays appear on first use, so the sum of a few frames is cheap to send and to merge.
    """

    def __init__(self, shape: tuple[int, ...], cfa: str | None) -> None:
        self.roundings = 0
        """How many additions may have rounded, for the error bound."""
        self.largest_excess = 0.0
        self._planes = plane_slices(shape, cfa)
        self._alphabet: _Alphabet | None = None
        self._recent, self._recent_count = np.zeros(shape, np.uint8), 0
        self._carried: NDArray[np.uint32] | None = None
        self._count = 0
        """The frames in the two arrays above."""
        self._outliers: list[tuple[NDArray[np.uint32], NDArray[np.float64]]] = []
        self._floats: NDArray[np.float64] | None = None

    def add(self, frame: Frame) -> None:
        weight = weight_of(frame)
        linear = codes_are_linear(frame.codec) and weight == 1
        if frame.outlier_count:
            offsets, excess = outliers(frame)
            self.largest_excess = max(self.largest_excess, float(np.abs(excess).max()))
            self.roundings += 1
            if linear:
                self._add_outliers(offsets, excess)
        if linear:
            self._make_room(_Alphabet(frame.codec, frame.windows, frame.steps), 1, 1)
            self._recent += frame.codes
        else:
            values = frame.values()
            self.largest_excess = max(self.largest_excess, unstated_reach(frame, values))
            self._add_floats(values if weight == 1 else values * weight)

    def extend(self, other: "ValueSum") -> None:
        self.roundings += other.roundings
        self.largest_excess = max(self.largest_excess, other.largest_excess)
        if other._floats is not None:
            self._add_floats(other._floats)
        for offsets, excess in other._outliers:
            self._add_outliers(offsets, excess)
        if other._alphabet:
            self._make_room(other._alphabet, other._count, other._recent_count)
            self._recent += other._recent
            if other._carried is not None:
                self._add_carried(other._carried)

    def total(self) -> NDArray[np.float64]:
        """A new array."""
        total = np.zeros(self._recent.shape) if self._floats is None else self._floats.copy()
        self._add_outliers_to(total)
        self._add_codes_to(total)
        return total

    def _make_room(self, alphabet: _Alphabet, frames: int, recent_frames: int) -> None:
        """Counts frames whose codes are about to be added, some of them to the bytes."""
        if alphabet != self._alphabet or (self._count + frames) * alphabet.top_code > _MOST_CODES:
            if self._count:
                self._add_codes_to(self._own_floats())
                self.roundings += 1
                self._recent.fill(0)
            self._alphabet, self._carried = alphabet, None
            self._count = self._recent_count = 0
        if (self._recent_count + recent_frames) * alphabet.top_code > _MOST_RECENT:
            self._add_carried(self._recent)
            self._recent.fill(0)
            self._recent_count = 0
        self._count += frames
        self._recent_count += recent_frames

    def _add_carried(self, codes: NDArray[Any]) -> None:
        if self._carried is None:
            self._carried = codes.astype(np.uint32)
        else:
            self._carried += codes

    def _add_outliers(self, offsets: NDArray[np.uint32], excess: NDArray[np.float64]) -> None:
        self._outliers.append((offsets, excess))
        if self._floats is not None or len(self._outliers) > _MOST_OUTLIER_LISTS:
            self._add_outliers_to(self._own_floats())
            self._outliers.clear()

    def _add_floats(self, values: NDArray[np.float64]) -> None:
        floats = self._own_floats()
        floats += values
        self.roundings += 1

    def _own_floats(self) -> NDArray[np.float64]:
        if self._floats is None:
            self._floats = np.zeros(self._recent.shape)
        return self._floats

    def _add_outliers_to(self, total: NDArray[np.float64]) -> None:
        for offsets, excess in self._outliers:
            total.reshape(-1)[offsets] += excess

    def _add_codes_to(self, total: NDArray[np.float64]) -> None:
        if self._alphabet is None:
            return
        codec, windows, steps = self._alphabet
        for plane, (lo, _), step in zip(self._planes, windows, steps, strict=True):
            values = self._recent[plane].astype(np.float64)
            if self._carried is not None:
                values += self._carried[plane]
            values -= codec.zero_code * self._count
            values *= step
            values += lo * self._count
            total[plane] += values
