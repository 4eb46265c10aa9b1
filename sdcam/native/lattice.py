"""The C lattice: its encoder, and its frames."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdcam.native.encode import BorrowedImage
from sdcam.native.frames import Format
from sdcam.native.library import check, ffi, lib, pointer


class Levels(NamedTuple):
    """Place k stands for step·k + growth·max(k − knee, 0)²."""

    step: float
    growth: float = 0.0
    knee: int = 0


class Coded(NamedTuple):
    run_position: int
    prior_steps: tuple[float, ...]
    payload: NDArray[np.uint8]


class LatticeCoder:
    """An sdc_lattice_encoder, for frames of one format."""

    def __init__(self, frame_format: Format) -> None:
        c_format = ffi.new("sdc_format *", frame_format.fields())
        encoder = ffi.new("sdc_lattice_encoder **")
        check(lib.sdc_lattice_encoder_new(c_format, encoder))
        self._encoder = ffi.gc(encoder[0], lib.sdc_lattice_encoder_free)
        self._frame = ffi.new("sdc_lattice_frame *")
        self._planes = 0
        self.least_size: int = lib.sdc_lattice_least_size(c_format)

    def encode(self, image: BorrowedImage, levels: Sequence[Levels], *, trial: bool) -> int:
        """Returns the payload's size. A trial that is not taken leaves a temporal run as it was."""
        frame, self._planes = self._frame, len(levels)
        frame.levels = levels
        check(lib.sdc_lattice_encode(self._encoder, image.pointer, frame.levels, trial, frame))
        return int(frame.size)

    def take(self) -> Coded:
        frame = self._frame
        payload = np.empty(frame.size, np.uint8)
        check(lib.sdc_lattice_take(self._encoder, pointer("uint8_t", payload), payload.size))
        return Coded(frame.run_position, tuple(frame.prior_steps)[: self._planes], payload)


class BorrowedLattice:
    """An sdc_lattice_frame, at `pointer`, that keeps its payload alive."""

    def __init__(self, frame_format: Format, levels: Sequence[Levels], coded: Coded) -> None:
        self.shape = frame_format.shape
        self._payload = pointer("uint8_t", coded.payload)
        fields = {"format": frame_format.fields(), "levels": levels, "size": coded.payload.size}
        self.pointer = ffi.new(
            "sdc_lattice_frame *", coded._asdict() | fields | {"payload": self._payload}
        )

    def check(self) -> None:
        check(lib.sdc_lattice_check(self.pointer))

    def codes(self) -> NDArray[np.int32]:
        image = np.empty(self.shape, np.int32)
        check(lib.sdc_lattice_codes(self.pointer, pointer("int32_t", image), image.size))
        return image

    def values(self) -> NDArray[np.float64]:
        image = np.empty(self.shape, np.float64)
        check(lib.sdc_lattice_values(self.pointer, pointer("double", image), image.size))
        return image
