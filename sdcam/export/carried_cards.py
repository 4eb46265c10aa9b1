"""Which of an original's FITS cards are still true of a picture that was made from it."""

import re
import warnings
from typing import Any

import numpy as np

from sdcam.codec import cards
from sdcam.export.picture import Picture

_WCS = re.compile(
    r"(CTYPE|CUNIT|CRVAL|CRPIX|CDELT|CROTA|CRDER|CSYER|CNAME|SECPIX)\d[A-Z]?|PLTSOLVD"
    r"|(CD|PC|PV|PS)\d+_\d+[A-Z]?|(PC|CD)\d{6}|[AB]P?_(\d+_\d+|ORDER|DMAX)"
    r"|(WCSAXES|WCSNAME|LONPOLE|LATPOLE)[A-Z]?"
)
_OF_THE_SAMPLES = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|EXT(NAME|VER|LEVEL)|[PG]COUNT|INHERIT|BSCALE|BZERO"
    r"|BLANK|DATA(MIN|MAX|SUM)|CHECKSUM|C(BLACK|WHITE)|MIPS-(LO|HI)|ROWORDER|BAYERPAT|COLORTYP"
    r"|[XY]BAYROFF|BAYOFF[XY]|BLKLEVEL|BIASADU|OFFSET_\d|SATURATE|GAIN|(BIAS|DATA|TRIM)SEC"
)
# The export states its own times, in UTC.
_OF_THE_TIME = re.compile(
    r".*DATE.*|TIME.*|.*[-_]TIME|(UT|OBS)TIME|UTC?([-_].*)?|.*START|M?JD([-_].*)?"
)
_OF_THE_WHOLE_NIGHT = re.compile(
    r"OBJECT|OBJNAME|TARG.*|OBJCT(RA|DEC)|RA|DEC|EQUINOX|EPOCH|RADEC?SYS|IMAGETYP|IMGTYPE|FRAME"
    r"|SITE.*|OBSERVAT|OBSERVER|OBSGEO-.|OBS[-_]?(LOCAT|LAT|LONG?|ALT|ELEV)|(LAT|LONG?|ALT)-OBS"
    r"|LATITUDE|LONGITUD|ELEVATIO|ORIGIN|FILT(ER)?\d?|FILTNAM.?|TELESCOP|FOCALLEN|FOCRATIO"
    r"|APT(DIA|AREA)|APERTURE|CAMERA|DETECTOR|READOUTM|SET-TEMP"
)
# Binning multiplies these.
_OF_A_PIXEL = re.compile(r"[XY]PIXSZ|[XY]BINNING|PIXSCALE|SCALE")
_ROWS_REVERSED = 4


def carried_cards(picture: Picture, *, one_frame: bool) -> list[Any]:
    """astropy's Cards. Only `one_frame` keeps those that may change from frame to frame."""
    from astropy.io import fits

    header = cards.header(picture.metadata)
    one_frame &= picture.binning == 1 and _is_one_frame(header, picture)
    kept = []
    for card in header.cards:
        key = card.keyword
        if _OF_A_PIXEL.fullmatch(key) and type(card.value) in (int, float):
            kept.append(fits.Card(key, card.value * picture.binning, card.comment))
        elif _OF_THE_WHOLE_NIGHT.fullmatch(key) or (one_frame and key and not _is_replaced(key)):
            kept.append(card)
    return kept


def _is_replaced(keyword: str) -> bool:
    return any(each.fullmatch(keyword) for each in (_WCS, _OF_THE_SAMPLES, _OF_THE_TIME))


def wcs_cards(picture: Picture) -> list[Any]:
    """The picture's own solution, or else its original's, moved with the pixels."""
    found = _moved_wcs(picture) if picture.wcs is None else picture.wcs.cards
    # It would leave out the axis of an RGB picture's colours.
    return [card for card in found if card.keyword != "WCSAXES"]


def _is_one_frame(header: Any, picture: Picture) -> bool:
    """A cube's header tells of its first frame alone."""
    planes = (header.get("NAXIS3", 1), header.get("NAXIS4", 1))
    is_rgb = np.size(picture.metadata.original.get("shape", ())) == 3
    return planes == (3 if is_rgb else 1, 1)


def _moved_wcs(picture: Picture) -> list[Any]:
    header, original = cards.header(picture.metadata), picture.metadata.original
    found = [card for card in header.cards if _WCS.fullmatch(card.keyword)]
    if not picture.in_place or not found or not _is_one_frame(header, picture):
        return []
    height = header["NAXIS2"] if original.get("orientation") == _ROWS_REVERSED else None
    origin = picture.metadata.origin or (0, 0)
    if (height, origin, picture.binning) == (None, (0, 0), 1):
        return found
    # An original pixel, counted from 1, is at scale × this picture's + shift.
    scale = np.full(2, float(picture.binning))
    shift = np.array(origin) + (1 - scale) / 2
    if height:
        scale[1], shift[1] = -scale[1], height + 1 - shift[1]
    try:
        return _moved(found, scale, shift)
    except (ValueError, KeyError, TypeError, MemoryError):  # wcslib's errors are of these types.
        return []


def _moved(found: list[Any], scale: Any, shift: Any) -> list[Any]:
    from astropy.io import fits
    from astropy.wcs import WCS

    with warnings.catch_warnings(action="ignore"):
        wcs = WCS(fits.Header(found))
        matrix, reference = wcs.pixel_scale_matrix * scale, (wcs.wcs.crpix - shift) / scale
    moved = []
    for card in found:
        if term := re.fullmatch(r"([AB])P?_(\d+)_(\d+)", card.keyword):
            factor = scale[0] ** int(term[2]) * scale[1] ** int(term[3])
            moved.append(fits.Card(card.keyword, card.value * factor / scale["AB".index(term[1])]))
        elif re.fullmatch(r"(CTYPE|CRVAL|CUNIT)\d|PV\d+_\d+|.*_ORDER|L..POLE", card.keyword):
            moved.append(card)
    for row in range(2):
        moved.append(fits.Card(f"CRPIX{row + 1}", reference[row]))
        moved += [fits.Card(f"CD{row + 1}_{axis + 1}", matrix[row, axis]) for axis in range(2)]
    return moved
