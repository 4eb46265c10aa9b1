"""A quantized image."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sdcam.codec import variance
from sdcam.codec.attachment import Attachment
from sdcam.codec.metadata import Metadata
from sdcam.codec.options import CURVES, SCHEMES, Codec, Window
from sdcam.errors import InputError
from sdcam.native import frames as native
from sdcam.native.lattice import BorrowedLattice, Coded, Levels
from sdcam.native.spacetime import BAND_ROWS, BorrowedSpacetime, Facts

UNBOUNDED = (-np.inf, np.inf)


@dataclass(frozen=True, eq=False, kw_only=True)
class Frame:
    """The packed codes of one image, and all that is needed to decode them alone.

    Frames come from `encode`, an `Encoder` or a recording. Planes are the one grey plane, red,
    green and blue, or the four places of a mosaic's 2×2 cell, row by row. A lattice frame is
    one made with `step`; its `codec.bits` is None, and it has no outliers and no tail.
    """

    shape: tuple[int, ...]
    cfa: str | None
    dtype: str
    """The input's samples: "uint8", "uint16", "int16", "float32" or "float64"."""
    codec: Codec
    windows: tuple[Window, ...]
    """The input range that each plane's alphabet covers; infinite for a lattice frame."""
    steps: tuple[float, ...]
    """Each plane's step in input units. Under the sqrt curve, its mean over the window, or a
    lattice's finest. Under spacetime, its widest."""
    noise: tuple[float, ...] = ()
    """Each plane's noise in its quieter parts, as measured; empty for a fixed-rate frame."""
    coarsened: bool = False
    """True if `max_bits` made the steps wider than was asked."""
    prior_steps: tuple[float, ...] = ()
    """Lattice, temporal: each plane's widest step in the frame before; empty if there was none."""
    bends: tuple[tuple[float, int], ...] = field(default=(), repr=False)
    """Lattice, sqrt: each plane's growth and knee, as docs/format.md defines them."""
    outlier_count: int = 0
    """Samples outside the window that are kept exactly."""
    clipped: int = 0
    """Samples outside the window that did not fit the outlier budget."""
    run_id: int = 0
    """Names a temporal or spacetime run (64 bits); 0 for the other schemes."""
    run_position: int = 0
    """The frames before this one in its run."""
    metadata: Metadata = field(default_factory=Metadata)
    reference: Attachment | None = field(default=None, repr=False)
    """Spacetime: the picture that the codes are relative to, which many frames share."""
    packed_codes: NDArray[np.uint8] = field(repr=False)
    packed_outliers: NDArray[np.uint8] = field(
        default_factory=lambda: np.empty(0, np.uint8), repr=False
    )
    tail: NDArray[np.float64] = field(default_factory=lambda: np.empty(0), repr=False)

    @property
    def step(self) -> float:
        """The step δ in input units; the largest, where it differs by plane."""
        return max(self.steps)

    @property
    def window(self) -> Window:
        """The range that holds every plane's window."""
        return min(lo for lo, _ in self.windows), max(hi for _, hi in self.windows)

    @property
    def nbytes(self) -> int:
        """The size of the codes, outliers and fine tail, without any reference."""
        return self.packed_codes.nbytes + self.packed_outliers.nbytes + self.tail.nbytes

    @property
    def codes(self) -> NDArray[Any]:
        """Every sample's uint8 code, or int32 place on the lattice; unpacked anew on each use.

        Spacetime's lattice is that of a unit which divides all its steps.
        """
        return _coding(self).codes()

    def values(self) -> NDArray[np.float64]:
        """The alphabet value q of every sample in input units, plus any outlier's excess."""
        return _coding(self).values()

    def error_variance(self) -> NDArray[np.float64]:
        """What quantizing added to each sample's variance, shaped like `values()`.

        It is right for steps up to about twice the noise. Raises Error for a fixed-rate frame.
        """
        if not on_lattice(self):
            raise InputError(
                "at a fixed rate the error depends on the scene, and has no known variance; "
                "record with a step"
            )
        variances = local_steps(self)
        for index, plane in enumerate(plane_slices(self.shape, self.cfa)):
            variances[plane] = _plane_variance(self, index, variances[plane])
        return variances


def on_lattice(frame: Frame) -> bool:
    """True for any frame with a step, spacetime's included."""
    return frame.codec.bits is None


def is_spacetime(frame: Frame) -> bool:
    return frame.codec.scheme == "spacetime"


class _Spacetime:
    """Reads a spacetime frame, as the borrowed frames of the other codings do."""

    def __init__(self, frame: Frame) -> None:
        self._frame, self._format = frame, native_format(frame.shape, frame.cfa, frame.codec)
        reference = frame.reference.data if frame.reference else b""
        self.borrowed = BorrowedSpacetime(self._format, frame.packed_codes, reference)

    def check(self) -> None:
        if self.borrowed.facts().widest_steps != self._frame.steps:
            raise InputError("the frame is damaged: its steps are not those of its payload")

    def codes(self) -> NDArray[np.int32]:
        return np.rint(self.values() / self.borrowed.facts().unit).astype(np.int32)

    def values(self) -> NDArray[np.float64]:
        return self.read(range(self._frame.shape[0]))

    def read(
        self, rows: range, dtype: DTypeLike = np.float64, threads: int = 0, *, steps: bool = False
    ) -> NDArray[Any]:
        reference = self._frame.reference
        picture = _unpacked(reference, self._format) if reference else None
        return self.borrowed.read(picture, rows, dtype, threads, steps=steps)


@lru_cache(maxsize=2)
def _unpacked(reference: Attachment, frame_format: native.Format) -> NDArray[np.uint16]:
    return BorrowedSpacetime(frame_format, np.empty(0, np.uint8), reference.data).unpack_reference()


def _coding(frame: Frame) -> native.BorrowedFrame | BorrowedLattice | _Spacetime:
    if is_spacetime(frame):
        return _Spacetime(frame)
    return borrow_lattice(frame) if on_lattice(frame) else borrow(frame)


def check_frame(frame: Frame) -> None:
    """Raises Error unless the fields and buffers of a frame from outside agree."""
    _coding(frame).check()


def values_of_rows(
    frame: Frame, start: int, stop: int, dtype: DTypeLike = np.float64, threads: int = 0
) -> NDArray[Any]:
    """`frame.values()[start:stop]`, as float64 or float32. Spacetime reads only their bands."""
    if is_spacetime(frame):
        return _Spacetime(frame).read(range(frame.shape[0])[start:stop], dtype, threads)
    return frame.values()[start:stop].astype(dtype, copy=False)


def spacetime_facts(frame: Frame) -> Facts:
    return _Spacetime(frame).borrowed.facts()


def spacetime_steps(frame: Frame, rows: range) -> NDArray[np.float64]:
    return _Spacetime(frame).read(rows, steps=True)


def band_rows(frame: Frame) -> int:
    """How many of a plane's rows are in each band of a spacetime frame."""
    return BAND_ROWS // 2 if frame.cfa else BAND_ROWS


def has_whole_samples(frame: Frame) -> bool:
    return np.dtype(frame.dtype).kind != "f"


def _plane_variance(frame: Frame, plane: int, steps: NDArray[np.float64]) -> NDArray[np.float64]:
    if is_spacetime(frame):
        whole = spacetime_facts(frame).unit == 1
        states = variance.spacetime_states(steps, whole, frame.run_position)
        return variance.of_spacetime(states, band_rows(frame))
    whole = has_whole_samples(frame) and not frame.bends
    states = variance.state_variance(steps, whole)
    if frame.prior_steps:
        # Under the sqrt curve only the widest step of the frame before is known.
        before = steps if frame.bends else np.array(frame.prior_steps[plane])
        states += variance.state_variance(before, whole)
    return variance.of_lattice(states, frame.codec)


def outliers(frame: Frame) -> tuple[NDArray[np.uint32], NDArray[np.float64]]:
    """Each outlier's offset in the flattened image, and its excess over the window."""
    if on_lattice(frame):
        return np.empty(0, np.uint32), np.empty(0)
    return native.outliers(borrow(frame))


def levels_of(frame: Frame) -> list[Levels]:
    """Each plane's, of a lattice frame."""
    bends = frame.bends or [(0.0, 0)] * len(frame.steps)
    return [Levels(step, *bend) for step, bend in zip(frame.steps, bends, strict=True)]


def local_steps(frame: Frame) -> NDArray[np.float64]:
    """A lattice frame's step at each sample. The state that the sample leaves is within half."""
    if is_spacetime(frame):
        return spacetime_steps(frame, range(frame.shape[0]))
    steps = frame.codes.astype(np.float64) if frame.bends else np.zeros(frame.shape)
    planes = zip(plane_slices(frame.shape, frame.cfa), levels_of(frame), strict=True)
    for plane, (step, growth, knee) in planes:
        steps[plane] = step + growth * np.maximum(2 * (steps[plane] - knee) + 1, 0)
    return steps


def plane_slices(shape: tuple[int, ...], cfa: str | None) -> list[tuple[slice | int, ...]]:
    """For each plane, the index that takes it from an image."""
    everything = slice(None)
    if cfa:
        return [(slice(y, None, 2), slice(x, None, 2)) for y in (0, 1) for x in (0, 1)]
    if len(shape) == 3:
        return [(everything, everything, channel) for channel in range(3)]
    return [(everything, everything)]


def native_format(shape: tuple[int, ...], cfa: str | None, codec: Codec) -> native.Format:
    return native.Format(
        shape=shape,
        mosaic=cfa is not None,
        scheme=SCHEMES.index(codec.scheme),
        curve=CURVES.index(codec.curve),
        bits=codec.bits or 0,
        order=codec.order,
        patch=codec.patch or (0, 0),
        fine_tail=codec.fine_tail,
    )


def borrow(frame: Frame) -> native.BorrowedFrame:
    """Lends a fixed-rate frame's buffers to the C library."""
    return native.BorrowedFrame(
        native_format(frame.shape, frame.cfa, frame.codec),
        windows=frame.windows,
        steps=frame.steps,
        outlier_count=frame.outlier_count,
        clipped_count=frame.clipped,
        run_position=frame.run_position,
        codes=frame.packed_codes,
        outliers=frame.packed_outliers,
        tail=frame.tail,
    )


def borrow_lattice(frame: Frame) -> BorrowedLattice:
    coded = Coded(frame.run_position, frame.prior_steps, frame.packed_codes)
    return BorrowedLattice(
        native_format(frame.shape, frame.cfa, frame.codec), levels_of(frame), coded
    )
