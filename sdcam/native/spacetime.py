"""The C spacetime encoder, and its frames."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sdcam.native.encode import BorrowedImage
from sdcam.native.frames import Format
from sdcam.native.library import check, ffi, lib, pointer
from sdcam.native.noise import Profile

BAND_ROWS: int = lib.SDC_BAND_ROWS


class Facts(NamedTuple):
    """An sdc_spacetime_facts."""

    unit: float
    finest_steps: tuple[float, ...]
    widest_steps: tuple[float, ...]
    debts_before: tuple[float, ...]
    debts_after: tuple[float, ...]


def _inspect(frame: Any) -> Facts:
    facts = ffi.new("sdc_spacetime_facts *")
    check(lib.sdc_spacetime_inspect(frame, facts))
    planes = {lib.SDC_GREY: 1, lib.SDC_RGB: 3, lib.SDC_MOSAIC: 4}[frame.format.colour]
    each = (facts.finest_steps, facts.widest_steps, facts.debts_before, facts.debts_after)
    return Facts(facts.unit, *(tuple(numbers[0:planes]) for numbers in each))


class Coded(NamedTuple):
    run_position: int
    facts: Facts
    payload: NDArray[np.uint8]
    reference: bytes | None
    """The same object for as long as the reference stays the same."""


class SpacetimeCoder:
    """An sdc_spacetime_encoder, for frames of one format. 0 threads means every core."""

    def __init__(self, frame_format: Format, threads: int) -> None:
        c_format = ffi.new("sdc_format *", frame_format.fields())
        encoder = ffi.new("sdc_spacetime_encoder **")
        check(lib.sdc_spacetime_encoder_new(c_format, threads, encoder))
        self._encoder = ffi.gc(encoder[0], lib.sdc_spacetime_encoder_free)
        self._frame = ffi.new("sdc_spacetime_frame *")
        self._reference, self._reference_number = b"", 0

    def encode(
        self,
        image: BorrowedImage,
        steps: Sequence[Profile],
        noises: Sequence[Profile],
        *,
        trial: bool,
    ) -> int:
        """Returns the payload's size. A trial that is not taken leaves the run as it was."""
        profiles = ([(len(each.levels), *each) for each in given] for given in (steps, noises))
        check(lib.sdc_spacetime_encode(self._encoder, image.pointer, *profiles, trial, self._frame))
        return int(self._frame.size)

    def take(self) -> Coded:
        frame = self._frame
        payload = np.empty(frame.size, np.uint8)
        frame.payload = lent = pointer("uint8_t", payload)
        check(lib.sdc_spacetime_take(self._encoder, lent, payload.size))
        if frame.reference and frame.reference_number != self._reference_number:
            self._reference = bytes(ffi.buffer(frame.reference, frame.reference_size))
            self._reference_number = frame.reference_number
        reference = self._reference if frame.reference else None
        return Coded(frame.run_position, _inspect(frame), payload, reference)

    def restart(self) -> None:
        lib.sdc_spacetime_restart(self._encoder)


class BorrowedSpacetime:
    """An sdc_spacetime_frame that keeps its buffers alive."""

    def __init__(self, frame_format: Format, payload: NDArray[np.uint8], reference: bytes) -> None:
        self._shape = frame_format.shape
        self._buffers = pointer("uint8_t", payload), ffi.from_buffer("uint8_t[]", reference)
        fields = [frame_format.fields(), 0, self._buffers[0], payload.size]
        self._frame = ffi.new("sdc_spacetime_frame *", [*fields, self._buffers[1], len(reference)])

    def facts(self) -> Facts:
        return _inspect(self._frame)

    def unpack_reference(self) -> NDArray[np.uint16]:
        size = lib.sdc_spacetime_picture_size(ffi.addressof(self._frame.format))
        picture = np.empty(size, np.uint16)
        check(lib.sdc_spacetime_unpack(self._frame, 0, pointer("uint16_t", picture), size))
        return picture

    def read(
        self,
        picture: NDArray[np.uint16] | None,
        rows: range,
        dtype: DTypeLike,
        threads: int,
        *,
        steps: bool = False,
    ) -> NDArray[Any]:
        """The values of consecutive rows as float32 or float64, or their steps as float64."""
        image = np.empty((len(rows), *self._shape[1:]), dtype)
        values = lib.SDC_VALUES_F32 if image.dtype == np.float32 else lib.SDC_VALUES_F64
        request = [lib.SDC_STEPS_F64 if steps else values, rows.start, rows.stop, threads]
        if image.size:
            status = lib.sdc_spacetime_read(
                self._frame,
                ffi.NULL if picture is None else pointer("uint16_t", picture),
                ffi.new("sdc_spacetime_request *", request),
                ffi.from_buffer(image),
                image.size,
            )
            check(status)
        return image
