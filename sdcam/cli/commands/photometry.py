"""Measure the light of stars, or in rectangles, through a recording.

Writes a light curve as CSV, with a row for each aperture at each point. Stars are followed as the
sky moves. The target is --target or the first --star, and the rest are comparisons. Positions are
column and row, from 0,0 at the top left. The bound covers quantization, and the error all noise.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from sdcam.analysis.bound import rounded_up
from sdcam.analysis.photometry import parse_box
from sdcam.batch.light_curve import CurveRecipe, LightCurve, read_radius, rectangle_curve
from sdcam.batch.star_curve import StarCurve, star_curve
from sdcam.cli.curve_plot import check_plot, plot_curve
from sdcam.cli.options import (
    FORCE,
    FRAMES,
    MASTERS,
    RECORDING,
    SKY_MASK,
    Arguments,
    chosen_frames,
    pick,
)
from sdcam.cli.tables import Format, write_csv
from sdcam.common import values
from sdcam.common.angles import read_position
from sdcam.common.atomic import atomic_output, check_output
from sdcam.common.options import Option
from sdcam.common.process import interruptible
from sdcam.common.text import counted
from sdcam.errors import InputError
from sdcam.export import check_suffix
from sdcam.sources.schedule import read_location

EXAMPLES = [
    "sdcam photometry night --target 19:04:09.8,+36:37:57 --comparisons 5 -o curve.csv",
    "sdcam photometry night --star 570.6,345 --comparisons 5 -o curve.csv --plot curve.png",
    "sdcam photometry night --star 570.6,345 --star 396,406 --radius 5 --dark darks -o curve.csv",
    "sdcam photometry night --aperture 120,80,16,16 --ring 8 -o curve.csv --plot curve.png",
    "sdcam photometry night --aperture 120,80,16,16 --aperture 40,300,16,16 --every 10 -o two.csv",
]
OPTIONS = (RECORDING,)
CURVE = (
    *MASTERS,
    Option("-o --output OUT.csv", Path, "the table to write", required=True),
    Option("--plot FILE", Path, "draw it too: .png, .svg or .pdf"),
    Option("--exotic FILE.csv", Path, "also write the curve as EXOTIC takes one that is reduced"),
    FORCE,
    Option(
        "--target RA,DEC",
        read_position,
        "find the star at these J2000 coordinates with solve-field, and add bjd_tdb and airmass",
    ),
    Option(
        "--location LAT,LON",
        read_location,
        "the site, in degrees; south and west are negative (default: the headers')",
    ),
    Option(
        "--star X,Y",
        values.several(values.number, "570.6,345"),
        "follow the star here in the reference frame; repeat it for comparison stars",
        key="stars",
        repeat=True,
    ),
    Option("--comparisons N", values.whole(1, 50), "choose N steady comparison stars as well"),
    Option(
        "--radius R", read_radius, "of each star's aperture, in pixels (default: from their width)"
    ),
    Option(
        "--reference FRAME", values.integer, "the frame that X,Y are in, if not the first chosen"
    ),
    SKY_MASK,
    Option(
        "--egain E", values.positive, "electrons a count, for the errors (default: fit the scatter)"
    ),
    Option(
        "--aperture X,Y,W,H",
        parse_box,
        "instead of --star, sum a fixed rectangle: left, top, width and height; may be repeated",
        key="apertures",
        repeat=True,
    ),
    Option(
        "--background X,Y,W,H", parse_box, "subtract this rectangle's mean level", exclusive="sky"
    ),
    Option(
        "--ring WIDTH",
        values.count,
        "subtract the mean level of a ring around each aperture",
        exclusive="sky",
    ),
    Option("--every N", values.count, "average N frames in each point", "1"),
)
GROUPS = {"the curve": CURVE, **FRAMES}
FORMATS: dict[str, Format] = {
    "time_utc": lambda time: f"{np.datetime_as_string(time, 'us')}Z",
    **{"seconds": ".6f", "bound": rounded_up, "jd_utc": ".7f", "x": ".3f", "y": ".3f"},
    **{"error": ".5g", "relative_error": ".4g", "bjd_tdb": ".8f", "airmass": ".5f"},
}
_ERRORS = {
    "egain": "Errors are for {0.egain:g} electrons a count, without twinkling.",
    "scatter": "Errors are fitted to the scatter from one point to the next.",
    "sky": "Errors are guessed from the sky's noise; --egain would make them surer.",
}
_OFFERED = 4


@interruptible()
def run(arguments: Arguments) -> int:
    if bool(arguments.get("stars") or arguments.get("target")) == bool(arguments.get("apertures")):
        arguments["refuse"](
            "give either --star X,Y ('sdcam stars' lists them), --target RA,DEC or --aperture"
        )
    recipe, overwrite = pick(CurveRecipe, arguments), arguments.get("force", False)
    table, plot, exotic = (arguments.get(key) for key in ("output", "plot", "exotic"))
    paths = [path for path in (table, plot, exotic) if path]
    if exotic and not (recipe.target and (recipe.comparisons or recipe.stars)):
        raise InputError("--exotic needs --target, and --comparisons or --star")
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("--exotic needs a file of its own")
    for path in paths:
        if plot and path is plot:
            check_plot(plot)
        else:
            check_suffix(path, [".csv", ".txt"] if path is exotic else [".csv"])
        check_output(path, overwrite=overwrite)
    frames = chosen_frames(arguments, summed=True)
    curve = (star_curve if recipe.follows_stars else rectangle_curve)(frames, recipe)
    # No file appears unless all do.
    with ExitStack() as files:
        partial = {
            path: files.enter_context(atomic_output(path, overwrite=overwrite)) for path in paths
        }
        write_csv(partial[table], curve.table(), FORMATS)
        if exotic and isinstance(curve, StarCurve):
            write_csv(partial[exotic], reduced := curve.exotic_table(), FORMATS)
        if plot:
            plot_curve(partial[plot], curve, recipe)
    print(f"Wrote {counted(curve.points, 'point')} to {f'{table} and {plot}' if plot else table}")
    if exotic:
        count = counted(len(reduced["bjd_tdb"]), "point")
        print(f"Wrote {count} to {exotic}; tell EXOTIC that it holds BJD_TDB and flux.")
    lines = _star_lines(curve, recipe) if isinstance(curve, StarCurve) else _bound_lines(curve)
    print(*lines, sep="\n")
    return 0


def _star_lines(curve: StarCurve, recipe: CurveRecipe) -> Iterator[str]:
    if solution := curve.solution:
        yield f"Found the target at {curve.stars[0][0]:.1f},{curve.stars[0][1]:.1f}. {solution}"
    if curve.site:
        yield f"The airmass is for the site {curve.site}."
    elif recipe.target:
        state = "the headers'" if np.isfinite(curve.columns["airmass"]).any() else "unknown"
        yield f"The airmass is {state}; give --location LAT,LON to have it computed."
    yield (
        f"Followed {counted(len(curve.stars), 'star')} from frame {curve.reference}, in a radius "
        f"of {curve.radius:g} pixels, with the sky from {curve.ring[0]:.1f} to "
        f"{curve.ring[1]:.1f}: {' '.join(f'{x:.1f},{y:.1f}' for x, y in curve.stars)}"
    )
    yield _ERRORS[curve.errors_from].format(recipe)
    yield from _bound_lines(curve, " in the same aperture")
    if len(curve.stars) == 1 and curve.candidates:
        offer = " ".join(f"--star {x:.1f},{y:.1f}" for x, y in curve.candidates[:_OFFERED])
        yield f"For a relative curve, add --comparisons {_OFFERED}, or these: {offer}"


def _bound_lines(curve: LightCurve, proviso: str = "") -> Iterator[str]:
    if curve.moving:
        yield "No bound holds for what moves through a rectangle, only for its fixed sum."
        return
    if curve.unbounded:
        yield f"No guaranteed bound for {counted(curve.unbounded, 'point')}: {curve.withheld}."
    if curve.unbounded < curve.points:
        bounds = curve.columns["bound"]
        most = rounded_up(bounds.max(where=np.isfinite(bounds), initial=0))
        yield (
            f"Guaranteed error bound: every {'other ' if curve.unbounded else ''}flux is within "
            f"{most} of the full-depth one{proviso}, in input units."
        )
