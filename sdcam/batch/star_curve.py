"""Photometry of stars that are followed through a recording."""

import dataclasses
import math
from array import array
from bisect import bisect_right
from dataclasses import dataclass
from functools import reduce
from itertools import groupby
from pathlib import Path

import numpy as np

from sdcam.analysis.calibration import Floats
from sdcam.analysis.sky import curves, scatter
from sdcam.analysis.sky.apertures import Aperture, Flag
from sdcam.analysis.sky.curves import BACKGROUND, BOUND, FLAGS, FLUX, VARIANCE, Field, Point, X, Y
from sdcam.analysis.sky.ephemeris import JD_OF_1970
from sdcam.analysis.sky.frames import spread
from sdcam.analysis.sky.site import stated_airmass
from sdcam.analysis.sky.solving import Solution
from sdcam.batch import star_checks, targets
from sdcam.batch.aligning import follow, working_on_sky
from sdcam.batch.light_curve import CurveRecipe, LightCurve, Points
from sdcam.common.angles import Site
from sdcam.common.notes import warn
from sdcam.errors import InputError
from sdcam.recording.jobs import Frames
from sdcam.recording.table import Columns

_RING_START, _RING_WIDTH = 1.8, 1.7
"""In radii."""
_SPARE_CANDIDATES, _CHECK_STARS = 8, 4
"""Measured besides, to choose comparisons from, or to judge the ones that were given."""
_UNDERSTATED = 1.3


@dataclass(frozen=True, eq=False, kw_only=True)
class StarCurve(LightCurve):
    stars: list[tuple[float, float]]
    """Each aperture's centre in the reference frame; the target's is first."""
    candidates: list[tuple[float, float]] = dataclasses.field(repr=False)
    """Stars that would suit as comparisons, best first."""
    reference: int
    radius: float
    ring: tuple[float, float]
    """The sky's inner and outer radius."""
    errors_from: str
    """What gives the stars' own noise: "egain", the curves' "scatter", or the "sky"."""
    solution: Solution | None
    """Where the reference lies on the sky, if a target was found by its coordinates."""
    site: Site | None
    """The one that the airmass is for."""

    def exotic_table(self) -> Columns:
        """A row a point, as EXOTIC takes a curve that is already reduced.

        The flux is relative, over its median. Points that lack a value or are saturated are left
        out. Raises InputError if there are no comparisons, target, times or airmass.
        """
        own = {name: cells[:: len(self.stars)] for name, cells in self.columns.items()}
        needs = {"relative": "`comparisons`", "bjd_tdb": "a `target`, and frames with times"}
        for name, need in (needs | {"airmass": "a `location` from which the target is up"}).items():
            if name not in own or np.isnan(own[name]).all():
                raise InputError(f"the table for EXOTIC needs {need}")
        table = {name: own[name] for name in ("bjd_tdb", "relative", "relative_error", "airmass")}
        spoilt = np.array(["saturated" in flag or "comparison" in flag for flag in own["flag"]])
        sound = np.isfinite(list(table.values())).all(axis=0) & ~spoilt
        if not sound.any():
            raise InputError("every point is saturated, so the table for EXOTIC would be empty")
        usual = np.median(own["relative"][sound])
        return {
            name: cells[sound] / (usual if name.startswith("relative") else 1)
            for name, cells in table.items()
        }


def star_curve(frames: Frames, recipe: CurveRecipe) -> StarCurve:
    frames.require_one_size()
    masters, firsts = recipe.load(frames), frames.numbers[:: recipe.every]
    with working_on_sky(frames, 2 * len(frames)):
        preparation, found = follow(frames, masters, "stars", recipe.reference, mask=recipe.mask)
        assert found
        field, correction = Field(frames, preparation, found), preparation.correction
        radius = recipe.radius or field.radius
        if radius > min(frames.shape[:2]) / 4:
            raise InputError(
                f"a radius of {radius:g} leaves no room for the sky; use a smaller one"
            )
        start = max(_RING_START * radius, 2.5 * field.width)
        ring = (start, start + (recipe.ring or max(_RING_WIDTH * radius, 6)))
        given = field.centred([complex(x, y) for x, y in recipe.stars or []])
        solution = site = None
        if recipe.target:
            given, solution = targets.target_first(field, recipe.target, given)
            site = targets.site_of(frames, recipe.target, recipe.location, solution)
        candidates = field.candidates(given, radius)
        wanted = recipe.comparisons or 0
        if wanted and not candidates:
            raise InputError("found no star that suits as a comparison; name some with `stars`")
        spare = wanted + _SPARE_CANDIDATES if wanted else _CHECK_STARS * (len(given) > 1)
        places = given + candidates[:spare]
        aperture = Aperture(radius, ring, correction, field.ceiling)
        points, read = Points(frames), 0
        kept, readings = array("d"), array("d")
        measured = curves.measure(frames, preparation, found, aperture, np.array(places))
        for _, group in groupby(measured, lambda point: bisect_right(firsts, point.number)):
            point = reduce(Point.joined, group)
            points.add(point.number, point.series, point.withheld)
            kept.extend(point.lights.flat)
            middle = math.nan if point.middle_ns is None else point.middle_ns / 1e9
            airmass = stated_airmass(point.series.conditions.metadata) if recipe.target else 0
            readings.extend((point.series.weight, middle, airmass))
            read += point.read
    frames.account(read)
    found.warn("are flagged")
    for warning in correction.warnings(frames.first.metadata, field.level):
        warn(warning)

    exposures, middles, airmasses = np.reshape(readings, (-1, 3)).T
    lights = np.reshape(kept, (len(middles), len(places), -1))
    chosen = star_checks.steadiest(lights, places, len(given), wanted)
    lights, places = lights[:, chosen], [places[star] for star in chosen]
    blacks = correction.metadata(frames.first.metadata).black_levels or [0]
    black = float(np.mean(blacks)) * math.pi * radius**2 * math.prod(frames.shape[2:])
    errors, errors_from = _errors(lights, exposures, recipe.egain, black)
    lights[..., FLAGS] += Flag.FAINT * (lights[..., FLUX] < 3 * errors)
    lights[..., FLAGS] += Flag.CROWDED * np.array(star_checks.crowded(field, places, radius))
    if (first := frames.first.metadata).coadded and first.middle_s is None:
        star_checks.check_middles(middles, (first.exposure_s or 0) * float(exposures[0]))
    delays = points.delays(np.where(np.isnan(lights[..., Y]), np.imag(places), lights[..., Y]))
    columns = _columns(lights, errors, unix_s := middles[:, None] + delays, radius)
    if recipe.target:
        columns |= targets.target_columns(unix_s, airmasses, recipe.target, site)
    star_checks.check_flags(lights, places, points.firsts, columns["relative"][:, 0])
    if len(places) < len(given) + wanted:
        warn(f"only {len(places) - len(given)} of the stars suit as comparisons")
    return StarCurve(
        **points.curve(columns, delays),
        stars=[(place.real, place.imag) for place in places],
        candidates=[(place.real, place.imag) for place in candidates],
        reference=found.reference,
        radius=radius,
        ring=ring,
        errors_from=errors_from,
        solution=solution,
        site=site,
    )


def star_field(frames: Frames, reference: int | None, mask: Path | None) -> tuple[Field, int]:
    """The reference's stars, from a few of the frames, and the reference's number."""
    frames.require_one_size()
    few = frames.only(sorted({*frames.numbers[:8], *spread(frames.numbers)}))
    with working_on_sky(few, 0):
        preparation, found = follow(few, (None, None), "stars", reference, mask=mask)
        assert found
        return Field(few, preparation, found), found.reference


def _errors(
    lights: Floats, weights: Floats, egain: float | None, black: float
) -> tuple[Floats, str]:
    """Each flux's standard deviation, and where it comes from.

    `lights` is points × stars × the fields of `Light`, and `black` is the black level's share of
    a background.
    """
    fluxes, variances = star_checks.clean_fluxes(lights), lights[..., VARIANCE]
    clear = np.where(lights[..., FLAGS] == 0, fluxes, np.nan)
    if egain:
        factor, source = 1 / egain, "egain"
    elif (fitted := scatter.variance_a_count(clear, variances, weights)) is not None:
        factor, source = fitted, "scatter"
    else:
        skies = lights[..., BACKGROUND] - black
        factor, source = scatter.variance_a_count_of_sky(skies, variances, weights), "sky"
    errors = np.sqrt(variances + factor * np.maximum(lights[..., FLUX], 0) / weights[:, None])
    if source == "scatter":
        errors = scatter.following_scatter(fluxes, errors, np.sqrt(variances))
    elif egain and (times := scatter.scatter_over_errors(fluxes, errors)) > _UNDERSTATED:
        warn(f"the curve scatters {times:.1f} times as much as its errors; leave out `egain`")
    return errors, source


def _columns(lights: Floats, errors: Floats, unix_s: Floats, radius: float) -> Columns:
    """Each of shape (points, stars). Only the target has a relative flux."""
    relative = np.full((2, *errors.shape), np.nan)
    relative[..., 0] = scatter.relative(lights[..., FLUX], errors)
    flags = [[_flags(point, star) for star in range(len(point))] for point in lights[..., FLAGS]]
    return {
        "flux": lights[..., FLUX],
        "bound": lights[..., BOUND],
        "background": lights[..., BACKGROUND],
        "jd_utc": JD_OF_1970 + unix_s / 86400,
        "x": lights[..., X],
        "y": lights[..., Y],
        "radius": np.full(errors.shape, radius),
        "error": errors,
        "relative": relative[0],
        "relative_error": relative[1],
        "flag": np.array(flags, object),
    }


def _flags(flags: Floats, star: int) -> str:
    """The target's row also says when a comparison spoils its relative flux."""
    words = [str(flag.name).lower() for flag in Flag(int(flags[star]))]
    spoilt = not star and (flags[1:].astype(int) & star_checks.SPOILT).any()
    return " ".join([*words, "comparison"] if spoilt else words)
