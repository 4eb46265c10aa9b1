"""Frames end to end with no header, as rpicam-raw writes them, and the flags that describe them."""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.metadata import Metadata
from sdcam.codec.options import is_whole
from sdcam.codec.pixels import check_shape
from sdcam.codec.raw import RawBuffer, RawFormat, padded_strides, unpack
from sdcam.common import values
from sdcam.common.options import option
from sdcam.errors import InputError
from sdcam.sources.base import Shot
from sdcam.sources.formats.samples import Choices, read_exactly

_ROWS_SAMPLED = 64
# The sensor's name, width, height, padding on the right, Bayer order and sample format.
_BROADCOM_HEADER = struct.Struct("<176x32s3H30x2B")
_BROADCOM_SAMPLES_START = 32768
_BROADCOM_ORDERS = ("RGGB", "GBRG", "BGGR", "GRBG")
_BROADCOM_FORMATS = {2: "8", 3: "10_CSI2P", 4: "12_CSI2P", 5: "14_CSI2P", 6: "16"}
# As parts of the range. The HQ camera first called itself testc.
_BROADCOM_BLACKS = {b"ov5647": 1 / 64, b"imx219": 1 / 16, b"imx477": 1 / 16, b"testc": 1 / 16}
# Only for hints: a dump may have any size.
_PI_SENSOR_MODES = (
    (640, 480),
    (1296, 972),
    (1332, 990),
    (1456, 1088),
    (1536, 864),
    (1640, 1232),
    (1920, 1080),
    (2028, 1080),
    (2028, 1520),
    (2304, 1296),
    (2592, 1944),
    (3280, 2464),
    (4056, 2160),
    (4056, 3040),
    (4608, 2592),
)
_PACKINGS = ((10, "csi2p"), (12, "csi2p"), (16, "none"), (16, "pisp"), (8, "none"))


@dataclass(frozen=True)
class RawLayout(Choices):
    """Describes dumps. Without a size, it gives other files their mosaic and levels.

    Raises InputError if the fields do not fit together.
    """

    size: tuple[int, int] | None = option(
        "--size WxH", values.size, "a headerless dump's width and height"
    )
    format: str | None = option(
        "--format NAME",
        values.text,
        "libcamera's name for it, such as `SBGGR10_CSI2P`, `R8` or `BGGR_PISP_COMP1`; "
        "without a size, it gives an array or a grey picture its mosaic and depth",
    )
    stride: int | None = option(
        "--stride BYTES", values.count, "from row to row, if rows are padded"
    )
    bit_depth: int | None = option(
        "--bit-depth N", values.whole(8, 16), "the sensor's depth, in a Pi 5's 16-bit dump"
    )
    black_level: float | None = option(
        "--black-level COUNTS", values.number, "the level of no light"
    )

    def __post_init__(self) -> None:
        if self.black_level is not None and not math.isfinite(self.black_level):
            raise InputError(f"the black level must be a finite number, not {self.black_level}")
        if self.size is None and (self.stride is not None or self.bit_depth is not None):
            raise InputError("a stride or a bit depth describes a dump; give its --size too")
        sample_format = RawFormat.parse(self.format) if self.format else None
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
        if self.byte_order == "big" and (sample_format.packing != "none" or least == width):
            raise InputError(f"{sample_format.name} has no 16-bit words; omit --byte-order")
        depths = range(8, 17) if sample_format.depth == 16 else [sample_format.depth]
        if self.bit_depth is not None and self.bit_depth not in depths:
            raise InputError(
                f"{sample_format.name} cannot hold samples of {self.bit_depth} bits; "
                "--bit-depth is for 16-bit formats, and runs from 8 to 16"
            )

    def with_black_level(self, shot: Shot) -> Shot:
        black, white = self.black_level, shot.metadata.white_level
        if black is None:
            return shot
        if white is not None and black >= white:
            raise InputError(
                f"a black level of {black:g} is not below its white level of {white:g}; "
                "give it in the frame's own counts"
            )
        levels = (black, black, black, black)
        return replace(shot, metadata=replace(shot.metadata, black_levels=levels, linear=True))


class UndescribedDumpError(InputError):
    """A file can only be read as a dump, and its size and format were not given."""


class DumpReader:
    """Reads dumps of one layout, a frame at a time."""

    def __init__(self, layout: RawLayout) -> None:
        if layout.size is None or layout.format is None:
            raise UndescribedDumpError(
                "a dump has no header; describe it, as in --size 1920x1080 --format SBGGR10_CSI2P"
            )
        self._layout = layout
        self._width, self._height = layout.size
        self._format = RawFormat.parse(layout.format)
        self._stride = layout.stride or self._format.row_bytes(self._width)
        self.shape = (self._height, self._stride)
        """Of a frame's bytes."""
        depth = layout.bit_depth or self._format.depth
        self._metadata = Metadata(white_level=2.0**depth - 1, linear=self._format.packing != "yuv")

    def count(self, path: Path) -> int:
        """The frames in a file. Raises InputError if its length does not fit the layout."""
        length = path.stat().st_size
        frames, rest = divmod(length, self._stride * self._height)
        if rest or not frames:
            advice = ""
            if frames:
                whole = length - rest
                advice = f"; if the dump was cut short, keep its first {whole} bytes (head -c)"
            raise InputError(self.explain(length) + advice)
        return frames

    def explain(self, length: int) -> str:
        return _explain_length(length, (self._width, self._height), self._format, self._stride)

    def read(self, path: Path) -> Iterator[Shot]:
        frames = self.count(path)
        head = np.fromfile(path, np.uint8, (self._stride + 64) * _ROWS_SAMPLED)
        self.refuse_padding(head, path.stat().st_size)
        with path.open("rb") as file:
            for index in range(frames):
                yield self.frame(read_exactly(file, self.shape, np.dtype(np.uint8)), index == 0)

    def frame(self, rows: NDArray[np.uint8], check: bool) -> Shot:
        """As `shot`, but from bytes in the dump's own order, which it may swap in place."""
        if self._layout.byte_order == "big":
            words = rows[:, : 2 * self._width]
            words[:, ::2], words[:, 1::2] = words[:, 1::2].copy(), words[:, ::2].copy()
        if check:
            self._check_depth(rows)
        return self.shot(rows)

    def shot(self, rows: NDArray[np.uint8]) -> Shot:
        """One frame from its bytes, of shape (height, stride)."""
        size = (self._width, self._height)
        raw = RawBuffer(rows, size, self._format.name, rows.shape[1], self._layout.bit_depth)
        image = raw if self._format.in_place else unpack(raw)
        return Shot(image, self._format.cfa, self._metadata)

    def _check_depth(self, rows: NDArray[np.uint8]) -> None:
        depth = self._format.depth
        if self._format.packing != "none" or depth in (8, 16):
            return
        high_bytes = rows[:, 1 : 2 * self._width : 2]
        if high_bytes.max() >> (depth - 8):
            wide = RawFormat(self._format.cfa, 16, "none").name
            raise InputError(
                f"its samples do not fit the {depth} bits of {self._format.name}; check the "
                f"format, or for a Pi 5 dump use --format {wide} --bit-depth {depth}"
            )

    def refuse_padding(self, start: NDArray[np.uint8], length: int = 0) -> None:
        """Judges by the first bytes, as padded frames can add up to whole unpadded ones."""
        for stride in padded_strides(self._stride):
            head = start[: stride * min(self._height, _ROWS_SAMPLED)]
            if self._layout.stride or length % (stride * self._height) or head.size < 8 * stride:
                continue
            if _roughness(head, stride) < 0.7 * _roughness(head, self._stride):
                raise InputError(
                    f"its rows look padded to {stride} bytes; pass --stride {stride}, "
                    f"or --stride {self._stride} if they are not"
                )


def read_broadcom(block: bytes, layout: RawLayout, exif: Metadata) -> Shot:
    """The dump that `raspistill --raw` appends to a JPEG. The user's layout overrides its own."""
    fields = _BROADCOM_HEADER.unpack_from(block.ljust(_BROADCOM_HEADER.size, b"\0"))
    sensor, width, height, padding, order, kind = fields
    if layout.size is None:
        if not (width and height and order < 4 and kind in _BROADCOM_FORMATS):
            raise InputError(
                "a raw block (BRCM) follows its JPEG, but does not describe itself; to encode it, "
                "give its layout, such as --size 3280x2464 --format SBGGR10_CSI2P for a Camera "
                "Module 2, or take the JPEG with --channel jpeg"
            )
        name = f"S{_BROADCOM_ORDERS[order]}{_BROADCOM_FORMATS[kind]}"
        layout = RawLayout(size=(width, height), format=name)
    assert layout.size is not None and layout.format is not None
    (width, height), samples = layout.size, RawFormat.parse(layout.format)
    stride = layout.stride or -(-samples.row_bytes(width + padding) // 32) * 32
    if len(block) < _BROADCOM_SAMPLES_START + height * stride:
        raise InputError(f"its raw block (BRCM) is too short for {width}x{height} {samples.name}")
    rows = np.frombuffer(block, np.uint8, height * stride, _BROADCOM_SAMPLES_START)
    shot = DumpReader(replace(layout, stride=stride)).shot(rows.reshape(height, stride))
    known = [part * 2**samples.depth for name, part in _BROADCOM_BLACKS.items() if name in sensor]
    blacks = (known[0], known[0], known[0], known[0]) if known else None
    levels = replace(exif, black_levels=blacks, white_level=shot.metadata.white_level, linear=True)
    return Shot(
        unpack(shot.image) if isinstance(shot.image, RawBuffer) else shot.image, shot.cfa, levels
    )


def _roughness(data: NDArray[np.uint8], stride: int) -> float:
    """The mean difference between rows of the same colours, which is least at the true stride."""
    return float(np.abs(data[2 * stride :].astype(np.int16) - data[: -2 * stride]).mean())


def _explain_length(length: int, size: tuple[int, int], name: RawFormat, stride: int) -> str:
    """One line on why the length is wrong, with the likeliest fixes."""
    if length == 0:
        return "the file is empty"
    width, height = size
    frame_bytes = stride * height
    problem = (
        f"{length:,} bytes is not a whole number of {width}x{height} {name.name} frames "
        f"of {frame_bytes:,} bytes"
    )
    guesses = list(dict.fromkeys(_guesses(length, size, name, stride)))[:2]
    fix = f"try {' or '.join(guesses)}" if guesses else "check --size, --format and --stride"
    return f"{problem}; {fix}"


def _guesses(length: int, size: tuple[int, int], name: RawFormat, stride: int) -> Iterator[str]:
    """Flags under which the length is right, the likeliest first."""
    width, height = size
    if (flag := _stride_flag(length, size, name)) is not None:
        yield flag.strip() or f"--stride {name.row_bytes(width)}"
        return
    one_frame_stride, rest = divmod(length, height)
    if not rest and 0 <= one_frame_stride - name.row_bytes(width) <= 256:
        yield f"--stride {one_frame_stride}"
    for depth, packing in _PACKINGS:
        other = RawFormat(name.cfa, depth, packing)
        if (flag := _stride_flag(length, size, other)) is not None:
            yield f"--format {other.name}{flag}"
            break
    for mode in reversed(_PI_SENSOR_MODES):
        if (flag := _stride_flag(length, mode, name)) is not None:
            yield f"--size {mode[0]}x{mode[1]}{flag}"
    if length % stride == 0 and length < 2 * stride * height:
        yield f"--size {width}x{length // stride}"


def _stride_flag(length: int, size: tuple[int, int], name: RawFormat) -> str | None:
    """The flag, empty for unpadded rows, that makes the length whole frames; None if none does."""
    least = name.row_bytes(size[0])
    for stride in (least, *padded_strides(least)):
        if length % (stride * size[1]) == 0:
            return "" if stride == least else f" --stride {stride}"
    return None
