"""FITS, through astropy: the first image, be it a frame, an RGB picture or a cube of frames."""

import math
import warnings
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.metadata import Metadata
from sdcam.codec.options import CFAS
from sdcam.codec.pixels import check_shape
from sdcam.errors import InputError
from sdcam.sources.base import Shot
from sdcam.sources.formats.samples import (
    CUT_SHORT,
    encodable,
    positive,
    shift_cfa,
    unix_ns,
)

Header = dict[str, Any]


def read(path: Path) -> Iterator[Shot]:
    """Hides astropy's remarks on a faulty file; faults that matter become errors here."""
    with closing(_shots(path)) as shots:
        while True:
            with warnings.catch_warnings(action="ignore"):
                shot = next(shots, None)
            if shot is None:
                return
            yield shot


def _shots(path: Path) -> Generator[Shot, None, None]:
    from astropy.io import fits

    with (
        path.open("rb") as file,
        fits.open(file, memmap=False, do_not_scale_image_data=True) as hdus,
    ):
        hdu = next(
            (hdu for hdu in hdus if hdu.is_image and len(hdu.shape) > 1 and min(hdu.shape) > 0),
            None,
        )
        if hdu is None:
            raise InputError("this FITS file holds no image")
        if isinstance(hdu, fits.CompImageHDU):
            raise InputError("its image is tile-compressed; expand it with funpack first")
        header = _values(hdu.header)
        outer, colour = _split(hdu.shape, header)
        check_shape((*hdu.shape[-2:], 3) if colour else hdu.shape[-2:])
        if hdu.fileinfo()["datLoc"] + hdu.size > path.stat().st_size:
            raise InputError(CUT_SHORT)
        cfa = None if colour else _cfa(header)
        metadata = _metadata(header, math.prod(outer))
        for index in np.ndindex(outer):
            image = _physical(hdu.section[(*index, ...)], header)
            image = np.moveaxis(image, 0, 2) if colour else image
            bottom_up = _word(header, "ROWORDER") == "BOTTOM-UP"
            yield Shot(image[::-1] if bottom_up else image, cfa, metadata)


def _values(header: Any) -> Header:
    """Capture programs write many a card that the standard forbids."""
    for card in header.cards:
        card.verify("silentfix+ignore")
    return dict(header.items())


def _word(header: Header, key: str) -> str:
    return str(header.get(key) or "").strip().upper()


def _split(shape: tuple[int, ...], header: Header) -> tuple[tuple[int, ...], bool]:
    """The axes that count frames, and whether each is RGB, as three planes are by custom."""
    outer = shape[:-2]
    are_frames = _word(header, "CTYPE3") in ("FRAME", "TIME") or _cfa(header)
    if outer[-1:] == (3,) and not are_frames:
        return outer[:-1], True
    if sum(side > 1 for side in outer) > 1:
        raise InputError(f"it has {len(shape)} axes; save a frame or a cube of frames")
    return outer, False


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
        camera=str(header.get("INSTRUME") or ""),
    )


def _finite(value: object) -> float | None:
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


def _timestamp_ns(text: str) -> int | None:
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
        return unix_ns(moment.replace(tzinfo=moment.tzinfo or UTC))
    return None
