"""A target that is given by its coordinates: its place in the frames, its times and its airmass."""

from collections.abc import Sequence

import numpy as np

from sdcam.analysis.calibration import Floats
from sdcam.analysis.sky.curves import Field, place_text
from sdcam.analysis.sky.ephemeris import airmasses, bjd_tdb
from sdcam.analysis.sky.frames import spread
from sdcam.analysis.sky.site import checked_site
from sdcam.analysis.sky.solving import Solution, UnsolvedError, solve
from sdcam.batch.selection import metadata_of
from sdcam.common.angles import Position, Site
from sdcam.common.notes import warn
from sdcam.errors import InputError
from sdcam.recording.jobs import Frames
from sdcam.recording.table import Columns

_UNKNOWN_RADIUS = 1.0
"""Of a field that was not solved, in degrees."""


def target_first(
    field: Field, target: Position, stars: Sequence[complex]
) -> tuple[list[complex], Solution | None]:
    """The target's centre, then those of the other stars, which may have included it."""
    try:
        solution = solve(field.stars.places, field.grey.shape, target)
    except UnsolvedError as error:
        if not stars:
            raise UnsolvedError(f"{error}; or give the target's place too, as `stars`") from None
        warn(f"the first star, at {place_text(stars[0])}, is taken to be the target, since {error}")
        return list(stars), None
    (centre,) = field.centred([expected := place_in(solution, target)])
    if (miss := abs(centre - expected)) > max(field.width / 2, 1, 3 * solution.misfit):
        warn(
            f"the nearest star is {miss * solution.scale:.1f} arcseconds from the target's "
            "coordinates; check them, and allow for its proper motion"
        )
    return [centre, *(star for star in stars if abs(star - centre) >= 1)], solution


def place_in(solution: Solution, target: Position) -> complex:
    """Raises InputError if it is not in the field."""
    if (place := solution.place_of(target)) is None:
        raise InputError(
            f"the target, {target}, is not in the reference frame: it is "
            f"{target.degrees_from(solution.centre):.2f}° from the frame's centre, "
            f"{solution.centre}, whose corners are {solution.radius:.2f}° away"
        )
    return place


def site_of(
    frames: Frames, target: Position, given: Site | None, solution: Solution | None
) -> Site | None:
    some = [metadata for _, metadata in metadata_of(frames.only(spread(frames.numbers)))]
    site, doubt = checked_site(
        given, some, target, solution.radius if solution else _UNKNOWN_RADIUS
    )
    if doubt:
        warn(doubt)
    return site


def target_columns(
    unix_s: Floats, stated_airmasses: Floats, target: Position, site: Site | None
) -> Columns:
    """`unix_s` and the columns are points × stars. Every row is for the target's direction."""
    own = unix_s[:, 0]
    if np.isnan(own).all():
        warn("the frames have no times, so there is no barycentric time")
    airmass = airmasses(own, target, site) if site else stated_airmasses
    return {
        "bjd_tdb": bjd_tdb(own, target, site)[:, None] + (unix_s - own[:, None]) / 86400,
        "airmass": np.broadcast_to(airmass[:, None], unix_s.shape),
    }
