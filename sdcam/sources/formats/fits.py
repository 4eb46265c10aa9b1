"""FITS, plain or compressed: a frame, an RGB picture, a cube, or a frame in each extension.

astropy reads the cards, the tables and compressed tiles. The file is walked here, since astropy
inflates a gzipped one afresh for each frame, and believes any size that a header claims.
"""

import bz2
import gzip
import io
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.codec import cards as kept_cards
from sdcam.codec.metadata import Metadata
from sdcam.codec.pixels import check_shape
from sdcam.errors import InputError
from sdcam.sources.base import Shot
from sdcam.sources.formats import fits_keywords as keywords
from sdcam.sources.formats.dump import RawLayout
from sdcam.sources.formats.fits_keywords import Header, word
from sdcam.sources.formats.samples import (
    CUT_SHORT,
    DEFLATE_BEST_RATIO,
    Loss,
    Reading,
    defined,
    encodable,
    keeping,
    positive,
)

_BLOCK, _CARD = 2880, 80
_MOST_HEADER_BLOCKS, _MOST_AXES, _MOST_COLUMNS = 2000, 999, 999
_ROWS_REVERSED = 4  # As EXIF numbers it.
_PIECE_BYTES = 1 << 24
_SAMPLE_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open}


@dataclass(frozen=True)
class _Unit:
    """A header, and the place of its data."""

    number: int
    cards: bytes
    header: Header
    start: int
    size: int

    @property
    def is_tiled(self) -> bool:
        return self.header.get("ZIMAGE") is True

    @property
    def shape(self) -> tuple[int, ...]:
        return _axes(self.header, "ZNAXIS" if self.is_tiled else "NAXIS")

    @property
    def bitpix(self) -> Any:
        return self.header["ZBITPIX" if self.is_tiled else "BITPIX"]

    @property
    def is_image(self) -> bool:
        plain = word(self.header, "XTENSION") in ("", "IMAGE")
        return (plain or self.is_tiled) and len(self.shape) >= 2 and min(self.shape) > 0

    @property
    def name(self) -> str:
        name = word(self.header, "EXTNAME")
        return "" if name in ("PRIMARY", "COMPRESSED_IMAGE") else name


class _File:
    """Reads forwards, so that a compressed file is inflated only once."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            decompressor = _DECOMPRESSORS.get(file.read(2))
        self.path = path
        self._stream = (decompressor or open)(path, "rb")
        self._length = path.stat().st_size
        self._is_compressed = decompressor is not None
        self.packing = decompressor and decompressor.__module__
        self.ends_in_notes = False

    def close(self) -> None:
        self._stream.close()

    def units(self, start: int = 0, number: int = 0) -> Iterator[_Unit]:
        while cards := self._cards(start, b"XTENSION" if start else b"SIMPLE  "):
            header = _parse(cards)
            axes = _axes(header, "NAXIS")
            items = math.prod(axes) + max(0, header.get("PCOUNT") or 0) if axes else 0
            size = int(items) * abs(int(header["BITPIX"])) // 8
            unit = _Unit(number, cards, header, start + len(cards), size)
            yield unit
            start, number = _end(unit), number + 1

    def _cards(self, start: int, first: bytes) -> bytes:
        """Empty at the file's end, where some programs leave padding or notes."""
        if self._is_compressed:
            _check_claim(start, self._length)
        self._stream.seek(start if self._is_compressed else min(start, self._length))
        blocks = [self._stream.read(_BLOCK)]
        if not blocks[0] or not first.startswith(blocks[0][:8]):
            self.ends_in_notes = bool(blocks[0].strip(b"\0 \r\n"))
            return b""
        while len(blocks[-1]) == _BLOCK and len(blocks) < _MOST_HEADER_BLOCKS:
            if any(blocks[-1].startswith(b"END     ", at) for at in range(0, _BLOCK, _CARD)):
                return b"".join(blocks)
            blocks.append(self._stream.read(_BLOCK))
        raise InputError(CUT_SHORT)

    def check_holds(self, unit: _Unit) -> None:
        if self._is_compressed:
            _check_claim(unit.start + unit.size, self._length)
        elif unit.start + unit.size > self._length:
            raise InputError(CUT_SHORT)

    def read(self, start: int, size: int) -> bytearray:
        """In pieces, so that memory is taken only for what is really there."""
        self._stream.seek(start)
        data = bytearray()
        while len(data) < size:
            piece = self._stream.read(min(size - len(data), _PIECE_BYTES))
            if not piece:
                raise InputError(CUT_SHORT)
            data += piece
        return data

    def extension(self, unit: _Unit) -> tuple[Any, bool]:
        """A table or a tiled image, as astropy has it, and whether it agrees with its DATASUM."""
        from astropy.io import fits

        self.check_holds(unit)
        if unit.header["TFIELDS"] > _MOST_COLUMNS:
            raise InputError("its table claims too many columns; copy or export it again")
        stored = self.read(unit.start, unit.size) + bytes(-unit.size % _BLOCK)
        stated, total = word(unit.header, "DATASUM"), np.frombuffer(stored, ">u4").sum(dtype="u8")
        sound = not stated.isdecimal() or (int(total) - int(stated)) % 0xFFFFFFFF == 0
        data = b"".join((fits.PrimaryHDU().header.tostring().encode(), unit.cards, stored))
        with warnings.catch_warnings(action="ignore"):
            return fits.open(io.BytesIO(data), do_not_scale_image_data=True)[1], sound


def _end(unit: _Unit) -> int:
    return unit.start + unit.size + -unit.size % _BLOCK


def _check_claim(claimed: int, stored: int) -> None:
    if claimed > max(_PIECE_BYTES, DEFLATE_BEST_RATIO * stored):
        raise InputError(f"it claims {claimed:,} bytes, far more than its {stored:,} can hold")


def _parse(cards: bytes) -> Header:
    from astropy.io import fits

    parsed = kept_cards.parse(kept_cards.split(cards)).cards
    return {one.keyword: one.value for one in parsed if not isinstance(one.value, fits.Undefined)}


def _axes(header: Header, key: str) -> tuple[int, ...]:
    """Slowest first, as numpy has them."""
    count = min(int(header[key]), _MOST_AXES)
    return tuple(max(0, int(header[f"{key}{axis}"])) for axis in range(count, 0, -1))


def read(path: Path, choices: RawLayout) -> Reading:
    file = _File(path)
    try:
        yield from _read_units(file, choices)
    finally:
        file.close()


def _read_units(file: _File, choices: RawLayout) -> Reading:
    shared: Header = {}
    first, others, primary = None, [], {}
    for unit in file.units():
        if unit.number == 0:
            shared = {k: v for k, v in unit.header.items() if k not in kept_cards.OWN_KEYWORDS}
            primary = {"primary_cards": kept_cards.split(unit.cards)}
        if unit.is_image and _is_chosen(unit, first, choices.channel):
            header = shared | unit.header
            start_ns = keywords.start_ns(unit.header)
            if start_ns is None and (first is None or keywords.has_time_of_day(unit.header)):
                start_ns = keywords.start_ns(header, file.path.name)
            original = {"kind": "FITS", "unit": unit.number, **(primary if unit.number else {})}
            original |= {"packing": file.packing} if file.packing else {}
            if start_ns is None and first is None and (card := keywords.unread_time(header)):
                yield f"no time could be read from its {card}, so its frames have none"
            for shot in _frames(file, unit, header, start_ns, choices):
                yield shot if isinstance(shot, str) else keeping(shot, original)
            first = first or unit
            continue
        if unit.is_image and not unit.name.startswith(("THUMBNAIL", "ICCPROFILE")):
            others.append(f"{unit.number} {unit.name}".strip())
        if unit.number or unit.size:
            is_table = "TABLE" in word(unit.header, "XTENSION")
            kind = "image" if unit.is_image else "table" if is_table else "extension"
            yield Loss(f"the {kind} {unit.name or unit.number}")
    if file.ends_in_notes:
        yield Loss("what follows the last extension")
    listed = ", ".join(others[:8]) + (", ..." if len(others) > 8 else "")
    if first is None and others:
        raise InputError(f"it has no image {choices.channel!r}; give --channel one of: {listed}")
    if first is None:
        raise InputError("this FITS file holds no image")
    if others and choices.channel is None:
        yield (
            f"reading {first.name or 'the first image'}; the other images ({listed}) are not later "
            "frames, and --channel picks one by its number or name"
        )


def _is_chosen(unit: _Unit, first: _Unit | None, channel: str | None) -> bool:
    if first and channel != "all":
        return _follows(unit, first)
    return channel is None or channel.upper() in (str(unit.number), unit.name, "ALL")


def _follows(unit: _Unit, first: _Unit) -> bool:
    """Whether an image is a later frame, and not the first's errors, mask, colour or neighbour."""
    if (unit.shape, unit.bitpix) != (first.shape, first.bitpix):
        return False
    if keywords.detector(unit.header) != keywords.detector(first.header):
        return False
    if keywords.series(unit.name) == keywords.series(first.name):
        return not keywords.names_a_detector(unit.name) or unit.name == first.name
    if first.name in ("SCI", "IMAGE", "DATA"):
        return False
    return keywords.start_ns(unit.header) not in (None, keywords.start_ns(first.header))


def _frames(
    file: _File, unit: _Unit, header: Header, start_ns: int | None, choices: RawLayout
) -> Reading:
    *outer, height, width = unit.shape
    if unit.bitpix not in _SAMPLE_TYPES:
        raise InputError(f"its BITPIX of {unit.bitpix} is not valid FITS")
    interleaved = width == 3 and len(outer) == 1 and min(outer[0], height) > 4
    check_shape(unit.shape if interleaved else (height, width))
    file.check_holds(unit)
    original: dict[str, Any] = {"cards": kept_cards.split(unit.cards)}
    if unit.is_tiled:
        _check_claim(math.prod(unit.shape), unit.size)
        hdu, sound = file.extension(unit)
        with warnings.catch_warnings(action="ignore"):
            cards = kept_cards.split(hdu.header.tostring().encode("latin-1"))
        original = {"cards": cards, "tiles": word(unit.header, "ZCMPTYPE")}
        if not sound:
            # Older versions of astropy leave a stale sum in a sound file.
            yield "it fails its own checksum (DATASUM), so its pixels may be damaged"
    planes = _tiled_planes(hdu, unit) if unit.is_tiled else _plain_planes(file, unit)
    cfa, sample = keywords.cfa(header), next(planes)
    colour = interleaved or (outer[-1:] == [3] and not _are_frames(header, sample, choices))
    if colour:
        check_shape(unit.shape if interleaved else (height, width, 3))
    depth = outer.pop() if colour else 1
    if sum(side > 1 for side in outer) > 1:
        raise InputError(f"it has {len(unit.shape)} axes; save a frame or a cube of frames")

    cfa = None if colour else cfa
    metadata = keywords.metadata(header, _physical(sample, header), cfa)
    flipped = word(header, "ROWORDER") == "BOTTOM-UP"
    original |= {"orientation": _ROWS_REVERSED} if flipped else {}
    original["sample_type"] = np.dtype(_SAMPLE_TYPES[unit.bitpix]).name
    rows = _listed_frames(file, unit, math.prod(outer)) if outer else []
    for index in range(math.prod(outer)):
        parts = [sample if index == part == 0 else next(planes) for part in range(depth)]
        stored = np.stack(parts, axis=0 if interleaved else 2) if colour else parts[0]
        stored = stored[::-1] if flipped else stored
        own = replace(metadata, timestamp_ns=None if index else start_ns, original=original)
        own = _with_row(own, rows[index]) if rows else own
        shot = Shot(encodable(_physical(stored, header)), cfa, own)
        if stored.dtype.kind != "f" and "BLANK" in header:
            shot = defined(shot, stored == header["BLANK"], choices.fill)
        yield shot


def _plain_planes(file: _File, unit: _Unit) -> Iterator[NDArray[Any]]:
    dtype, shape = np.dtype(_SAMPLE_TYPES[unit.bitpix]), unit.shape[-2:]
    size = math.prod(shape) * dtype.itemsize
    for start in range(unit.start, unit.start + unit.size, size):
        yield np.frombuffer(file.read(start, size), dtype).reshape(shape)


def _tiled_planes(hdu: Any, unit: _Unit) -> Iterator[NDArray[Any]]:
    for index in np.ndindex(unit.shape[:-2]):
        with warnings.catch_warnings(action="ignore"):
            # Before version 5.3, astropy can only expand the whole cube.
            plane = (hdu.section if hasattr(hdu, "section") else hdu.data)[(*index, ...)]
        yield plane


def _are_frames(header: Header, plane: NDArray[Any], choices: RawLayout) -> bool:
    """Three planes are RGB by custom. Stackers leave the sensor's BAYERPAT in such a file."""
    if word(header, "CTYPE3") in ("FRAME", "TIME"):
        return True
    if keywords.cfa(header) is None:
        return False
    if choices.format is not None:
        return True
    # In a mosaic, a pixel is more like the next but one than like its neighbour.
    rows = np.nan_to_num(plane[:: len(plane) // 64 | 1].astype(np.float64))
    near, far = (np.abs(rows[:, step:] - rows[:, :-step]).sum() for step in (1, 2))
    return rows.size >= 256 and bool(near > 1.3 * far)


def _physical(stored: NDArray[Any], header: Header) -> NDArray[Any]:
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
    if scale == 1 and zero == 0:
        return stored
    if (scale, zero, stored.dtype.kind, stored.itemsize) == (1, 32768, "i", 2):
        return stored.astype(np.uint16) ^ np.uint16(32768)
    if scale == 1 and stored.dtype.kind != "f" and abs(zero) <= 2**31 and zero == int(zero):
        return stored.astype(np.int64) + int(zero)
    return np.asarray(stored.astype(np.float64) * scale + zero)


def _listed_frames(file: _File, cube: _Unit, count: int) -> list[Header]:
    """The rows of the table that follows one of our own cubes."""
    if word(cube.header, "CTYPE3") != "FRAME" and word(cube.header, "CTYPE4") != "FRAME":
        return []
    unit = next(file.units(_end(cube)), None)
    if unit is None or unit.name != "FRAMES" or unit.header.get("NAXIS2") != count:
        return []
    with warnings.catch_warnings(action="ignore"):
        table = file.extension(unit)[0].data
        return [dict(zip(table.names, row, strict=True)) for row in table.tolist()]


def _with_row(metadata: Metadata, row: Header) -> Metadata:
    seconds = keywords.number(row, "UNIXTIME")
    return replace(
        metadata,
        timestamp_ns=None if seconds is None or abs(seconds) > 9e9 else round(seconds * 1e6) * 1000,
        exposure_s=positive(row.get("EXPTIME")),
        gain=positive(row.get("GAIN")),
        coadded=metadata.coadded and keywords.count(row, "NCOMBINE"),
    )
