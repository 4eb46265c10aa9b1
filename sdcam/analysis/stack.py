"""Stacks that take one frame at a time, in constant memory."""

from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.bound import ErrorLedger, weight_of
from sdcam.analysis.conditions import Conditions
from sdcam.analysis.sums import ValueSum
from sdcam.codec.decode import decode
from sdcam.codec.frame import Frame
from sdcam.common.text import shape_text
from sdcam.errors import InputError

ALIGNMENTS = ("stars", "image")


class Series:
    """Frames of one shape and mosaic, and the conditions that they were taken in."""

    def __init__(self, first: Frame) -> None:
        self.shape, self.cfa, self.dtype = first.shape, first.cfa, first.dtype
        self.count, self.weight = 1, weight_of(first)
        """The frames, and the exposures in them."""
        self.conditions = Conditions(first.metadata)

    def accepts(self, other: "Frame | Series") -> bool:
        return (other.shape, other.cfa) == (self.shape, self.cfa)

    def add(self, frame: Frame) -> None:
        """Raises InputError for a frame that it does not accept."""
        self._check(frame)
        self.count += 1
        self.weight += weight_of(frame)
        self.conditions.add(frame.metadata)

    def extend(self, later: Self) -> None:
        """Takes in the frames that came next."""
        self._check(later)
        self.count += later.count
        self.weight += later.weight
        self.conditions.extend(later.conditions)

    def _check(self, other: "Frame | Series") -> None:
        if not self.accepts(other):
            raise InputError(
                f"the frames change from {shape_text(self.shape, self.cfa)} to "
                f"{shape_text(other.shape, other.cfa)}; choose a range of frames of one kind"
            )


class MeanStack(Series):
    """The mean of `Frame.values()`. Start it with a frame, `add` the rest, and ask at any time."""

    def __init__(self, first: Frame) -> None:
        super().__init__(first)
        self.ledger = ErrorLedger(first)
        self._sum = ValueSum(first.shape, first.cfa)
        self._sum.add(first)

    def add(self, frame: Frame) -> None:
        super().add(frame)
        self.ledger.extend(ErrorLedger(frame))
        self._sum.add(frame)

    def extend(self, later: Self) -> None:
        super().extend(later)
        self.ledger.extend(later.ledger)
        self._sum.extend(later._sum)

    def image(self) -> NDArray[np.float64]:
        """A new array, in input units."""
        mean = self._sum.total()
        mean /= self.weight
        return mean

    def bound(self, plane: int, binning: int = 1) -> float:
        """The most by which a pixel of a plane, or a bin's mean, is off the full-depth stack's.

        It holds unless `ledger.withheld` says why not.
        """
        quantized = self.ledger.bin_limit(plane, binning) / (self.weight * binning**2)
        roundings = self._sum.roundings + 2 * binning
        return quantized + self.ledger.roundoff(self._sum.largest_excess, roundings)


class DecodedStack(Series):
    """The mean or the maximum of decoded frames, on which there is no bound.

    Star trails need decoding: the maximum of raw values is the alphabet's top nearly everywhere.
    """

    def __init__(self, first: Frame, *, maximum: bool, method: str, threads: int | None) -> None:
        super().__init__(first)
        self._maximum, self._method, self._threads = maximum, method, threads
        self._image = self._decoded(first).astype(np.float32 if maximum else np.float64)

    def add(self, frame: Frame) -> None:
        super().add(frame)
        self._combine(self._decoded(frame))

    def extend(self, later: Self) -> None:
        super().extend(later)
        self._combine(later._image)

    def image(self) -> NDArray[np.float64]:
        """A new array, in input units."""
        return self._image.astype(np.float64) / (1 if self._maximum else self.weight)

    def _decoded(self, frame: Frame) -> NDArray[Any]:
        image, weight = decode(frame, self._method, self._threads), weight_of(frame)
        return image if self._maximum or weight == 1 else image * np.float64(weight)

    def _combine(self, image: NDArray[Any]) -> None:
        (np.maximum if self._maximum else np.add)(self._image, image, out=self._image)


def checked_frames(frames: Iterable[Frame]) -> Iterator[Frame]:
    """Yields at least one frame, or raises InputError."""
    if not isinstance(frames, Iterable):
        raise InputError(f"expected a recording or a list of frames, not {type(frames).__name__}")
    frame = None
    for frame in frames:
        if not isinstance(frame, Frame):
            raise InputError(
                f"expected frames from sdcam.encode or sdcam.open, not {type(frame).__name__}"
            )
        yield frame
    if frame is None:
        raise InputError("there are no frames to sum; give at least one")
