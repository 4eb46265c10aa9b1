"""TIFF's directories of tags, which make a TIFF or a DNG, and the EXIF of a JPEG or a PNG.

tifffile cannot write an EXIF directory.
"""

import math
import struct
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdcam.common.dng_tags import Tag
from sdcam.export.picture import Picture, header_text

_TEXT, _FRACTION, _BYTES, _SIGNED_FRACTION = 2, 5, 7, 10
_WHOLE_TYPES = {"B": 1, "H": 3, "I": 4}
_LARGEST_TERM, _LARGEST_SHORT = 2**31 - 1, 65535
_SRGB, _UNCALIBRATED = 1, 65535
_BLACK_IS_ZERO, _RGB = 1, 2
_STRIP_BYTES = 1 << 22
_HEADER = b"II*\0\x08\0\0\0"


class Entry(NamedTuple):
    code: int
    kind: int
    length: int
    data: bytes


def whole(code: Tag, letter: str, *values: int) -> Entry:
    """`letter` is struct's: B, H or I."""
    data = struct.pack(f"<{len(values)}{letter}", *values)
    return Entry(code, _WHOLE_TYPES[letter], len(values), data)


def text(code: Tag, value: str) -> Entry:
    data = header_text(value, 200).encode() + b"\0"
    return Entry(code, _TEXT, len(data), data)


def fractions(code: Tag, values: Iterable[float], *, signed: bool = False) -> Entry:
    terms: list[int] = []
    for value in values:
        finite = float(value) if math.isfinite(value) else 0.0
        bounded = min(max(finite, -_LARGEST_TERM if signed else 0), _LARGEST_TERM)
        finest = min(10**9, _LARGEST_TERM // max(1, math.ceil(abs(bounded))))
        terms += Fraction(bounded).limit_denominator(finest).as_integer_ratio()
    data = struct.pack(f"<{len(terms)}i", *terms)
    return Entry(code, _SIGNED_FRACTION if signed else _FRACTION, len(terms) // 2, data)


def description(picture: Picture, scale: str) -> list[Entry]:
    """The tag that states its scale and its smoothing, if it has either."""
    notes = "; ".join(filter(None, (scale, picture.smoothing)))
    return [text(Tag.DESCRIPTION, notes)] if notes else []


def exif_block(
    picture: Picture, *, srgb: bool, jpeg: bool = False, entries: Sequence[Entry] = ()
) -> bytes:
    """A header, the first directory with these entries, and the EXIF directory."""
    exif = list(_exif(picture, srgb))
    if jpeg:
        entries = [*entries, whole(Tag.CHROMA_POSITION, "H", 1)]
        exif += [
            Entry(Tag.COMPONENTS, _BYTES, 4, b"\1\2\3\0"),
            whole(Tag.EXIF_WIDTH, "I", picture.image.shape[1]),
            whole(Tag.EXIF_HEIGHT, "I", picture.image.shape[0]),
        ]
    main = {entry.code: entry for entry in (*_origin(picture), *entries)}.values()
    exif_start = len(_HEADER) + len(_directory([*main, whole(Tag.EXIF, "I", 0)], 0))
    first = _directory([*main, whole(Tag.EXIF, "I", exif_start)], len(_HEADER))
    return _HEADER + first + _directory(exif, exif_start)


def write_tagged(
    path: Path, image: NDArray[Any], picture: Picture, *, srgb: bool, entries: Sequence[Entry] = ()
) -> None:
    """An uncompressed TIFF. `entries` replace those of a plain grey or RGB picture."""
    height, width, channels = np.atleast_3d(image).shape
    row_bytes = image.nbytes // height
    rows = min(height, max(1, _STRIP_BYTES // row_bytes))
    tops = range(0, height, rows)
    layout = [
        whole(Tag.WIDTH, "I", width),
        whole(Tag.HEIGHT, "I", height),
        whole(Tag.BITS, "H", *[8 * image.itemsize] * channels),
        whole(Tag.COMPRESSION, "H", 1),
        whole(Tag.PHOTOMETRIC, "H", _RGB if channels == 3 else _BLACK_IS_ZERO),
        whole(Tag.CHANNELS, "H", channels),
        whole(Tag.STRIP_ROWS, "I", rows),
        whole(Tag.STRIP_BYTES, "I", *(min(rows, height - top) * row_bytes for top in tops)),
        whole(Tag.PLANAR, "H", 1),
        whole(Tag.SAMPLE_FORMAT, "H", *[3 if image.dtype.kind == "f" else 1] * channels),
    ]

    def head(start: int) -> bytes:
        strips = whole(Tag.STRIP_OFFSETS, "I", *(start + top * row_bytes for top in tops))
        return exif_block(picture, srgb=srgb, entries=[*layout, strips, *entries])

    with path.open("wb") as file:
        file.write(head(len(head(0))))
        file.write(np.ascontiguousarray(image, image.dtype.newbyteorder("<")).data)


def _directory(entries: Sequence[Entry], start: int) -> bytes:
    """With the values that are too long for an entry after it."""
    table, values = b"", b""
    for code, kind, length, data in sorted(entries):
        if len(data) > 4:
            place = start + 6 + 12 * len(entries) + len(values)
            values, data = values + data + bytes(len(data) % 2), struct.pack("<I", place)
        table += struct.pack("<HHI4s", code, kind, length, data)
    return struct.pack("<H", len(entries)) + table + bytes(4) + values


def _origin(picture: Picture) -> Iterator[Entry]:
    yield text(Tag.SOFTWARE, "sdcam")
    yield fractions(Tag.X_RESOLUTION, [72])
    yield fractions(Tag.Y_RESOLUTION, [72])
    yield whole(Tag.RESOLUTION_UNIT, "H", 2)
    if picture.metadata.camera:
        yield text(Tag.MODEL, picture.metadata.camera)


def _exif(picture: Picture, srgb: bool) -> Iterator[Entry]:
    metadata = picture.metadata
    yield Entry(Tag.EXIF_VERSION, _BYTES, 4, b"0232")
    yield Entry(Tag.FLASHPIX_VERSION, _BYTES, 4, b"0100")
    yield whole(Tag.COLOUR_SPACE, "H", _SRGB if srgb else _UNCALIBRATED)
    if metadata.exposure_s:
        yield fractions(Tag.EXPOSURE_TIME, [metadata.exposure_s])
    if metadata.gain and metadata.gain > 0:
        yield whole(Tag.ISO, "H", round(min(100 * metadata.gain, _LARGEST_SHORT)))
    if taken := picture.taken:
        yield text(Tag.DATE_TIME_ORIGINAL, f"{taken:%Y:%m:%d %H:%M:%S}")
        yield text(Tag.SUBSECOND_ORIGINAL, f"{taken:%f}")
        yield text(Tag.OFFSET_TIME_ORIGINAL, "+00:00")
    if 1 < picture.combined <= _LARGEST_SHORT:
        yield whole(Tag.COMPOSITE, "H", 2)
        yield whole(Tag.COMPOSITE_COUNT, "H", picture.combined, picture.combined)
