"""Lossless JPEG (ITU T.81, annex H), as DNG uses it.

The decoders in imagecodecs will not do, and Debian 12 lacks them. They take a damaged stream
without complaint. And PiDNG follows a 16-bit difference with bits that the standard omits, so they
silently garble a Pi 5's frame from its first bright star onwards.
"""

import re
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.errors import InputError

_DAMAGED = "its compressed pixels are damaged; copy or export it again"
_FRAME, _TABLES, _SCAN, _RESTARTS = 0xC3, 0xC4, 0xDA, 0xDD
_END_OF_SCAN = re.compile(rb"\xff[^\x00]")
_CHUNK_BYTES = 1 << 14
_LONGEST_PIXEL_BYTES = 16
_PREDICTORS: dict[int, Callable[..., NDArray[Any]]] = {
    1: lambda left, above, corner: left,
    2: lambda left, above, corner: above,
    3: lambda left, above, corner: corner,
    4: lambda left, above, corner: left + above - corner,
    5: lambda left, above, corner: left + (above - corner >> 1),
    6: lambda left, above, corner: above + (left - corner >> 1),
    7: lambda left, above, corner: left + above >> 1,
}


@dataclass(frozen=True)
class _Table:
    """For each 16 bits, the length of the code that they start with, and its difference's size."""

    lengths: NDArray[np.uint8]
    sizes: NDArray[np.uint8]


@dataclass(frozen=True)
class _Scan:
    height: int
    width: int
    precision: int
    predictor: int
    tables: list[_Table]
    """One for each component."""
    data: bytes


def decode_lossless_jpeg(jpeg: bytes, count: int, *, by_pidng: bool = False) -> NDArray[np.uint16]:
    """The samples in stored order. Raises InputError unless there are `count` of them."""
    scan = _parse(jpeg)
    if scan.height * scan.width * len(scan.tables) != count or count > 8 * len(scan.data):
        raise InputError(_DAMAGED)
    # A stream may happen to fit both readings, so its writer's comes first.
    for sixteen_has_bits in (by_pidng, not by_pidng):
        differences = _differences(scan, sixteen_has_bits=sixteen_has_bits)
        if differences is not None:
            unreduced = sixteen_has_bits and max(-differences.min(), differences.max()) >> 15 > 0
            return _undo_prediction(differences, scan, unreduced).astype(np.uint16).ravel()
    raise InputError(_DAMAGED)


def _parse(jpeg: bytes) -> _Scan:
    segments: dict[int, bytes] = {_TABLES: b""}
    position = 2
    while _SCAN not in segments:
        if position + 4 > len(jpeg) or jpeg[position] != 0xFF:
            raise InputError(_DAMAGED)
        marker, length = struct.unpack_from(">BH", jpeg, position + 1)
        body, position = jpeg[position + 4 : position + 2 + length], position + 2 + length
        segments[marker] = segments[marker] + body if marker == _TABLES else body
    scan = segments[_SCAN]
    if _FRAME not in segments or any(segments.get(_RESTARTS, b"")) or scan[-1] != 0:
        raise InputError("it uses a kind of JPEG that sdcam cannot read; save it uncompressed")
    precision, height, width, components = struct.unpack_from(">BHHB", segments[_FRAME])
    if not 1 <= components == scan[0] <= 4 or scan[-3] not in _PREDICTORS:
        raise InputError(_DAMAGED)
    tables = dict(_tables(segments[_TABLES]))
    chosen = [tables[choice >> 4] for choice in scan[2 : 2 + 2 * components : 2]]
    data = _END_OF_SCAN.split(jpeg[position:], maxsplit=1)[0].replace(b"\xff\x00", b"\xff")
    return _Scan(height, width, precision, scan[-3], chosen, data)


def _tables(segment: bytes) -> Iterator[tuple[int, _Table]]:
    while segment:
        name, counts = segment[0], list(segment[1:17])
        lengths = np.repeat(np.arange(1, 17), counts)
        sizes = np.frombuffer(segment, np.uint8, len(lengths), 17)
        spans = 1 << 16 - lengths
        unused = (1 << 16) - spans.sum()
        if unused < 0 or (sizes > 16).any():
            raise InputError(_DAMAGED)
        spans = np.append(spans, unused)
        columns = (np.append(lengths, 16), np.append(sizes, 0))
        yield name, _Table(*(np.repeat(column.astype(np.uint8), spans) for column in columns))
        segment = segment[17 + len(lengths) :]


def _differences(scan: _Scan, *, sixteen_has_bits: bool) -> NDArray[np.int32] | None:
    """None unless this reading of the codes ends where the data ends."""
    extra = [table.sizes if sixteen_has_bits else table.sizes % 16 for table in scan.tables]
    advances = [table.lengths + bits for table, bits in zip(scan.tables, extra, strict=True)]
    differences = np.empty((scan.height * scan.width, len(scan.tables)), np.int32)
    done = position = 0
    while done < len(differences) and position < 8 * len(scan.data):
        byte, bit = divmod(position, 8)
        peeks = _peeks(scan.data, byte)
        places = _pixel_starts(peeks, advances, bit)[: len(differences) - done]
        for component, table in enumerate(scan.tables):
            codes = peeks[places]
            places = places + table.lengths[codes]
            bits = extra[component][codes]
            differences[done : done + len(places), component] = _extend(
                peeks[places], table.sizes[codes], bits
            )
            places += bits
        done, position = done + len(places), 8 * byte + int(places[-1])
    unread = scan.data[-(-position // 8) :].strip(b"\x00\xff")
    if done < len(differences) or position > 8 * len(scan.data) or unread:
        return None
    return differences.reshape(scan.height, scan.width, -1)


def _peeks(data: bytes, byte: int) -> NDArray[np.uint16]:
    """The 16 bits that follow every bit of a chunk, and of a margin for its last pixel."""
    length = min(_CHUNK_BYTES, len(data) - byte) + _LONGEST_PIXEL_BYTES + 2
    chunk = np.frombuffer(data[byte : byte + length].ljust(length, b"\0"), np.uint8)
    wide = chunk.astype(np.uint32)
    triples = wide[:-2] << 16 | wide[1:-1] << 8 | wide[2:]
    return np.stack([(triples >> 8 - bit).astype(np.uint16) for bit in range(8)], axis=1).ravel()


def _pixel_starts(peeks: NDArray[Any], advances: list[NDArray[Any]], first: int) -> NDArray[Any]:
    """Works out a pixel's length at every bit at once, which leaves Python only the hops."""
    end = len(peeks) - 8 * _LONGEST_PIXEL_BYTES
    lengths = advances[0].take(peeks[:end])
    for advance in advances[1:]:
        lengths += advance.take(peeks.take(np.arange(end) + lengths))
    hops, starts, position = lengths.tobytes(), bytearray(end), first
    while position < end:
        starts[position] = 1
        position += hops[position]
    return np.flatnonzero(np.frombuffer(starts, bool))


def _extend(peeks: NDArray[Any], sizes: NDArray[Any], bits: NDArray[Any]) -> NDArray[Any]:
    """Differences from their bits; those that start with 0 are negative."""
    magnitudes = peeks.astype(np.int32) >> 16 - bits
    signed = np.where(peeks >> 15, magnitudes, magnitudes + 1 - (1 << bits.astype(np.int32)))
    return np.where(sizes == bits, signed, 1 << 15)


def _undo_prediction(image: NDArray[np.int32], scan: _Scan, unreduced: bool) -> NDArray[np.int32]:
    """In place. The pixels of an anti-diagonal depend only on earlier ones, so go together.

    The standard reduces differences modulo 65536. PiDNG does not, but reduces its predictions
    modulo 65535, which matters at the edge of a saturated area.
    """
    height, width, components = image.shape
    image[:1, :1] += 1 << scan.precision - 1
    for edge in (image[0], image[:, 0]):
        totals = edge.cumsum(axis=0)
        edge[:] = (totals + unreduced * (np.maximum(totals - 1, 0) // 0xFFFF)) & 0xFFFF
    pixels, predict = image.reshape(-1, components), _PREDICTORS[scan.predictor]
    for diagonal in range(2, height + width - 1) if min(height, width) > 1 else ():
        top, bottom = max(1, diagonal - width + 1), min(height - 1, diagonal - 1)
        start, stop = (row * (width - 1) + diagonal for row in (top, bottom))
        left, above, corner = (
            pixels[start - back : stop + 1 - back : width - 1] for back in (1, width, width + 1)
        )
        sums = pixels[start : stop + 1 : width - 1] + predict(left, above, corner)
        if unreduced:
            sums += sums > 0xFFFF
        pixels[start : stop + 1 : width - 1] = sums & 0xFFFF
    return image
