"""What a headerless file does not say about itself."""

import math
import re
from dataclasses import dataclass

from sdcam.codec.options import is_whole
from sdcam.codec.pixels import check_shape
from sdcam.codec.raw import RawFormat
from sdcam.errors import InputError

_COMPRESSED = re.compile(r"(?:(RGGB|BGGR|GRBG|GBRG)|MONO)_PISP_COMP1")
_PACKED_14 = re.compile(r"(?:S(RGGB|BGGR|GRBG|GBRG)|R)14_CSI2P")


@dataclass(frozen=True)
class DumpFormat:
    """One of libcamera's raw formats, including those that the quantizer cannot read in place."""

    cfa: str | None
    depth: int
    packing: str
    """One of "none", "csi2p" and "pisp"."""

    @classmethod
    def parse(cls, name: str) -> "DumpFormat":
        if match := _COMPRESSED.fullmatch(name.upper()):
            return cls(match[1], 16, "pisp")
        if match := _PACKED_14.fullmatch(name.upper()):
            return cls(match[1], 14, "csi2p")
        plain = RawFormat.parse(name)
        return cls(plain.cfa, plain.depth, "csi2p" if plain.packed else "none")

    @property
    def name(self) -> str:
        if self.packing == "pisp":
            return f"{self.cfa or 'MONO'}_PISP_COMP1"
        unpacked = f"S{self.cfa}{self.depth}" if self.cfa else f"R{self.depth}"
        return f"{unpacked}_CSI2P" if self.packing == "csi2p" else unpacked

    def row_bytes(self, width: int) -> int:
        """The least stride."""
        if self.packing == "pisp":
            return -(-width // 8) * 8
        if self.packing == "csi2p" and self.depth == 14:
            return -(-width // 4) * 7
        return RawFormat.parse(self.name).row_bytes(width)


@dataclass(frozen=True)
class RawLayout:
    """Describes dumps. Without a size, it gives other files their mosaic and levels.

    Raises InputError if the fields do not fit together.
    """

    size: tuple[int, int] | None = None
    """Width and height."""
    format: str | None = None
    stride: int | None = None
    bit_depth: int | None = None
    """The sensor's depth, where 16-bit words hold fewer bits at their high end."""
    black_level: float | None = None

    def __post_init__(self) -> None:
        if self.black_level is not None and not math.isfinite(self.black_level):
            raise InputError(f"the black level must be a finite number, not {self.black_level}")
        if self.size is None and (self.stride is not None or self.bit_depth is not None):
            raise InputError("a stride or a bit depth describes a dump; give its --size too")
        sample_format = DumpFormat.parse(self.format) if self.format else None
        if self.size is None:
            return
        if sample_format is None:
            raise InputError("a dump needs its --format as well as its size, such as SBGGR10_CSI2P")
        width, height = self.size
        if not all(is_whole(side) and side > 0 for side in self.size):
            raise InputError(f"a frame cannot be {width}x{height}; give its width and height")
        check_shape((height, width))
        least = sample_format.row_bytes(width)
        if self.stride is not None and self.stride < least:
            raise InputError(
                f"a stride of {self.stride} bytes is too short: "
                f"{width} pixels of {sample_format.name} take at least {least}"
            )
        depths = range(8, 17) if sample_format.depth == 16 else [sample_format.depth]
        if self.bit_depth is not None and self.bit_depth not in depths:
            raise InputError(
                f"{sample_format.name} cannot hold samples of {self.bit_depth} bits; "
                "--bit-depth is for 16-bit formats, and runs from 8 to 16"
            )


def parse_size(text: str) -> tuple[int, int]:
    """Reads WIDTHxHEIGHT."""
    match = re.fullmatch(r"\s*(\d{1,18})\s*[xX×]\s*(\d{1,18})\s*", text)
    if match is None:
        raise InputError(f"cannot read the size {text!r}; write WIDTHxHEIGHT, such as 1920x1080")
    return int(match[1]), int(match[2])
