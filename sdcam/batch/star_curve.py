"""Photometry of stars that are followed through a recording."""

import math
from array import array
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import groupby

import numpy as np

from sdcam.analysis.calibration import Floats
from sdcam.analysis.sky import curves
from sdcam.analysis.sky.apertures import Aperture, Flag
from sdcam.analysis.sky.curves import BACKGROUND, BOUND, FLAGS, FLUX, VARIANCE, Field, Point, X, Y
from sdcam.analysis.sky.frames import spread
from sdcam.analysis.sky.tracking import ranges_text
from sdcam.batch.aligning import follow, working_on_sky
from sdcam.batch.light_curve import CurveRecipe, LightCurve, Points
from sdcam.common.notes import warn
from sdcam.common.text import counted
from sdcam.errors import InputError
from sdcam.recording.jobs import Frames
from sdcam.recording.table import Columns

_JD_OF_1970 = 2440587.5
_RING_START, _RING_WIDTH = 1.8, 1.7
"""In radii."""
_SPARE_CANDIDATES = 3
_TROUBLES = {
    Flag.OUTSIDE: "is not wholly in the frame, and has no flux,",
    Flag.SATURATED: "is saturated, so that its flux is too low,",
    Flag.FAINT: "is too faint to be seen",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class StarCurve(LightCurve):
    stars: list[tuple[float, float]]
    """Each aperture's centre in the reference frame; the target's is first."""
    candidates: list[tuple[float, float]]
    """Stars that would suit as comparisons, best first."""
    reference: int
    radius: float
    ring: tuple[float, float]
    """The sky's inner and outer radius."""
    errors_from: str
    """What gives the stars' own noise: "egain", the curves' "scatter", or the "sky"."""


def star_curve(frames: Frames, recipe: CurveRecipe) -> StarCurve:
    frames.require_one_size()
    masters, firsts = recipe.load(frames), frames.numbers[:: recipe.every]
    with working_on_sky(frames, 2 * len(frames)):
        preparation, found = follow(frames, masters, "stars", recipe.reference)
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
        candidates = field.candidates(given, radius)
        wanted = recipe.comparisons or 0
        if wanted and not candidates:
            raise InputError("found no star that suits as a comparison; name some with `stars`")
        places = given + candidates[: wanted and wanted + _SPARE_CANDIDATES]
        aperture = Aperture(radius, ring, correction, field.ceiling)
        points, read = Points(frames), 0
        kept, exposures, dates = array("d"), array("d"), array("d")
        measured = curves.measure(frames, preparation, found, aperture, np.array(places))
        for _, group in groupby(measured, lambda point: bisect_right(firsts, point.number)):
            point = reduce(Point.joined, group)
            points.add(point.number, point.series, point.withheld)
            kept.extend(point.lights.flat)
            exposures.append(point.series.weight)
            middle = point.middle_ns
            dates.append(math.nan if middle is None else _JD_OF_1970 + middle / 86400e9)
            read += point.read
    frames.account(read)
    found.warn("are flagged")
    for warning in correction.warnings(frames.first.metadata, field.level):
        warn(warning)

    lights = np.reshape(kept, (len(dates), len(places), -1))
    chosen = curves.steadiest(lights, len(given), wanted)
    lights, places = lights[:, chosen], [places[star] for star in chosen]
    blacks = correction.metadata(frames.first.metadata).black_levels or [0]
    black = float(np.mean(blacks)) * math.pi * radius**2 * math.prod(frames.shape[2:])
    errors, errors_from = _errors(lights, np.array(exposures), recipe.egain, black)
    lights[..., FLAGS] += Flag.FAINT * (lights[..., FLUX] < 3 * errors)
    columns = _columns(lights, errors, np.array(dates), radius)
    _check(lights, places, points.firsts, columns["relative"][:, 0])
    if len(places) < len(given) + wanted:
        warn(f"only {len(places) - len(given)} of the stars suit as comparisons")
    return StarCurve(
        **points.curve(columns),
        stars=[(place.real, place.imag) for place in places],
        candidates=[(place.real, place.imag) for place in candidates],
        reference=found.reference,
        radius=radius,
        ring=ring,
        errors_from=errors_from,
    )


def star_field(frames: Frames, reference: int | None) -> tuple[Field, int]:
    """The reference's stars, from a few of the frames, and the reference's number."""
    frames.require_one_size()
    few = frames.only(sorted({*frames.numbers[:8], *spread(frames.numbers)}))
    with working_on_sky(few, 0):
        preparation, found = follow(few, (None, None), "stars", reference)
        assert found
        return Field(few, preparation, found), found.reference


def _errors(
    lights: Floats, weights: Floats, egain: float | None, black: float
) -> tuple[Floats, str]:
    """Each flux's standard deviation, and where it comes from.

    `lights` is points × stars × the fields of `Light`, and `black` is the black level's share of
    a background.
    """
    if egain:
        factor, source = 1 / egain, "egain"
    elif (fitted := curves.variance_a_count(lights, weights)) is not None:
        factor, source = fitted, "scatter"
    else:
        factor, source = curves.variance_a_count_of_sky(lights, weights, black), "sky"
    photons = factor * np.maximum(lights[..., FLUX], 0) / weights[:, None]
    return np.sqrt(lights[..., VARIANCE] + photons), source


def _columns(lights: Floats, errors: Floats, dates: Floats, radius: float) -> Columns:
    """Each of shape (points, stars). Only the target has a relative flux."""
    relative = np.full((2, *errors.shape), np.nan)
    relative[..., 0] = curves.relative(lights[..., FLUX], errors)
    flags = [[_flags(point, star) for star in range(len(point))] for point in lights[..., FLAGS]]
    return {
        "flux": lights[..., FLUX],
        "bound": lights[..., BOUND],
        "background": lights[..., BACKGROUND],
        "jd_utc": np.broadcast_to(dates[:, None], errors.shape),
        "x": lights[..., X],
        "y": lights[..., Y],
        "radius": np.full(errors.shape, radius),
        "error": errors,
        "relative": relative[0],
        "relative_error": relative[1],
        "flag": np.array(flags, object),
    }


def _check(lights: Floats, places: list[complex], numbers: Sequence[int], ratios: Floats) -> None:
    """Warns of each star's troubles. Raises InputError for one that is never measured."""
    flags = lights[..., FLAGS].astype(int)
    for star, place in enumerate(places):
        name = f"star {star + 1}, at {curves.place_text(place)},"
        if np.isnan(lights[:, star, FLUX]).all():
            raise InputError(
                f"{name} is too near the edge for its aperture and sky; choose another, or a "
                "smaller `radius`"
            )
        for flag, trouble in _TROUBLES.items():
            if hit := [numbers[at] for at in np.flatnonzero(flags[:, star] & flag).tolist()]:
                where = f"{counted(len(hit), 'point')}, at frames {ranges_text(hit)}"
                warn(f"{name} {trouble} in {where}")
    if len(places) > 1 and (lacking := (np.isnan(ratios) & np.isfinite(lights[:, 0, FLUX])).sum()):
        points = counted(int(lacking), "point") + (" has" if lacking == 1 else " have")
        warn(f"{points} no relative flux, for want of a comparison; choose ones that stay in view")


def _flags(flags: Floats, star: int) -> str:
    """The target's row also says when a comparison spoils its relative flux."""
    words = [str(flag.name).lower() for flag in Flag(int(flags[star]))]
    spoilt = not star and (flags[1:].astype(int) & (Flag.OUTSIDE | Flag.SATURATED)).any()
    return " ".join([*words, "comparison"] if spoilt else words)
