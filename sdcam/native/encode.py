"""The C quantizer."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdcam.native.frames import Format
from sdcam.native.library import check, ffi, lib, pointer

LAYOUTS: dict[str, int] = {
    "uint8": lib.SDC_LAYOUT_U8,
    "uint16": lib.SDC_LAYOUT_U16,
    "int16": lib.SDC_LAYOUT_S16,
    "float32": lib.SDC_LAYOUT_F32,
    "float64": lib.SDC_LAYOUT_F64,
    "csi2p10": lib.SDC_LAYOUT_CSI2P_10,
    "csi2p12": lib.SDC_LAYOUT_CSI2P_12,
}


class BorrowedImage:
    """An sdc_image, at `pointer`, that keeps its memory alive.

    `memory` is contiguous bytes, or an array whose rows are contiguous and `stride` bytes apart.
    """

    def __init__(self, memory: NDArray[Any], layout: str, stride: int, shift: int = 0) -> None:
        self._memory = memory
        size = memory.nbytes if memory.ndim == 1 else (len(memory) - 1) * stride + memory[0].nbytes
        data = ffi.cast("uint8_t *", memory.__array_interface__["data"][0])
        self.pointer = ffi.new("sdc_image *", [data, size, stride, LAYOUTS[layout], shift])


class Quantized(NamedTuple):
    steps: tuple[float, ...]
    outlier_count: int
    clipped: int
    run_position: int
    packed_codes: NDArray[np.uint8]
    packed_outliers: NDArray[np.uint8]
    tail: NDArray[np.float64]


class Quantizer:
    """An sdc_encoder, for frames of one format."""

    def __init__(self, frame_format: Format) -> None:
        self._format = ffi.new("sdc_format *", frame_format.fields())
        encoder = ffi.new("sdc_encoder **")
        check(lib.sdc_encoder_new(self._format, encoder))
        self._encoder = ffi.gc(encoder[0], lib.sdc_encoder_free)
        self._outliers = np.empty(lib.sdc_outlier_budget(self._format), np.uint8)

    def quantize(self, image: BorrowedImage, windows: Sequence[tuple[float, float]]) -> Quantized:
        codes = np.empty(lib.sdc_codes_size(self._format), np.uint8)
        tail = np.empty(lib.sdc_tail_count(self._format), np.float64)
        frame = ffi.new("sdc_frame *")
        frame.codes, frame.codes_size = pointer("uint8_t", codes), codes.size
        frame.outliers, frame.outliers_size = (
            pointer("uint8_t", self._outliers),
            self._outliers.size,
        )
        frame.tail, frame.tail_count = pointer("double", tail), tail.size
        frame.windows = windows
        check(lib.sdc_encode(self._encoder, image.pointer, frame.windows, frame))
        return Quantized(
            steps=tuple(frame.steps)[: len(windows)],
            outlier_count=frame.outlier_count,
            clipped=frame.clipped_count,
            run_position=frame.run_position,
            packed_codes=codes,
            packed_outliers=self._outliers[: frame.outliers_size].copy(),
            tail=tail,
        )


def sample_plane(
    frame_format: Format, image: BorrowedImage, plane: int, most: int
) -> NDArray[np.float64]:
    """Up to `most` samples spread over a plane; all of them, in order, if it has no more."""
    samples = np.empty(most, np.float64)
    count = ffi.new("size_t *", most)
    c_format = ffi.new("sdc_format *", frame_format.fields())
    check(lib.sdc_sample_plane(c_format, image.pointer, plane, pointer("double", samples), count))
    return samples[: count[0]]
