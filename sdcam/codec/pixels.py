"""Checks an array or a raw buffer, and lends it to the quantizer."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdcam.codec.frame import native_format, plane_slices
from sdcam.codec.options import CFAS, Codec, Window, check_choice
from sdcam.codec.raw import RawBuffer, RawFormat, borrow_raw
from sdcam.errors import InputError
from sdcam.native.encode import BorrowedImage, sample_plane
from sdcam.native.library import MAX_SAMPLES, MAX_SIDE
from sdcam.native.noise import Noise, NoiseMeter

_FULL_RANGES = {"uint8": (0.0, 255.0), "uint16": (0.0, 65535.0), "int16": (-32768.0, 32767.0)}
_SAMPLE_TYPES = {
    "u1": "uint8",
    "u2": "uint16",
    "i2": "int16",
    "f2": "float32",
    "f4": "float32",
    "f8": "float64",
}


@dataclass(frozen=True, eq=False)
class Pixels:
    shape: tuple[int, ...]
    cfa: str | None
    dtype: str
    full_range: Window
    """What the sample type or the sensor can hold; 0 to 1 for floats."""
    borrowed: BorrowedImage
    neighbour: BorrowedImage | None = None
    """Another image of the stream. What the two have in common is not noise."""

    @property
    def kind(self) -> tuple[object, ...]:
        """What the images of one stream share."""
        return self.shape, self.cfa, self.dtype

    @property
    def whole_numbers(self) -> bool:
        return self.dtype in _FULL_RANGES

    @property
    def plane_count(self) -> int:
        return len(plane_slices(self.shape, self.cfa))

    def sample(self, plane: int, most: int | None = None) -> NDArray[np.float64]:
        """Up to `most` samples spread over a plane, or all of them."""
        geometry = native_format(self.shape, self.cfa, Codec())
        rows, columns = ((side + 1) // 2 if self.cfa else side for side in self.shape[:2])
        return sample_plane(
            geometry, self.borrowed, plane, min(most or MAX_SAMPLES, rows * columns)
        )

    def noise(self) -> list[Noise]:
        """Each plane's, from this image and any neighbour."""
        return self.noise_meter().add(self.borrowed)

    def noise_meter(self) -> NoiseMeter:
        """For a stream of images like this one."""
        meter = NoiseMeter(native_format(self.shape, self.cfa, Codec()), self.plane_count)
        if self.neighbour:
            meter.add(self.neighbour)
        return meter


def checked_cfa(cfa: str | None) -> str | None:
    if cfa is None:
        return None
    check_choice("cfa", cfa.upper() if isinstance(cfa, str) else cfa, CFAS)
    return cfa.upper()


def check_shape(shape: tuple[int, ...], cfa: str | None = None) -> None:
    """Raises InputError unless an image of this shape can be encoded."""
    if len(shape) != 2 and shape[2:] != (3,):
        hint = "; a single signal is a column, signal[:, None]" if len(shape) == 1 else ""
        raise InputError(f"an image must be H×W or H×W×3, not of shape {shape}{hint}")
    if cfa and len(shape) == 3:
        raise InputError("a mosaic has one sample a pixel; omit cfa for an RGB image")
    if min(shape) < 1:
        raise InputError(f"the image is empty: its shape is {shape}")
    if max(shape) > MAX_SIDE or math.prod(shape) > MAX_SAMPLES:
        raise InputError(
            f"an image of {shape[1]}x{shape[0]} is too large: "
            f"the limits are {MAX_SIDE:,} a side and {MAX_SAMPLES:,} samples"
        )


def lend(image: ArrayLike | RawBuffer, cfa: str | None) -> Pixels:
    return _lend_raw(image, cfa) if isinstance(image, RawBuffer) else _lend_array(image, cfa)


def _lend_raw(raw: RawBuffer, cfa: str | None) -> Pixels:
    layout = RawFormat.parse(raw.format)
    if cfa not in (None, layout.cfa):
        raise InputError(f"the format {raw.format} is no {cfa} mosaic; omit cfa")
    shape = (int(raw.size[1]), int(raw.size[0]))
    check_shape(shape)
    full_range = (0.0, 2.0 ** (raw.bit_depth or layout.depth) - 1)
    return Pixels(shape, layout.cfa, layout.dtype, full_range, borrow_raw(raw))


def _lend_array(image: ArrayLike, cfa: str | None) -> Pixels:
    try:
        array = np.asarray(image)
    except (TypeError, ValueError) as error:
        raise InputError(f"the image is not a rectangular array: {error}") from error
    dtype = _SAMPLE_TYPES.get(f"{array.dtype.kind}{array.dtype.itemsize}")
    if dtype is None:
        raise InputError(
            f"cannot encode samples of type {array.dtype}; "
            "convert the image to uint8, uint16, int16 or float"
        )
    check_shape(array.shape, cfa)
    row = array[0]
    if array.dtype != dtype or not row.flags.c_contiguous or array.strides[0] < row.nbytes:
        array = np.array(array, dtype, order="C")
    borrowed = BorrowedImage(array, dtype, array.strides[0])
    return Pixels(array.shape, cfa, dtype, _FULL_RANGES.get(dtype, (0.0, 1.0)), borrowed)
