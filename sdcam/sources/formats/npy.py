"""NumPy's .npy files: one image, or a stack of them."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.pixels import check_shape
from sdcam.errors import InputError
from sdcam.sources.base import Shot
from sdcam.sources.formats.samples import check_holds, encodable, read_exactly


def read(path: Path) -> Iterator[Shot]:
    for image in _images(path):
        yield Shot(encodable(image))


def _images(path: Path) -> Iterator[NDArray[Any]]:
    with path.open("rb") as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, by_columns, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, by_columns, dtype = np.lib.format.read_array_header_2_0(file)
        if dtype.kind not in "buif":
            raise InputError(f"it holds {dtype}, not real numbers; save an array of pixels")
        count, frame_shape = _split(shape)
        check_shape(frame_shape)
        check_holds(file, math.prod(shape) * dtype.itemsize)
        if by_columns:
            stack = np.memmap(file, dtype, "r", file.tell(), (count, *frame_shape), order="F")
            yield from (np.array(image, order="C") for image in stack)
        else:
            yield from (read_exactly(file, frame_shape, dtype) for _ in range(count))


def _split(shape: tuple[int, ...]) -> tuple[int, tuple[int, ...]]:
    """The count of frames, and the shape of each."""
    if len(shape) > 2 and shape[-1] == 1:
        return (1, shape[:2]) if len(shape) == 3 else (shape[0], shape[1:-1])
    if len(shape) <= 2 or shape[2:] == (3,):
        return 1, shape
    if len(shape) == 3 and shape[2] in (2, 4):
        raise InputError(
            f"its shape {shape} could be a picture with alpha or very narrow frames; "
            "save one channel or three, or add a last axis of 1 to frames"
        )
    if len(shape) != 3 and shape[3:] != (3,):
        raise InputError(f"its shape is {shape}; save H×W or H×W×3, or a stack of either")
    return shape[0], shape[1:]
