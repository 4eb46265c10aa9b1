"""FITS: the first image in the file, be it a frame, an RGB picture or a cube of frames."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.metadata import Metadata
from sdcam.codec.options import CFAS
from sdcam.codec.pixels import check_shape
from sdcam.errors import InputError
from sdcam.sources.base import Shot
from sdcam.sources.formats.samples import (
    CUT_SHORT,
    check_holds,
    encodable,
    positive,
    read_exactly,
    shift_cfa,
    unix_ns,
)

Header = dict[str, Any]

_BLOCK, _CARD = 2880, 80
_SAMPLE_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_TEXT = re.compile(r"\s*'((?:[^']|'')*)'")


def read(path: Path) -> Iterator[Shot]:
    with path.open("rb") as file:
        header = _find_image(file)
        if header["BITPIX"] not in _SAMPLE_TYPES:
            raise InputError(f"its BITPIX of {header['BITPIX']} is not valid FITS")
        dtype = np.dtype(_SAMPLE_TYPES[header["BITPIX"]])
        count, stored_shape = _split(header)
        colour = len(stored_shape) == 3
        check_shape((*stored_shape[1:], 3) if colour else stored_shape)
        check_holds(file, count * math.prod(stored_shape) * dtype.itemsize)
        cfa = None if colour else _cfa(header)
        metadata = _metadata(header, count)
        for _ in range(count):
            image = _physical(read_exactly(file, stored_shape, dtype), header)
            image = np.moveaxis(image, 0, 2) if colour else image
            bottom_up = _word(header, "ROWORDER") == "BOTTOM-UP"
            yield Shot(image[::-1] if bottom_up else image, cfa, metadata)


def _word(header: Header, key: str) -> str:
    return str(header.get(key, "")).strip().upper()


def _axes(header: Header) -> list[int]:
    """Slowest first, as numpy has them."""
    return [int(header[f"NAXIS{axis}"]) for axis in range(int(header["NAXIS"]), 0, -1)]


def _find_image(file: IO[bytes]) -> Header:
    while file.read(1):
        file.seek(-1, 1)
        header = _read_header(file)
        if header.get("ZIMAGE") == "T":
            raise InputError("its image is tile-compressed; expand it with funpack first")
        axes = _axes(header)
        if header.get("XTENSION", "IMAGE") == "IMAGE" and len(axes) >= 2 and min(axes) > 0:
            return header
        items = math.prod(axes) + header.get("PCOUNT", 0) if axes else 0
        size = max(0, int(items * abs(header["BITPIX"]) // 8))
        file.seek(size + -size % _BLOCK, 1)
    raise InputError("this FITS file holds no image")


def _read_header(file: IO[bytes]) -> Header:
    header: Header = {}
    while len(block := file.read(_BLOCK).decode("latin-1")) == _BLOCK:
        for start in range(0, _BLOCK, _CARD):
            card = block[start : start + _CARD]
            if card[:8] == "END     ":
                return header
            if card[8] == "=":
                header[card[:8].strip()] = _value(card[9:])
    raise InputError(CUT_SHORT)


def _value(text: str) -> str | float:
    if match := _TEXT.match(text):
        return match[1].replace("''", "'").rstrip()
    word = text.partition("/")[0].strip()
    with suppress(ValueError):
        return float(word.replace("D", "E"))
    return word


def _split(header: Header) -> tuple[int, tuple[int, ...]]:
    """The count of frames, and the shape of each as stored. Three planes are RGB, by custom."""
    *outer, height, width = _axes(header)
    are_frames = _word(header, "CTYPE3") in ("FRAME", "TIME") or _cfa(header)
    if outer and outer[-1] == 3 and not are_frames:
        return math.prod(outer[:-1]), (3, height, width)
    if sum(side > 1 for side in outer) > 1:
        raise InputError(f"it has {len(outer) + 2} axes; save a frame or a cube of frames")
    return math.prod(outer), (height, width)


def _physical(stored: NDArray[Any], header: Header) -> NDArray[Any]:
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
    if stored.dtype.kind != "f" and "BLANK" in header and (stored == header["BLANK"]).any():
        raise InputError("it has undefined (BLANK) pixels; fill them in first")
    if scale == 1 and zero == 0:
        return encodable(stored)
    if scale == 1 and stored.dtype.kind != "f" and abs(zero) <= 2**31 and zero == int(zero):
        return encodable(stored.astype(np.int64) + int(zero))
    return encodable(stored.astype(np.float64) * scale + zero)


def _cfa(header: Header) -> str | None:
    """BAYERPAT describes the upright picture, whichever way its rows are stored."""
    pattern = _word(header, "BAYERPAT")
    if pattern in ("", "NONE", "MONO"):
        return None
    if pattern not in CFAS:
        raise InputError(f"its BAYERPAT is {pattern!r}, not one of {', '.join(CFAS)}")
    return shift_cfa(pattern, int(header.get("YBAYROFF", 0)), int(header.get("XBAYROFF", 0)))


def _metadata(header: Header, count: int) -> Metadata:
    black, temperature = (_finite(header.get(key)) for key in ("BLKLEVEL", "CCD-TEMP"))
    # Capture programs write GAIN in each maker's own units; ours is a factor.
    gain = positive(header.get("GAIN")) if header.get("CREATOR") == "sdcam" else None
    return Metadata(
        timestamp_ns=_timestamp_ns(_word(header, "DATE-OBS")) if count == 1 else None,
        exposure_s=positive(header.get("EXPTIME", header.get("EXPOSURE"))),
        gain=gain,
        black_levels=None if black is None else (black, black, black, black),
        white_level=positive(header.get("SATURATE")),
        temperature_c=temperature,
        camera=str(header.get("INSTRUME", "")),
    )


def _finite(value: object) -> float | None:
    return value if isinstance(value, float) and math.isfinite(value) else None


def _timestamp_ns(text: str) -> int | None:
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
        return unix_ns(moment.replace(tzinfo=moment.tzinfo or UTC))
    return None
