"""Places on the sky and on the Earth, and the ways in which people write them."""

import math
import re
from typing import NamedTuple

from sdcam.common import values
from sdcam.errors import InputError

_PART = r"((?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]\d\d)?)"
_BETWEEN = r"\s*[:hdm°'\u2032\s]\s*"
_ANGLE = re.compile(
    rf"([-−+]?)\s*{_PART}(?:{_BETWEEN}{_PART}(?:{_BETWEEN}{_PART})?)?\s*[hdms°'\u2032\"]*"
)


class Position(NamedTuple):
    """Right ascension and declination for J2000, in degrees."""

    ra: float
    dec: float

    def degrees_from(self, other: "Position") -> float:
        ra, dec, its_ra, its_dec = map(math.radians, (*self, *other))
        across = math.cos(dec) * math.cos(its_dec) * math.sin((ra - its_ra) / 2) ** 2
        haversine = math.sin((dec - its_dec) / 2) ** 2 + across
        return math.degrees(2 * math.asin(math.sqrt(min(haversine, 1))))

    def __str__(self) -> str:
        return f"{self.ra:.5f},{self.dec:+.5f}"


class Site(NamedTuple):
    """In degrees. North and east are positive."""

    latitude: float
    longitude: float

    def __str__(self) -> str:
        return f"{self.latitude:g},{self.longitude:g}"


def angle(text: str) -> float | None:
    """From a decimal, or from sixtieths such as -05:23:28 or 19h04m09.8s, in its first unit."""
    if not (match := _ANGLE.fullmatch(values.word(text))):
        return None
    parts = [float(part) for part in match.groups()[1:] if part]
    if any(part > 60 for part in parts[1:]) or any(part % 1 for part in parts[:-1]):
        return None
    size = sum(part / 60**place for place, part in enumerate(parts))
    return -size if match[1] in ("-", "−") else size


def read_position(value: object) -> Position:
    """Degrees, or hours and degrees in sixtieths."""
    texts = values.several(values.word, "286.0410,36.6326")(value)
    ra, dec = map(angle, texts)
    in_hours = "h" in texts[0] or (
        re.search(r"[:\s]", texts[0]) and not re.search("[d°]", texts[0])
    )
    if ra is not None and in_hours:
        ra *= 15
    if ra is None or dec is None or not 0 <= ra <= 360 or abs(dec) > 90:
        raise InputError(
            "expected RA,DEC for J2000, in degrees such as 286.0410,36.6326, or as "
            "19:04:09.8,+36:37:57"
        )
    return Position(ra, dec)
