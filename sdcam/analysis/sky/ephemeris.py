"""A target's barycentric time and its height in the sky, from astropy and without a network."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sdcam.analysis.calibration import Floats
from sdcam.common.angles import Position, Site

JD_OF_1970 = 2440587.5


def bjd_tdb(unix_s: Floats, target: Position, site: Site | None) -> Floats:
    """When the light would have reached the solar system's barycentre. NaN stays NaN.

    Without a site it is for the Earth's centre, which is within 0.022 s.
    """
    dates = np.full(len(unix_s), np.nan)
    if (known := np.isfinite(unix_s)).any():
        with _offline():
            times = _times(unix_s[known], site)
            delay = times.light_travel_time(_coordinates(target), ephemeris="builtin")
            dates[known] = (times.tdb + delay).jd
    return dates


def altitudes(unix_s: Floats, target: Position | None, site: Site) -> Floats:
    """In degrees, without refraction. They are the sun's if there is no target."""
    from astropy.coordinates import AltAz, get_sun

    degrees = np.full(len(unix_s), np.nan)
    if (known := np.isfinite(unix_s)).any():
        with _offline():
            times = _times(unix_s[known], site)
            body = _coordinates(target) if target else get_sun(times)
            degrees[known] = body.transform_to(
                AltAz(obstime=times, location=times.location)
            ).alt.deg
    return degrees


def airmasses(unix_s: Floats, target: Position, site: Site) -> Floats:
    """The secant of the angle from the zenith, or NaN below the horizon."""
    sines = np.sin(np.radians(altitudes(unix_s, target, site)))
    return np.asarray(1 / np.where(sines > 0, sines, np.nan))


def _times(unix_s: Floats, site: Site | None) -> Any:
    from astropy.coordinates import EarthLocation
    from astropy.time import Time

    place = (
        EarthLocation.from_geodetic(site.longitude, site.latitude)
        if site
        else EarthLocation.from_geocentric(0, 0, 0, "m")
    )
    # astropy's own "unix" format is up to a second off on a day that has a leap second.
    moments = np.rint(unix_s * 1e6).astype(np.int64).astype("datetime64[us]")
    return Time(moments, scale="utc", location=place)


def _coordinates(target: Position) -> Any:
    from astropy.coordinates import SkyCoord

    return SkyCoord(target.ra, target.dec, unit="deg")


@contextmanager
def _offline() -> Iterator[None]:
    """Takes UTC for the Earth's rotation. That is within 0.9 s, or 0.004° of altitude."""
    from astropy import units
    from astropy.utils import iers

    # Reading astropy's own table takes a second, and it ends at astropy's release.
    none = {"UT1_UTC": [0, 0] * units.s, "PM_x": [0, 0] * units.deg, "PM_y": [0, 0] * units.deg}
    table = iers.IERS({"MJD": [0, 1e6] * units.day, **none})
    with (
        iers.conf.set_temp("auto_download", False),
        iers.earth_orientation_table.set(table),
        warnings.catch_warnings(),
    ):
        # They are of years beyond the known leap seconds.
        warnings.simplefilter("ignore")
        yield
