"""TIFF's tags and EXIF's, through tifffile, for DNG, TIFF, JPEG and PNG alike."""

import io
import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from sdcam.codec.metadata import Metadata
from sdcam.common.dng_tags import Tag
from sdcam.sources.formats.samples import positive, unix_ns
from sdcam.sources.formats.tiff_tags import TagKeeper

_RATIONAL_TYPES = (5, 10)
_ZONE = re.compile(r"[-+]\d\d:?\d\d|Z")


class Tags:
    """An image's tags, which writers spread over its own directory, the first, and EXIF's."""

    def __init__(self, *pages: Any) -> None:
        self._tags = {tag.code: tag for page in reversed(pages) for tag in page.tags.values()}
        exif = self._tags[Tag.EXIF].value if Tag.EXIF in self._tags else None
        self.exif: dict[str, Any] = exif if isinstance(exif, dict) else {}

    def numbers(self, code: Tag) -> list[float]:
        """Empty if the tag is absent. A fraction over zero is NaN."""
        if code not in self._tags:
            return []
        tag = self._tags[code]
        values = list(tag.value) if isinstance(tag.value, bytes) else np.ravel(tag.value).tolist()
        if tag.dtype in _RATIONAL_TYPES:
            return list(map(_fraction, values[::2], values[1::2]))
        return [float(value) for value in values]

    def text(self, code: Tag) -> str:
        value = self._tags[code].value if code in self._tags else ""
        text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
        return text.strip("\0 ")

    def shot(self) -> Metadata:
        """The time, exposure, gain and camera."""
        exposures = [*self.numbers(Tag.EXPOSURE_TIME), self._exif_number("ExposureTime")]
        if abs(stops := self._exif_number("ShutterSpeedValue")) < 30:
            exposures.append(2.0**-stops)
        speeds = [*self.numbers(Tag.ISO), self.exif.get("ISOSpeedRatings")]
        iso = next(filter(positive, speeds), None)
        return Metadata(
            timestamp_ns=self._time_ns("Original") or self._time_ns("Digitized"),
            exposure_s=next(filter(positive, exposures), None),
            gain=iso / 100 if iso else None,
            camera=self.text(Tag.MODEL),
        )

    def _exif_number(self, name: str) -> float:
        with suppress(KeyError, TypeError, ValueError):
            value = self.exif[name]
            return _fraction(*value) if isinstance(value, tuple) else float(value)
        return math.nan

    def _time_ns(self, event: str) -> int | None:
        def field(name: str, code: Tag) -> str:
            return str(self.exif.get(name + event) or self.text(code)).strip("\0 ")

        text = field("DateTime", Tag.DATE_TIME_ORIGINAL).replace(":", "-", 2)
        fraction = field("SubsecTime", Tag.SUBSECOND_ORIGINAL)
        zones = f"{field('OffsetTime', Tag.OFFSET_TIME_ORIGINAL)} {self.exif.get('OffsetTime')}"
        zone = next(iter(_ZONE.findall(zones)), "")
        with suppress(ValueError):
            whole = f"{text}.{fraction if fraction.isdecimal() else 0}{zone}"
            return unix_ns(datetime.fromisoformat(whole))
        return None


def _fraction(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else math.nan


def read_exif(block: bytes) -> tuple[Metadata, float]:
    """A JPEG's or a PNG's, and its orientation. Damage to it is no reason to refuse the picture."""
    if block:
        import tifffile

        data = io.BytesIO(block.removeprefix(b"Exif\0\0"))
        with suppress(Exception), unlogged(), tifffile.TiffFile(data) as file:
            page = file.pages.first
            tags, original = Tags(page), TagKeeper(file).keep(page.offset, page.offset)
            return replace(tags.shot(), original=original), [*tags.numbers(Tag.ORIENTATION), 1][0]
    return Metadata(), 1


@contextmanager
def unlogged() -> Iterator[None]:
    """Hides tifffile's remarks on a faulty file; faults that matter become errors here."""
    loggers = [logging.getLogger(name) for name in ("tifffile", "tifffile.tifffile")]
    nothing = logging.Filter("no logger has this name")
    for logger in loggers:
        logger.addFilter(nothing)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(nothing)
