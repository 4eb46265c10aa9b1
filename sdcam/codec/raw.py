"""A sensor's buffer as it lies in memory."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.frame import native_format
from sdcam.codec.options import Codec, is_whole
from sdcam.codec.packings import expand_pisp, luma, unpack_csi2p_14
from sdcam.errors import InputError
from sdcam.native.encode import BorrowedImage, sample_plane

_FORMAT_NAME = re.compile(r"(?:S(RGGB|BGGR|GRBG|GBRG)|R)(?:(8|10|12|14|16)|(10|12|14)_CSI2P)")
_COMPRESSED_NAME = re.compile(r"(?:(RGGB|BGGR|GRBG|GBRG)|MONO)_PISP_COMP1")
_LARGEST_PAGE = 16384


@dataclass(frozen=True)
class RawFormat:
    """One of libcamera's raw formats."""

    cfa: str | None
    depth: int
    packing: str
    """One of "none", "csi2p", "pisp" (a Pi 5's lossy compression) and "yuv" (a USB camera's)."""

    @classmethod
    def parse(cls, name: str) -> "RawFormat":
        if match := _COMPRESSED_NAME.fullmatch(str(name).upper()):
            return cls(match[1], 16, "pisp")
        if str(name).upper() == "YUYV":
            return cls(None, 8, "yuv")
        if match := _FORMAT_NAME.fullmatch(str(name).upper()):
            return cls(match[1], int(match[2] or match[3]), "csi2p" if match[3] else "none")
        raise InputError(
            f"unknown raw format {name!r}; use libcamera's name, such as SBGGR10_CSI2P, "
            "SRGGB12, SGRBG8, SBGGR16 or, for a mono sensor, R10; ffmpeg's gray is R8"
        )

    @property
    def name(self) -> str:
        if self.packing == "yuv":
            return "YUYV"
        if self.packing == "pisp":
            return f"{self.cfa or 'MONO'}_PISP_COMP1"
        unpacked = f"S{self.cfa}{self.depth}" if self.cfa else f"R{self.depth}"
        return f"{unpacked}_CSI2P" if self.packed else unpacked

    @property
    def packed(self) -> bool:
        return self.packing == "csi2p"

    @property
    def in_place(self) -> bool:
        """Whether the quantizer reads it as it lies. Other formats are expanded first."""
        return self.packing == "none" or self.depth in (10, 12)

    @property
    def dtype(self) -> str:
        return "uint8" if self.depth == 8 else "uint16"

    def row_bytes(self, width: int) -> int:
        """The least stride."""
        if self.packing == "none":
            return width if self.depth == 8 else 2 * width
        pixels, size = {8: (2, 4), 10: (4, 5), 12: (2, 3), 14: (4, 7), 16: (8, 8)}[self.depth]
        return -(-width // pixels) * size


def padded_strides(least: int) -> list[int]:
    """A Pi 4 pads rows to 32 bytes, and a Pi 5 to 64."""
    return sorted({-(-least // unit) * unit for unit in (32, 64)} - {least})


@dataclass(frozen=True, eq=False)
class RawBuffer:
    """Lends a sensor's buffer to `encode`, which reads it in place.

    `data` is any contiguous buffer, `size` is (width, height), and `format` is libcamera's name
    for it, which also gives the mosaic. `stride` is in bytes; a padded buffer needs it, unless it
    is an array with a row for each row of the frame. Give `bit_depth` for 16-bit words that hold
    fewer bits at their high end, as a Pi 5 delivers them: the frame is then in the sensor's own
    units. Raises InputError if these do not fit together.
    """

    data: Any = field(repr=False)
    size: tuple[int, int]
    format: str
    stride: int | None = None
    bit_depth: int | None = None

    def __post_init__(self) -> None:
        width, height = self.size
        if not all(is_whole(side) and side > 0 for side in self.size):
            raise InputError(f"a raw frame cannot be {width}x{height}; give its width and height")
        layout = RawFormat.parse(self.format)
        least = layout.row_bytes(width)
        if row_stride(self) < least:
            raise InputError(
                f"a stride of {self.stride} bytes is too short: "
                f"{width} pixels of {self.format} take at least {least}"
            )
        needed = row_stride(self) * (height - 1) + least
        if raw_bytes(self).size < needed:
            raise InputError(
                f"the buffer holds {raw_bytes(self).size} bytes, but {width}x{height} "
                f"{self.format} needs {needed}; check the size, format and stride"
            )
        if self.stride is None and (stride := _unstated_stride(self)):
            raise InputError(
                f"the buffer's length suggests rows padded to {stride} bytes; give "
                f"stride={stride}, or stride={least} if they are not padded"
            )
        depths = range(8, 17) if layout.depth == 16 else [layout.depth]
        if self.bit_depth is not None and self.bit_depth not in depths:
            raise InputError(f"{self.format} cannot hold samples of {self.bit_depth} bits")


def row_stride(raw: RawBuffer) -> int:
    if raw.stride is not None:
        return raw.stride
    width, height = raw.size
    least = RawFormat.parse(raw.format).row_bytes(width)
    shape: tuple[int, ...] = getattr(raw.data, "shape", ())
    if len(shape) == 2 and shape[0] == height:
        return max(least, raw_bytes(raw).size // height)
    return least


def _unstated_stride(raw: RawBuffer) -> int | None:
    """A wider stride that would explain the buffer's length, which may be whole pages."""
    length, stride, height = raw_bytes(raw).size, row_stride(raw), raw.size[1]
    if height == 1 or length == stride * height:
        return None
    if length % height == 0 and length // height < 2 * stride:
        return length // height
    for padded in padded_strides(stride):
        if padded * (height - 1) + stride <= length < padded * height + _LARGEST_PAGE:
            return padded
    return None


def raw_bytes(raw: RawBuffer) -> NDArray[np.uint8]:
    try:
        return np.frombuffer(raw.data, np.uint8)
    except (TypeError, ValueError, BufferError) as error:
        raise InputError("raw data must be bytes or a contiguous array") from error


def borrow_raw(raw: RawBuffer) -> BorrowedImage:
    layout = RawFormat.parse(raw.format)
    shift = layout.depth - (raw.bit_depth or layout.depth)
    if layout.in_place:
        name = f"csi2p{layout.depth}" if layout.packed else layout.dtype
        return BorrowedImage(raw_bytes(raw), name, row_stride(raw), shift)
    width, height = raw.size
    shape = (height, layout.row_bytes(width))
    rows = np.ndarray(shape, np.uint8, raw_bytes(raw), strides=(row_stride(raw), 1))
    expand = {"csi2p": unpack_csi2p_14, "pisp": expand_pisp, "yuv": luma}[layout.packing]
    words = np.ascontiguousarray(expand(rows, width))
    return BorrowedImage(words, layout.dtype, words.strides[0], shift)


def unpack(raw: RawBuffer) -> NDArray[Any]:
    """A raw buffer's samples, as the quantizer reads them."""
    width, height = raw.size
    one_plane = native_format((height, width), None, Codec())
    samples = sample_plane(one_plane, borrow_raw(raw), 0, width * height)
    return samples.astype(RawFormat.parse(raw.format).dtype).reshape(height, width)
