"""Aperture photometry through a recording, as a table and a plot."""

import csv
import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TextIO

from sdcam.analysis.bound import rounded_up
from sdcam.analysis.conditions import Conditions
from sdcam.analysis.photometry import ApertureSums, Box, parse_box
from sdcam.batch.folding import SAMPLES_A_JOB, fold
from sdcam.batch.light_curve_plot import Curve, check_plot, plot_curves
from sdcam.batch.task import Task
from sdcam.common import values
from sdcam.common.atomic import atomic_output, check_output
from sdcam.common.options import option
from sdcam.common.progress import progress
from sdcam.common.text import as_datetime, counted
from sdcam.export import check_suffix

log = logging.getLogger(__name__)

COLUMNS = (
    *("frame", "frames", "time_utc", "seconds", "exposure_s", "gain"),
    *("aperture", "flux", "bound", "background"),
)


@dataclass(frozen=True, kw_only=True)
class Request:
    table: Path = option("-o --output OUT.csv", Path, "the table to write", required=True)
    plot: Path | None = option(
        "--plot FILE", Path, "draw it too: .png, .svg or .pdf (needs the plot extra)"
    )
    overwrite: bool = option("--force", values.switch, "overwrite what is there")
    apertures: Sequence[Box] = option(
        "--aperture X,Y,W,H",
        parse_box,
        "left, top, width and height of what to sum; repeat it for comparison stars",
        required=True,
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
        check_suffix(self.table, [".csv"])
        check_output(self.table, overwrite=self.overwrite)
        if self.plot:
            check_plot(self.plot)
            check_output(self.plot, overwrite=self.overwrite)


class _Table:
    """Writes a row for each aperture of each point, and keeps only what the summary needs."""

    def __init__(self, file: TextIO, request: Request) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        self._writer.writerow(COLUMNS)
        self.curves = [Curve(box) for box in request.apertures] if request.plot else []
        self.points = self.frames = 0
        self.conditions: Conditions | None = None
        self.origin_ns: int | None = None
        self._unbounded, self._bound = 0, 0.0
        self._withheld: str | None = None

    def add(self, first: int, sums: ApertureSums) -> None:
        metadata = sums.conditions.metadata
        when, seconds = "", math.nan
        if (time_ns := metadata.timestamp_ns) is not None:
            self.origin_ns = time_ns if self.origin_ns is None else self.origin_ns
            when = f"{as_datetime(time_ns):%Y-%m-%dT%H:%M:%S.%f}Z"
            seconds = (time_ns - self.origin_ns) / 1e9
        elapsed = f"{seconds:.6f}" if when else ""
        point = (first, sums.count, when, elapsed, metadata.exposure_s, metadata.gain)
        for index, measured in enumerate(sums.measurements()):
            bound = rounded_up(measured.bound)
            self._writer.writerow((*point, index + 1, measured.flux, bound, measured.background))
            if not sums.ledger.withheld:
                self._bound = max(self._bound, measured.bound)
            if self.curves:
                self.curves[index].add(first, seconds, measured)
        self._count(sums)

    def _count(self, sums: ApertureSums) -> None:
        self.points += 1
        self.frames += sums.count
        self._unbounded += bool(sums.ledger.withheld)
        self._withheld = self._withheld or sums.ledger.withheld
        if self.conditions:
            self.conditions.extend(sums.conditions)
        else:
            self.conditions = sums.conditions

    def lines(self) -> Iterator[str]:
        if self._unbounded:
            yield f"No guaranteed bound for {counted(self._unbounded, 'point')}: {self._withheld}."
        if self._unbounded < self.points:
            yield (
                f"Guaranteed error bound: every {'other ' * bool(self._unbounded)}flux is within "
                f"{rounded_up(self._bound)} of the full-depth one, in input units."
            )


def write_light_curve(task: Task, request: Request) -> str:
    """Returns lines that say what was written, and how exact it is."""
    task.require_one_kind()
    count, firsts = len(task.numbers), task.numbers[:: request.every]
    sky = request.background or request.ring
    start = partial(ApertureSums, apertures=request.apertures, background=sky)
    with atomic_output(request.table, overwrite=request.overwrite) as partial_table:
        with (
            partial_table.open("w", newline="") as file,
            task.workers(count) as workers,
            progress(count) as advance,
        ):
            table, jobs = _Table(file, request), task.jobs(task.numbers, SAMPLES_A_JOB)
            for first, sums in fold(jobs, firsts, start, workers, advance):
                table.add(first, sums)
        task.account(table.frames)
        if request.plot:
            with atomic_output(request.plot, overwrite=request.overwrite) as partial_plot:
                plot_curves(partial_plot, table.curves, table.origin_ns)
    for change in table.conditions.changes() if table.conditions else []:
        log.warning("warning: %s along the curve", change)
    files = f"{request.table} and {request.plot}" if request.plot else request.table
    return "\n".join([f"Wrote {counted(table.points, 'point')} to {files}", *table.lines()])
