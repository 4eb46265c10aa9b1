"""The C kernels of co-adding and of the event detector."""

import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdcam.native.encode import BorrowedImage
from sdcam.native.library import check, ffi, lib, pointer

CELL: int = lib.SDC_CELL
SIGMA: int = lib.SDC_SIGMA
PAIRS: int = lib.SDC_PAIRS
MOST_IMAGES_IN_A_SUM = 1 << 16
SIGNED_BIAS = 1 << 15
_BLOB = struct.Struct("8f4I")

Cells = NDArray[np.float32]


class Blob(NamedTuple):
    """An sdc_blob."""

    x: float
    y: float
    strength: float
    peak: float
    novelty: float
    length: float
    width: float
    slope: float
    left: int
    top: int
    right: int
    bottom: int


def add_image(image: BorrowedImage, shape: tuple[int, ...], sums: NDArray[np.uint32]) -> None:
    """For RGB, `sums` is height × 3 × width."""
    check(lib.sdc_add_image(_format(shape), image.pointer, pointer("uint32_t", sums)))


def bin_image(image: BorrowedImage, shape: tuple[int, ...]) -> Cells:
    cells = np.empty((shape[0] // CELL, shape[1] // CELL), np.float32)
    check(lib.sdc_bin_image(_format(shape), image.pointer, pointer("float", cells)))
    return cells


def score_cells(
    cells: Cells, means: Cells, variances: Cells, scores: NDArray[np.int16], **settings: float
) -> None:
    """`settings` are the numbers of an sdc_history."""
    arrays = {"means": pointer("float", means), "variances": pointer("float", variances)}
    history = ffi.new("sdc_history *", arrays | settings)
    lib.sdc_score_cells(history, pointer("float", cells), cells.size, pointer("int16_t", scores))


def predict_cells(padded: Cells, margin: int, pairs: NDArray[Any], weights: NDArray[Any]) -> Cells:
    """For each cell inside the margin, the weighted sum of those at plus and minus each of PAIRS
    offsets, which are rows and columns within that margin."""
    stride, predicted = padded.shape[1], np.empty_like(padded)
    first = margin * (stride + 1)
    lib.sdc_predict_cells(
        pointer("float", padded) + first,
        padded.size - 2 * first,
        (pairs @ (stride, 1)).tolist(),
        weights.tolist(),
        pointer("float", predicted) + first,
    )
    return predicted[margin:-margin, margin:-margin]


def find_blobs(
    scores: NDArray[np.int16], before: NDArray[np.int16], threshold: float, most: int
) -> list[Blob]:
    """The strongest first."""
    blobs, count = ffi.new("sdc_blob[]", most), ffi.new("size_t *", most)
    height, width = scores.shape
    both = (pointer("int16_t", scores), pointer("int16_t", before))
    check(lib.sdc_find_blobs(*both, width, height, threshold, blobs, count))
    return list(map(Blob._make, _BLOB.iter_unpack(ffi.buffer(blobs, count[0] * _BLOB.size))))


def _format(shape: tuple[int, ...]) -> Any:
    image_format = ffi.new("sdc_format *")
    lib.sdc_format_default(image_format, shape[1], shape[0])
    image_format.colour = lib.SDC_RGB if len(shape) == 3 else lib.SDC_GREY
    return image_format
