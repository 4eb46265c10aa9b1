"""Frames end to end with no header, as rpicam-raw writes them."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.metadata import Metadata
from sdcam.codec.raw import RawBuffer
from sdcam.errors import InputError
from sdcam.sources.base import Shot
from sdcam.sources.formats.dump_hints import explain_length, padded_strides
from sdcam.sources.formats.layout import DumpFormat, RawLayout
from sdcam.sources.formats.samples import read_exactly
from sdcam.sources.formats.unpack import expand_pisp, unpack_csi2p_14

_ROWS_SAMPLED = 64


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
        self._format = DumpFormat.parse(layout.format)
        self._stride = layout.stride or self._format.row_bytes(self._width)
        depth = layout.bit_depth or self._format.depth
        self._metadata = Metadata(white_level=2.0**depth - 1, linear=True)

    def count(self, path: Path) -> int:
        """The frames in a file. Raises InputError if its length does not fit the layout."""
        length = path.stat().st_size
        frames, rest = divmod(length, self._stride * self._height)
        if rest or not frames:
            size = (self._width, self._height)
            raise InputError(explain_length(length, size, self._format, self._stride))
        return frames

    def read(self, path: Path) -> Iterator[Shot]:
        frames = self.count(path)
        if self._layout.stride is None:
            self._refuse_unstated_padding(path)
        with path.open("rb") as file:
            for index in range(frames):
                rows = read_exactly(file, (self._height, self._stride), np.dtype(np.uint8))
                if index == 0:
                    self._check_depth(rows)
                yield self.shot(rows)

    def shot(self, rows: NDArray[np.uint8]) -> Shot:
        """One frame from its bytes, of shape (height, stride)."""
        image: NDArray[np.uint16] | RawBuffer
        if self._format.packing == "pisp":
            image = expand_pisp(rows, self._width)
            image >>= 16 - (self._layout.bit_depth or 16)
        elif self._format.packing == "csi2p" and self._format.depth == 14:
            image = unpack_csi2p_14(rows, self._width)
        else:
            size = (self._width, self._height)
            image = RawBuffer(rows, size, self._format.name, rows.shape[1], self._layout.bit_depth)
        return Shot(image, self._format.cfa, self._metadata)

    def _check_depth(self, rows: NDArray[np.uint8]) -> None:
        depth = self._format.depth
        if self._format.packing != "none" or depth in (8, 16):
            return
        high_bytes = rows[:, 1 : 2 * self._width : 2]
        if high_bytes.max() >> (depth - 8):
            wide = DumpFormat(self._format.cfa, 16, "none").name
            raise InputError(
                f"its samples do not fit the {depth} bits of {self._format.name}; check the "
                f"format, or for a Pi 5 dump use --format {wide} --bit-depth {depth}"
            )

    def _refuse_unstated_padding(self, path: Path) -> None:
        """Some counts of padded frames are as long as a whole number of unpadded ones."""
        length = path.stat().st_size
        for stride in padded_strides(self._stride):
            if length % (stride * self._height) or self._height < 8:
                continue
            head = np.fromfile(path, np.uint8, stride * min(self._height, _ROWS_SAMPLED))
            if _roughness(head, stride) < 0.7 * _roughness(head, self._stride):
                raise InputError(
                    f"its rows look padded to {stride} bytes; pass --stride {stride}, "
                    f"or --stride {self._stride} if they are not"
                )


def _roughness(data: NDArray[np.uint8], stride: int) -> float:
    """The mean difference between rows of the same colours, which is least at the true stride."""
    return float(np.abs(data[2 * stride :].astype(np.int16) - data[: -2 * stride]).mean())
