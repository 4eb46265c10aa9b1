"""Arrays with no camera behind them: NumPy's .npy, and DICOM through pydicom."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.metadata import Metadata
from sdcam.codec.pixels import check_shape
from sdcam.common.libraries import require
from sdcam.errors import InputError
from sdcam.sources.base import Shot
from sdcam.sources.formats.samples import (
    Choices,
    Loss,
    Reading,
    check_holds,
    encodable,
    read_exactly,
)


def read_npy(path: Path, _choices: Choices) -> Reading:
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
        images: Iterator[NDArray[Any]]
        if by_columns:
            stack = np.memmap(file, dtype, "r", file.tell(), (count, *frame_shape), order="F")
            images = (np.array(image, order="C") for image in stack)
        else:
            images = (read_exactly(file, frame_shape, dtype) for _ in range(count))
        original = {"kind": "NumPy", "sample_type": dtype.str, "array_shape": list(shape)}
        for image in images:
            yield Shot(encodable(image), metadata=Metadata(original=original))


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


def read_dicom(path: Path, _choices: Choices) -> Reading:
    """The stored values, without the rescale slope and intercept, and nothing of the patient."""
    pydicom = require("pydicom", package="pydicom>=3", extra="dicom", purpose="reading DICOM")
    dataset = pydicom.dcmread(path, stop_before_pixels=True)
    if "Rows" not in dataset:
        raise InputError("this DICOM file holds no image")
    check_shape((dataset.Rows, dataset.Columns))
    yield Loss("its DICOM tags")
    for stored in pydicom.pixels.iter_pixels(path):
        if dataset.PhotometricInterpretation == "PALETTE COLOR":
            image = pydicom.pixels.apply_color_lut(stored, pydicom.dcmread(path))[..., :3]
            yield Shot(image, metadata=Metadata(linear=False))
        else:
            yield _dicom_shot(stored, dataset)


def _dicom_shot(image: NDArray[Any], dataset: Any) -> Shot:
    white = (1 << dataset.BitsStored) - 1 if image.dtype.kind == "u" else None
    if dataset.PhotometricInterpretation == "MONOCHROME1" and image.dtype.kind in "ui":
        image = np.invert(image) if white is None else white - image
    linear = False if image.ndim == 3 else None
    return Shot(encodable(image), metadata=Metadata(white_level=white, linear=linear))
