"""Frames as the C library sees them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdcam.native.library import check, ffi, lib, pointer


class Format(NamedTuple):
    shape: tuple[int, ...]
    mosaic: bool
    scheme: int
    curve: int
    bits: int
    order: int
    patch: tuple[int, int]
    fine_tail: bool

    def fields(self) -> dict[str, int]:
        """The initialiser of an sdc_format."""
        planar = lib.SDC_RGB if len(self.shape) == 3 else lib.SDC_GREY
        return {
            "width": self.shape[1],
            "height": self.shape[0],
            "colour": lib.SDC_MOSAIC if self.mosaic else planar,
            "scheme": self.scheme,
            "curve": self.curve,
            "bits": self.bits,
            "order": self.order,
            "patch_width": self.patch[1],
            "patch_height": self.patch[0],
            "fine_tail": self.fine_tail,
        }


class BorrowedFrame:
    """An sdc_frame, at `pointer`, that keeps its buffers alive."""

    def __init__(
        self,
        frame_format: Format,
        *,
        codes: NDArray[np.uint8],
        outliers: NDArray[np.uint8],
        tail: NDArray[np.float64],
        **fields: int | Sequence[Any],
    ) -> None:
        self.shape = frame_format.shape
        self._buffers = {
            "codes": pointer("uint8_t", codes),
            "outliers": pointer("uint8_t", outliers),
            "tail": pointer("double", np.require(tail, np.float64, ["C", "A"])),
        }
        sizes = {"codes_size": codes.size, "outliers_size": outliers.size, "tail_count": tail.size}
        self.pointer = ffi.new(
            "sdc_frame *", {"format": frame_format.fields(), **fields, **self._buffers, **sizes}
        )

    def check(self) -> None:
        check(lib.sdc_frame_check(self.pointer))

    def codes(self) -> NDArray[np.uint8]:
        image = np.empty(self.shape, np.uint8)
        check(lib.sdc_frame_codes(self.pointer, pointer("uint8_t", image), image.size))
        return image

    def values(self) -> NDArray[np.float64]:
        image = np.empty(self.shape, np.float64)
        check(lib.sdc_frame_values(self.pointer, pointer("double", image), image.size))
        return image


def outliers(frame: BorrowedFrame) -> tuple[NDArray[np.uint32], NDArray[np.float64]]:
    count = frame.pointer.outlier_count
    offsets, excess = np.empty(count, np.uint32), np.empty(count, np.float64)
    check(
        lib.sdc_frame_outliers(
            frame.pointer, pointer("uint32_t", offsets), pointer("double", excess), count
        )
    )
    return offsets, excess
