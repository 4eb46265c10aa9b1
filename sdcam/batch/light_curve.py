"""Aperture photometry through a recording, as a table and a plot."""

import csv
import logging
import math
from array import array
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from sdcam.analysis.bound import rounded_up
from sdcam.analysis.conditions import Conditions
from sdcam.analysis.photometry import ApertureSums, Box, parse_box
from sdcam.analysis.stack import Series
from sdcam.batch.folding import SAMPLES_A_JOB, fold
from sdcam.batch.light_curve_plot import Abscissa, abscissa, check_plot, plot_boxes
from sdcam.batch.masters import Masters
from sdcam.batch.task import Task
from sdcam.common import values
from sdcam.common.atomic import atomic_output, check_output
from sdcam.common.options import option
from sdcam.common.progress import progress
from sdcam.common.text import as_datetime, counted
from sdcam.errors import InputError
from sdcam.export import check_suffix
from sdcam.recording.elapsed import elapsed_seconds

log = logging.getLogger(__name__)

COLUMNS = (
    *("frame", "frames", "time_utc", "seconds", "exposure_s", "gain"),
    *("aperture", "flux", "bound", "background"),
)


_FOR_STARS = (
    *("comparisons", "radius", "reference", "egain"),
    *("dark", "dark_scale", "flat", "flat_black"),
)


def _place(value: object) -> complex:
    return complex(*values.several(values.number, "570.6,345")(value))


def _radius(value: object) -> float:
    if (radius := values.positive(value)) < 0.5:
        raise InputError("a radius is at least half a pixel")
    return radius


@dataclass(frozen=True, kw_only=True)
class Request(Masters):
    table: Path = option("-o --output OUT.csv", Path, "the table to write", required=True)
    plot: Path | None = option("--plot FILE", Path, "draw it too: .png, .svg or .pdf")
    overwrite: bool = option("--force", values.switch, "overwrite what is there")
    stars: Sequence[complex] | None = option(
        "--star X,Y",
        _place,
        "follow the star here in the reference frame; repeat it for comparison stars",
        repeat=True,
    )
    comparisons: int | None = option(
        "--comparisons N", values.whole(1, 50), "choose N steady comparison stars as well"
    )
    radius: float | None = option(
        "--radius R", _radius, "of each star's aperture, in pixels (default: from their width)"
    )
    reference: int | None = option(
        "--reference FRAME", values.integer, "the frame that X,Y are in, if not the first chosen"
    )
    egain: float | None = option(
        "--egain E", values.positive, "electrons a count, for the errors (default: fit the scatter)"
    )
    apertures: Sequence[Box] | None = option(
        "--aperture X,Y,W,H",
        parse_box,
        "instead of --star, sum a fixed rectangle: left, top, width and height; may be repeated",
        repeat=True,
    )
    background: Box | None = option(
        "--background X,Y,W,H", parse_box, "subtract this rectangle's mean level", exclusive="sky"
    )
    ring: int | None = option(
        "--ring WIDTH",
        values.count,
        "subtract the mean level of a ring around each aperture",
        exclusive="sky",
    )
    every: int = option("--every N", values.count, "average N frames in each point", "1")

    def __post_init__(self) -> None:
        for name in ["background"] if self.stars else _FOR_STARS:
            if getattr(self, name) is not None:
                owner = "--aperture" if self.stars else "--star"
                raise InputError(f"--{name.replace('_', '-')} works only with {owner}")
        check_suffix(self.table, [".csv"])
        check_output(self.table, overwrite=self.overwrite)
        if self.plot:
            check_plot(self.plot)
            check_output(self.plot, overwrite=self.overwrite)


class Table:
    """Gives the cells that begin each point's rows, and keeps what the plot and summary need."""

    def __init__(self, task: Task) -> None:
        self._numbers, self._elapsed = task.numbers, elapsed_seconds(task.recording, task.numbers)
        self.frames, self._seconds = array("q"), array("d")
        self.conditions: Conditions | None = None
        self._origin_ns: int | None = None
        self._origin, self._unbounded, self._bound = math.nan, 0, 0.0
        self._withheld: str | None = None

    def add(self, first: int, series: Series, withheld: str | None) -> tuple[object, ...]:
        metadata, when, seconds = series.conditions.metadata, "", math.nan
        if (time_ns := metadata.timestamp_ns) is not None:
            when = f"{as_datetime(time_ns):%Y-%m-%dT%H:%M:%S.%f}Z"
            # The point's first frames may be damaged.
            later = self._elapsed[bisect_left(self._numbers, first) :]
            seconds = next((float(time) for time in later if not math.isnan(time)), math.nan)
            if self._origin_ns is None:
                self._origin_ns, self._origin = time_ns, seconds
            seconds -= self._origin
        self.frames.append(first)
        self._seconds.append(seconds)
        self._unbounded += bool(withheld)
        self._withheld = self._withheld or withheld
        if self.conditions:
            self.conditions.extend(series.conditions)
        else:
            self.conditions = series.conditions
        return first, series.count, when, cell(seconds, ".6f"), metadata.exposure_s, metadata.gain

    def bound(self, bound: float) -> str:
        """Its cell."""
        if math.isfinite(bound):
            self._bound = max(self._bound, bound)
        return "" if math.isnan(bound) else rounded_up(bound)

    def abscissa(self) -> Abscissa:
        return abscissa(np.array(self.frames), np.array(self._seconds), self._origin_ns)

    def heading(self, request: Request) -> str:
        for change in self.conditions.changes() if self.conditions else []:
            log.warning("warning: %s along the curve", change)
        files = f"{request.table} and {request.plot}" if request.plot else request.table
        return f"Wrote {counted(len(self.frames), 'point')} to {files}"

    def bound_lines(self, proviso: str = "") -> Iterator[str]:
        if self._unbounded:
            yield f"No guaranteed bound for {counted(self._unbounded, 'point')}: {self._withheld}."
        if self._unbounded < len(self.frames):
            yield (
                f"Guaranteed error bound: every {'other ' * bool(self._unbounded)}flux is within "
                f"{rounded_up(self._bound)} of the full-depth one{proviso}, in input units."
            )


def cell(value: float, form: str = "") -> str:
    return "" if math.isnan(value) else format(float(value), form)


@contextmanager
def light_curve_files(
    request: Request, columns: Sequence[str]
) -> Iterator[tuple[Callable[[Iterable[object]], object], Path | None]]:
    """Yields what writes a row, and where to draw. Neither file appears unless both do."""
    with ExitStack() as stack:
        table, plot = (
            path and stack.enter_context(atomic_output(path, overwrite=request.overwrite))
            for path in (request.table, request.plot)
        )
        assert table
        writer = csv.writer(stack.enter_context(table.open("w", newline="")), lineterminator="\n")
        writer.writerow(columns)
        yield writer.writerow, plot


def write_light_curve(task: Task, request: Request) -> str:
    """Of fixed rectangles. Returns lines that say what was written, and how exact it is."""
    from sdcam.batch.passes import notice_drift

    task.require_one_kind()
    count, firsts, boxes = (
        len(task.numbers),
        task.numbers[:: request.every],
        request.apertures or [],
    )
    start = partial(ApertureSums, apertures=boxes, background=request.background or request.ring)
    table, drawn, read = Table(task), array("d"), 0
    with light_curve_files(request, COLUMNS) as (write, plot):
        with task.workers(count) as workers, progress(count) as advance:
            jobs = task.jobs(task.numbers, SAMPLES_A_JOB)
            for first, sums in fold(jobs, firsts, start, workers, advance):
                cells = table.add(first, sums, sums.ledger.withheld)
                read += sums.count
                for index, light in enumerate(sums.measurements(), 1):
                    write((*cells, index, light.flux, table.bound(light.bound), light.background))
                    drawn.extend((light.flux, light.bound) if plot else ())
        task.account(read)
        if plot:
            plot_boxes(plot, table.abscissa(), boxes, np.reshape(drawn, (-1, len(boxes), 2)))
    lines = [table.heading(request), *table.bound_lines()]
    if moving := notice_drift(task, task.numbers):
        advice = "; follow stars with --star X,Y" * (moving[1] == "stars")
        log.warning(
            "warning: the field moves by %.0f pixels, but the rectangles stay%s", moving[0], advice
        )
        lines[1:] = ["No bound holds for what moves through a rectangle, only for its fixed sum."]
    return "\n".join(lines)
