"""Photometry of stars that are followed through a recording, and a chart to choose them from."""

import logging
import math
from array import array
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import groupby
from pathlib import Path

import cv2
import numpy as np

from sdcam.analysis.calibration import Floats
from sdcam.analysis.sky import curves
from sdcam.analysis.sky.apertures import Aperture, Flag
from sdcam.analysis.sky.curves import BACKGROUND, BOUND, FLAGS, FLUX, VARIANCE, Field, Point
from sdcam.analysis.sky.frames import spread
from sdcam.analysis.sky.tracking import ranges_text, track
from sdcam.batch.aligning import preparation_of
from sdcam.batch.light_curve import COLUMNS, Request, Table, cell, light_curve_files
from sdcam.batch.light_curve_plot import plot_stars
from sdcam.batch.passes import caution_of_scheme, checked_reference, task_frames
from sdcam.batch.task import Task
from sdcam.common.text import counted
from sdcam.errors import InputError
from sdcam.export import Look, Picture, develop
from sdcam.export.sheet import ACCENT, write_sheet

log = logging.getLogger(__name__)

STAR_COLUMNS = (
    *COLUMNS,
    "jd_utc",
    "x",
    "y",
    "radius",
    "error",
    "relative",
    "relative_error",
    "flag",
)
_JD_OF_1970 = 2440587.5
_RING_START, _RING_WIDTH = 1.8, 1.7
"""In radii."""
_SPARE_CANDIDATES = 3
_OFFERED = 4
_CHART_SIDES = (900, 2000)
_TROUBLES = {
    Flag.OUTSIDE: "is not wholly in the frame, and has no flux,",
    Flag.SATURATED: "is saturated, so that its flux is too low,",
    Flag.FAINT: "is too faint to be seen",
}


class _Points:
    """All that is kept of each point until the table can be written: a few numbers a star."""

    def __init__(self, stars: int) -> None:
        self._stars, self._lights = stars, array("d")
        self.weights, self.dates = array("d"), array("d")

    def add(self, point: Point) -> None:
        self._lights.extend(point.lights.flat)
        self.weights.append(point.series.weight)
        middle = point.middle_ns
        self.dates.append(math.nan if middle is None else _JD_OF_1970 + middle / 86400e9)

    def lights(self) -> Floats:
        """Points × stars × the fields of `Light`."""
        return np.array(self._lights).reshape(len(self.weights), self._stars, -1)


def write_star_curve(task: Task, request: Request) -> str:
    """Returns lines that say what was written, and how exact it is."""
    task.require_one_kind()
    reference = checked_reference(task, request.reference)
    preparation = preparation_of(task, request.load(task))
    firsts = task.numbers[:: request.every]
    with task_frames(task, 2 * len(task.numbers)) as frames:
        preparation = preparation.with_hot_pixels(frames)
        found = track(frames, preparation, "stars", reference)
        field = Field(frames, preparation, found)
        radius = request.radius or field.radius
        if radius > min(task.shape[:2]) / 4:
            raise InputError(
                f"a radius of {radius:g} leaves no room for the sky; use a smaller one"
            )
        start = max(_RING_START * radius, 2.5 * field.width)
        ring = (start, start + (request.ring or max(_RING_WIDTH * radius, 6)))
        given = field.centred(request.stars or [])
        candidates = field.candidates(given, radius)
        wanted = request.comparisons or 0
        if wanted and not candidates:
            raise InputError("found no star that suits as a comparison; name some with --star")
        places = given + candidates[: wanted and wanted + _SPARE_CANDIDATES]
        aperture = Aperture(radius, ring, preparation.correction, field.ceiling)
        table, points, beginnings, read = Table(task), _Points(len(places)), [], 0
        measured = curves.measure(frames, preparation, found, aperture, np.array(places))
        for _, group in groupby(measured, lambda point: bisect_right(firsts, point.number)):
            point = reduce(Point.joined, group)
            beginnings.append(table.add(point.number, point.series, point.withheld))
            points.add(point)
            read += point.read
    task.account(read)
    found.warn("are flagged")
    caution_of_scheme(task)
    for warning in preparation.correction.warnings(task.first_frame().metadata, field.level):
        log.warning("warning: %s", warning)

    lights = points.lights()
    chosen = curves.steadiest(lights, len(given), wanted)
    lights, places = lights[:, chosen], [places[star] for star in chosen]
    blacks = preparation.correction.metadata(task.first_frame().metadata).black_levels or [0]
    black = float(np.mean(blacks)) * math.pi * radius**2 * math.prod(task.shape[2:])
    errors, error_line = _errors(lights, np.array(points.weights), request.egain, black)
    lights[..., FLAGS] += Flag.FAINT * (lights[..., FLUX] < 3 * errors)
    ratios, ratio_errors = curves.relative(lights[..., FLUX], errors)
    _check(lights, places, table.frames, ratios)
    names = [curves.place_text(place) for place in places]
    with light_curve_files(request, STAR_COLUMNS) as (write, plot):
        for at, cells in enumerate(beginnings):
            for star, light in enumerate(lights[at]):
                bound = table.bound(light[BOUND])
                sums = (star + 1, cell(light[FLUX]), bound, cell(light[BACKGROUND]))
                where = (
                    cell(points.dates[at], ".7f"),
                    *(cell(x, ".3f") for x in light[:2]),
                    radius,
                )
                ratio = ("", "") if star else (cell(ratios[at]), cell(ratio_errors[at], ".4g"))
                flags = _flags(lights[at, :, FLAGS], star)
                write((*cells, *sums, *where, cell(errors[at, star], ".5g"), *ratio, flags))
        if plot:
            doubtful = (lights[..., FLAGS].astype(int) & ~int(Flag.FAINT)).any(axis=1)
            alone = lights[:, 0, FLUX], errors[:, 0]
            target = (ratios, ratio_errors) if len(places) > 1 else alone
            plot_stars(plot, table.abscissa(), names, lights[..., FLUX], target, doubtful)

    lines = [
        table.heading(request),
        f"Followed {counted(len(places), 'star')} from frame {found.reference}, in a radius of "
        f"{radius:g} pixels, with the sky from {ring[0]:.1f} to {ring[1]:.1f}: {' '.join(names)}",
        error_line,
        *table.bound_lines(" in the same aperture"),
    ]
    if len(places) < len(given) + wanted:
        log.warning("warning: only %s of the stars suit as comparisons", len(places) - len(given))
    if len(places) == 1 and candidates:
        offer = " ".join(f"--star {curves.place_text(place)}" for place in candidates[:_OFFERED])
        lines.append(f"For a relative curve, add --comparisons {_OFFERED}, or these: {offer}")
    return "\n".join(lines)


def _errors(
    lights: Floats, weights: Floats, egain: float | None, black: float
) -> tuple[Floats, str]:
    """Each flux's standard deviation, and a line that says where it comes from.

    `black` is the black level's share of a background.
    """
    if egain:
        factor, line = 1 / egain, f"Errors are for {egain:g} electrons a count, without twinkling."
    elif (fitted := curves.variance_a_count(lights, weights)) is not None:
        factor, line = fitted, "Errors are fitted to the scatter from one point to the next."
    else:
        factor = curves.variance_a_count_of_sky(lights, weights, black)
        line = "Errors are guessed from the sky's noise; --egain would make them surer."
    photons = factor * np.maximum(lights[..., FLUX], 0) / weights[:, None]
    return np.sqrt(lights[..., VARIANCE] + photons), line


def _check(lights: Floats, places: list[complex], numbers: Sequence[int], ratios: Floats) -> None:
    """Warns of each star's troubles. Raises InputError for one that is never measured."""
    flags = lights[..., FLAGS].astype(int)
    for star, place in enumerate(places):
        name = f"star {star + 1}, at {curves.place_text(place)},"
        if np.isnan(lights[:, star, FLUX]).all():
            raise InputError(
                f"{name} is too near the edge for its aperture and sky; choose another, or a "
                "smaller --radius"
            )
        for flag, trouble in _TROUBLES.items():
            if hit := [numbers[at] for at in np.flatnonzero(flags[:, star] & flag).tolist()]:
                where = f"{counted(len(hit), 'point')}, at frames {ranges_text(hit)}"
                log.warning("warning: %s %s in %s", name, trouble, where)
    if len(places) > 1 and (lacking := (np.isnan(ratios) & np.isfinite(lights[:, 0, FLUX])).sum()):
        log.warning(
            "warning: %s no relative flux, for want of a comparison; choose ones that stay in view",
            counted(int(lacking), "point") + (" has" if lacking == 1 else " have"),
        )


def _flags(flags: Floats, star: int) -> str:
    """The target's row also says when a comparison spoils its relative flux."""
    words = [str(flag.name).lower() for flag in Flag(int(flags[star]))]
    spoilt = not star and (flags[1:].astype(int) & (Flag.OUTSIDE | Flag.SATURATED)).any()
    return " ".join(words + ["comparison"] * bool(spoilt))


def write_chart(
    task: Task, path: Path, reference: int | None, most: int, overwrite: bool
) -> Iterator[str]:
    """Draws the reference's brightest stars with their numbers, and yields lines that list them."""
    task.require_one_kind()
    reference, first = checked_reference(task, reference), task.numbers[0]
    with task_frames(task, 0) as frames:
        frames.numbers = sorted({*task.numbers[:8], *spread(task.numbers)})
        preparation = preparation_of(task, (None, None)).with_hot_pixels(frames)
        found = track(frames, preparation, "stars", reference)
        field = Field(frames, preparation, found)
    stars = field.stars[:most]
    shown = develop(Picture(field.grey), Look("auto"))
    side = max(shown.shape)
    scale = min(max(side, _CHART_SIDES[0]), _CHART_SIDES[1]) / side
    method = cv2.INTER_AREA if scale < 1 else cv2.INTER_LINEAR
    shown = cv2.resize(shown, None, fx=scale, fy=scale, interpolation=method)
    chart = np.repeat(shown[..., None], 3, axis=2).astype(np.uint8)
    ring = max(round(2 * field.width * scale), 7)
    for number, place in enumerate((stars.places + 0.5 + 0.5j) * scale, 1):
        x, y = int(place.real), int(place.imag)
        cv2.circle(chart, (x, y), ring, ACCENT, 1, cv2.LINE_AA)
        left = x + ring + 2 if x + ring + 32 < chart.shape[1] else x - ring - 22
        corner = (left, min(max(y + 5, 14), len(chart) - 3))
        cv2.putText(
            chart, str(number), corner, cv2.FONT_HERSHEY_SIMPLEX, 0.5, ACCENT, 1, cv2.LINE_AA
        )
    write_sheet(path, chart, overwrite=overwrite)

    yield f"{'star':>4}  {'X,Y':<15}{'light':>10}{'width':>7}"
    for at, place in enumerate(stars.places):
        row = f"{at + 1:>4}  {curves.place_text(place):<15}{stars.fluxes[at]:>10.4g}"
        yield f"{row}{stars.widths[at]:>7.1f}" + "  saturated" * bool(field.saturated[at])
    flag = f" --reference {found.reference}" * (found.reference != first)
    yield f"Drew them in {path}. Measure one with: sdcam photometry{flag} --star X,Y"
