"""A sensor's buffer as it lies in memory."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.frame import native_format
from sdcam.codec.options import Codec, is_whole
from sdcam.errors import InputError
from sdcam.native.encode import BorrowedImage, sample_plane

_FORMAT_NAME = re.compile(r"(?:S(RGGB|BGGR|GRBG|GBRG)|R)(?:(8|10|12|14|16)|(10|12)_CSI2P)")


@dataclass(frozen=True)
class RawFormat:
    """One of libcamera's lossless raw formats."""

    cfa: str | None
    depth: int
    packed: bool

    @classmethod
    def parse(cls, name: str) -> "RawFormat":
        match = _FORMAT_NAME.fullmatch(str(name).upper())
        if match is None:
            raise InputError(
                f"unknown raw format {name!r}; use libcamera's name, such as SBGGR10_CSI2P, "
                "SRGGB12, SGRBG8, SBGGR16 or, for a mono sensor, R10"
            )
        return cls(cfa=match[1], depth=int(match[2] or match[3]), packed=match[3] is not None)

    @property
    def dtype(self) -> str:
        return "uint8" if self.depth == 8 else "uint16"

    def row_bytes(self, width: int) -> int:
        """The least stride."""
        if not self.packed:
            return width if self.depth == 8 else 2 * width
        return -(-width // 4) * 5 if self.depth == 10 else -(-width // 2) * 3


@dataclass(frozen=True, eq=False)
class RawBuffer:
    """Lends a sensor's buffer to `encode`, which reads it in place.

    `data` is any contiguous buffer, `size` is (width, height), and `format` is libcamera's name
    for it, which also gives the mosaic. `stride` is in bytes and defaults to no padding. Give
    `bit_depth` for 16-bit words that hold fewer bits at their high end, as a Pi 5 delivers them:
    the frame is then in the sensor's own units. Raises InputError if these do not fit together.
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
        depths = range(8, 17) if layout.depth == 16 else [layout.depth]
        if self.bit_depth is not None and self.bit_depth not in depths:
            raise InputError(f"{self.format} cannot hold samples of {self.bit_depth} bits")


def row_stride(raw: RawBuffer) -> int:
    if raw.stride is None:
        return RawFormat.parse(raw.format).row_bytes(raw.size[0])
    return raw.stride


def raw_bytes(raw: RawBuffer) -> NDArray[np.uint8]:
    try:
        return np.frombuffer(raw.data, np.uint8)
    except (TypeError, ValueError, BufferError) as error:
        raise InputError("raw data must be bytes or a contiguous array") from error


def borrow_raw(raw: RawBuffer) -> BorrowedImage:
    layout = RawFormat.parse(raw.format)
    name = f"csi2p{layout.depth}" if layout.packed else layout.dtype
    shift = layout.depth - (raw.bit_depth or layout.depth)
    return BorrowedImage(raw_bytes(raw), name, row_stride(raw), shift)


def unpack(raw: RawBuffer) -> NDArray[Any]:
    """A raw buffer's samples, as the quantizer reads them."""
    width, height = raw.size
    one_plane = native_format((height, width), None, Codec())
    samples = sample_plane(one_plane, borrow_raw(raw), 0, width * height)
    return samples.astype(RawFormat.parse(raw.format).dtype).reshape(height, width)
