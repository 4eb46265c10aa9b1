"""Where the camera stood, checked against what its frames say of the sky."""

import math
import re
from collections.abc import Sequence

import numpy as np

from sdcam.analysis.calibration import Floats
from sdcam.analysis.headers import number
from sdcam.analysis.sky.ephemeris import altitudes
from sdcam.codec import cards
from sdcam.codec.metadata import Metadata
from sdcam.common.angles import Position, Site, angle

_KEYWORDS = (
    *(("OBSGEO-B", "OBSGEO-L"), ("SITELAT", "SITELONG"), ("SITELAT", "SITELON")),
    *(("LAT-OBS", "LONG-OBS"), ("LAT_OBS", "LONG_OBS"), ("OBS-LAT", "OBS-LONG")),
    *(("OBSLAT", "OBSLONG"), ("OBSLAT", "OBSLON"), ("LATITUDE", "LONGITUD")),
    *(("GEOLAT", "GEOLON"), ("ESO TEL GEOLAT", "ESO TEL GEOLON")),
)
# ALTITUDE and ELEVATIO are as often the site's height, in metres.
_ALTITUDES = ("OBJCTALT", "CENTALT", "TELALT", "TEL_ALT", "ALT_OBJ", "ESO TEL ALT")
_AIRMASSES = ("AIRMASS", "SECZ")
_POINTING_DEGREES = 1.5
"""For a mount's error, refraction, and the formula that a program has for airmass."""
_AIRMASS_ROUNDING = 0.01
_DEGREES_A_SECOND = 15 / 3600


def stated_site(metadata: Metadata) -> Site | None:
    """As the header has it. Observatories disagree on the sign of longitude."""
    for north, east in _KEYWORDS:
        latitude, longitude = (_degrees(cards.value(metadata, key)) for key in (north, east))
        # Programs write zeros until they are told.
        if latitude is None or longitude is None or not (latitude or longitude):
            continue
        if abs(latitude) <= 90 and abs(longitude) <= 360:
            return Site(latitude, (longitude + 180) % 360 - 180)
    if all(geocentric := [number(metadata, f"OBSGEO-{axis}") for axis in "XYZ"]):
        from astropy.coordinates import EarthLocation

        place = EarthLocation.from_geocentric(*geocentric, unit="m")
        return Site(float(place.lat.deg), float(place.lon.deg))
    return None


def stated_airmass(metadata: Metadata) -> float:
    """NaN if the header has none."""
    return _stated(metadata, _AIRMASSES, 0.99, 40) if metadata.original else math.nan


def _degrees(value: object) -> float | None:
    if not isinstance(value, str):
        return value if isinstance(value, int | float) else None
    side = re.search(r"^[NSEW]|[NSEW]$", value.strip())
    size = angle(value.strip().strip("NSEW"))
    return -abs(size) if size and side and side[0] in "SW" else size


def checked_site(
    given: Site | None, frames: Sequence[Metadata], target: Position, radius: float
) -> tuple[Site | None, str | None]:
    """The site to use, and a warning. `radius` is the field's, in degrees.

    A site that was given is always used. A header's is mended if its longitude only has the wrong
    sign, and is dropped if it is wrong in another way.
    """
    site = given or next(filter(None, map(stated_site, frames)), None)
    dated = [frame for frame in frames if frame.timestamp_ns is not None]
    if not site or not dated or not (fault := _contradiction(site, dated, target, radius)):
        return site, None
    north, east = site
    mirrors = (Site(north, -east), Site(-north, east), Site(-north, -east))
    mirror = next((at for at in mirrors if not _contradiction(at, dated, target, radius)), None)
    if given:
        advice = f"{mirror} would fit" if mirror else "check it, the target and the camera's clock"
        return site, f"from the site {site} {fault}; {advice} (south and west are negative)"
    fault = f"from the header's site, {site}, {fault}"
    if mirror == mirrors[0]:
        return (
            mirror,
            f"{fault}, so its longitude is taken to count westwards: the site is {mirror}",
        )
    return None, f"{fault}, so it is not used; check the camera's clock, or give `location`"


def _contradiction(
    site: Site, frames: Sequence[Metadata], target: Position, radius: float
) -> str | None:
    exposures = np.array([frame.exposure_s or 0 for frame in frames])
    times = np.array([(frame.timestamp_ns or 0) / 1e9 for frame in frames]) + exposures / 2
    heights = altitudes(times, target, site)
    slack = _POINTING_DEGREES + radius + _DEGREES_A_SECOND * exposures / 2
    stated = np.array([_stated(frame, _ALTITUDES, 0, 90) for frame in frames])
    if (at := _typical(np.abs(heights - stated) - slack)) is not None:
        return f"the target is {heights[at]:.1f}° high, but the header says {stated[at]:.1f}°"
    if heights.min() < -1:
        return "the target is below the horizon"
    stated, sines = np.array(list(map(stated_airmass, frames))), np.sin(np.radians(heights))
    slack = np.radians(slack) * np.cos(np.radians(heights)) + _AIRMASS_ROUNDING
    if (at := _typical(np.abs(sines - 1 / stated) - slack)) is not None:
        return f"the airmass is {1 / sines[at]:.2f}, but the header says {stated[at]:.2f}"
    if altitudes(times, None, site).max() > 0:
        return "the sun is up"
    return None


def _stated(metadata: Metadata, keywords: Sequence[str], low: float, high: float) -> float:
    value = _degrees(cards.value(metadata, *keywords))
    return value if value and low < value <= high else math.nan


def _typical(excesses: Floats) -> int | None:
    """The frame with the greatest excess, if a third of those that say anything have one."""
    known = np.isfinite(excesses)
    return int(np.nanargmax(excesses)) if 3 * (excesses > 0).sum() > known.sum() else None
