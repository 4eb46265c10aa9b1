"""DICOM, through pydicom. Only the pixels are recorded, and nothing about the patient."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.metadata import Metadata
from sdcam.codec.pixels import check_shape
from sdcam.errors import InputError
from sdcam.extras import require
from sdcam.sources.base import Shot
from sdcam.sources.formats.samples import encodable


def read(path: Path) -> Iterator[Shot]:
    """Frames hold the stored values, without the rescale slope and intercept."""
    pydicom = require("pydicom", package="pydicom>=3", extra="dicom", purpose="reading DICOM")
    dataset = pydicom.dcmread(path, stop_before_pixels=True)
    if "Rows" not in dataset:
        raise InputError("this DICOM file holds no image")
    check_shape((dataset.Rows, dataset.Columns))
    for stored in pydicom.pixels.iter_pixels(path):
        if dataset.PhotometricInterpretation == "PALETTE COLOR":
            image = pydicom.pixels.apply_color_lut(stored, pydicom.dcmread(path))[..., :3]
            yield Shot(image, metadata=Metadata(linear=False))
        else:
            yield _shot(stored, dataset)


def _shot(image: NDArray[Any], dataset: Any) -> Shot:
    white = (1 << dataset.BitsStored) - 1 if image.dtype.kind == "u" else None
    if dataset.PhotometricInterpretation == "MONOCHROME1" and image.dtype.kind in "ui":
        image = np.invert(image) if white is None else white - image
    linear = False if image.ndim == 3 else None
    return Shot(encodable(image), metadata=Metadata(white_level=white, linear=linear))
