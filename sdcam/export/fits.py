"""FITS: 32-bit floats in the sensor's units, top row first, mosaic and black level included."""

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from sdcam.codec import cards as original_cards
from sdcam.export.carried_cards import carried_cards, wcs_cards
from sdcam.export.picture import Picture, header_text
from sdcam.export.stream import HeadedStream, Plan

Card = tuple[str, str | float | bool | None, str]
"""Keyword, value and comment. A card whose value is unknown is left out."""

_BLOCK, _LONGEST_TEXT = 2880, 68
_COLUMNS = (("UNIXTIME", "s"), ("EXPTIME", "s"), ("GAIN", None))
_COMBINED_COLUMNS = (("NCOMBINE", None), ("TOTALEXP", "s"))


class FitsStream(HeadedStream):
    """One frame is an image. More are a cube, and a table of their times, exposures and gains."""

    def __init__(self, plan: Plan) -> None:
        self._is_cube = plan.count > 1
        self._rows = bytearray()
        self._columns = _COLUMNS + _COMBINED_COLUMNS * _is_combined(plan.first)
        one_frame = not self._is_cube and not _is_combined(plan.first)
        self._carried = carried_cards(plan.first, one_frame=one_frame)
        self._carried += [] if self._is_cube else wcs_cards(plan.first)
        super().__init__(plan)

    def header(self, count: int) -> bytes:
        picture = self.plan.first
        height, width, *colours = picture.image.shape
        outer = [("RGB", 3)] * len(colours) + ([("FRAME", count)] if self._is_cube else [])
        sides = [width, height, *(length for _, length in outer)]
        return _header(
            [
                ("SIMPLE", True, ""),
                ("BITPIX", -32, ""),
                ("NAXIS", len(sides), ""),
                *((f"NAXIS{axis}", side, "") for axis, side in enumerate(sides, 1)),
                ("EXTEND", True, ""),
                *((f"CTYPE{axis}", name, "") for axis, (name, _) in enumerate(outer, 3)),
                *_description(picture),
                *(() if self._is_cube else _later_moments(picture)),
            ],
            self._carried,
        )

    def append(self, picture: Picture) -> None:
        planes = np.moveaxis(picture.image, 2, 0) if picture.image.ndim == 3 else picture.image
        self.file.write(np.ascontiguousarray(planes, ">f4").data)
        metadata = picture.metadata
        seconds = None if metadata.timestamp_ns is None else metadata.timestamp_ns / 1e9
        row = (seconds, metadata.exposure_s, metadata.gain, picture.combined, _total_s(picture))
        self._rows += np.array(row[: len(self._columns)], ">f8").tobytes()

    def trailer(self) -> bytes:
        padding = bytes(-self.file.tell() % _BLOCK)
        if not self._is_cube:
            return padding
        header = _header(_table_cards(self._columns, len(self._rows)))
        return padding + header + self._rows + bytes(-len(self._rows) % _BLOCK)


def _description(picture: Picture) -> Iterator[Card]:
    metadata, taken = picture.metadata, picture.taken
    yield "CREATOR", "sdcam", ""
    yield "INSTRUME", metadata.camera or None, ""
    yield "BUNIT", original_cards.value(metadata, "BUNIT") or "adu", ""
    if picture.method:
        yield "SMOOTHED", bool(picture.smoothing), "if so, its noise is less than was recorded"
        yield "HISTORY", picture.smoothing or None, ""
    yield "ROWORDER", "TOP-DOWN", ""
    if picture.cfa:
        yield "BAYERPAT", picture.cfa, ""
        yield "XBAYROFF", 0, ""
        yield "YBAYROFF", 0, ""
    if taken:
        yield "DATE-OBS", f"{taken:%Y-%m-%dT%H:%M:%S.%f}", "start of the first exposure"
        yield "TIMESYS", "UTC", ""
    yield "EXPTIME", metadata.exposure_s, "[s] of one frame"
    yield "GAIN", metadata.gain, "analogue gain, as a factor"
    yield "CCD-TEMP", metadata.temperature_c, "[Celsius]"
    if metadata.black_levels:
        yield "BLKLEVEL", sum(metadata.black_levels) / 4, "[adu] black level, not subtracted"
    yield "SATURATE", metadata.white_level, "[adu] white level"
    if _is_combined(picture):
        yield "NCOMBINE", picture.combined, "frames combined"
        yield "COADDS", metadata.coadded if picture.frames == 1 else None, "this is their mean"
        yield "TOTALEXP", _total_s(picture), "[s] of all those frames"
        yield "LIVETIME", _total_s(picture), "[s] the same, as Siril names it"


def _later_moments(picture: Picture) -> Iterator[Card]:
    metadata, taken = picture.metadata, picture.taken
    middle_s, span_s = metadata.middle_s, metadata.span_s
    if metadata.exposure_s and not _is_combined(picture):
        middle_s, span_s = metadata.exposure_s / 2, metadata.exposure_s
    for keyword, seconds, meaning in (
        ("DATE-AVG", middle_s, "mean of the exposures' middles"),
        ("DATE-END", span_s, "end of the last exposure"),
    ):
        if taken and seconds is not None and abs(seconds) < 1e9:
            yield keyword, f"{taken + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S.%f}", meaning


def _is_combined(picture: Picture) -> bool:
    return picture.frames > 1 or picture.metadata.coadded is not None


def _total_s(picture: Picture) -> float | None:
    exposure_s = picture.metadata.exposure_s
    return exposure_s and exposure_s * picture.combined


def _table_cards(columns: Sequence[tuple[str, str | None]], size: int) -> Iterator[Card]:
    yield "XTENSION", "BINTABLE", ""
    yield "BITPIX", 8, ""
    yield "NAXIS", 2, ""
    yield "NAXIS1", 8 * len(columns), ""
    yield "NAXIS2", size // (8 * len(columns)), ""
    yield "PCOUNT", 0, ""
    yield "GCOUNT", 1, ""
    yield "TFIELDS", len(columns), ""
    for column, (name, unit) in enumerate(columns, 1):
        yield f"TTYPE{column}", name, ""
        yield f"TFORM{column}", "D", ""
        yield f"TUNIT{column}", unit, ""
    yield "EXTNAME", "FRAMES", ""


def _header(cards: Iterable[Card], carried: Iterable[Any] = ()) -> bytes:
    """Followed by those of astropy's `carried` cards that it does not have."""
    from astropy.io import fits

    header = fits.Header()
    with warnings.catch_warnings(action="ignore"):  # Of comments that are cut short.
        for keyword, value, comment in cards:
            if isinstance(value, str):
                header.append((keyword, _one_card_of(value), comment), end=True)
            elif value is not None and math.isfinite(value):
                header.append((keyword, value, comment), end=True)
        for card in carried:
            is_new = card.keyword in ("COMMENT", "HISTORY") or card.keyword not in header
            # An original may hold letters that FITS forbids.
            if is_new and card.image.isascii() and card.image.isprintable():
                header.append(card, end=True)
        if "CONTINUE" in header.tostring() and "LONGSTRN" not in header:
            header["LONGSTRN"] = "OGIP 1.0"
        return bytes(header.tostring(), "ascii")


def _one_card_of(value: str) -> str:
    text = header_text(value, _LONGEST_TEXT)
    while len(text) + text.count("'") > _LONGEST_TEXT:
        text = text[:-1]
    return text
