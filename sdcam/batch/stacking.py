"""Stacks the frames of a recording: all of them, or every so many."""

import hashlib
import logging
from array import array
from bisect import bisect_left
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sdcam.analysis.bound import rounded_up
from sdcam.analysis.calibration import Stacked, binned_shape, calibrated, finish
from sdcam.analysis.stack import ALIGNMENTS, DecodedStack, MeanStack, Series
from sdcam.batch import decoding, folding
from sdcam.batch.decoding import caution_of_black_level, caution_of_single_frames
from sdcam.batch.masters import Masters
from sdcam.batch.numbered_files import numbered_files
from sdcam.batch.output import Output, Pattern
from sdcam.batch.task import Task
from sdcam.batch.workers import Load, local_workers
from sdcam.codec.decode import METHODS
from sdcam.codec.frame import Frame
from sdcam.common import values
from sdcam.common.atomic import check_output
from sdcam.common.options import option
from sdcam.common.progress import progress
from sdcam.common.text import counted
from sdcam.errors import InputError
from sdcam.export import Picture, check_suffix

if TYPE_CHECKING:
    from sdcam.batch.aligning import Combiner

log = logging.getLogger(__name__)

_MOST_WARNINGS = 5


@dataclass(frozen=True, kw_only=True)
class Recipe(Masters):
    align: str | None = option(
        "--align [HOW]", ALIGNMENTS, "move each frame on to the reference, by", bare="stars"
    )
    reference: int | None = option(
        "--reference FRAME", values.integer, "align on this frame, not the first that is chosen"
    )
    table: Path | None = option(
        "--table FILE.csv",
        Path,
        "write each frame's shift, angle, star width and whether it is used",
    )
    reject: bool = option(
        "--reject", values.switch, "leave out satellites, aircraft, cosmic rays and hot pixels"
    )
    every: int | None = option(
        "--every N", values.count, "a time-lapse: one stack for each N frames"
    )
    binning: int = option(
        "--bin K", values.count, "average K×K pixels of each colour; a mosaic stays a mosaic", "1"
    )
    maximum: bool = option(
        "--max", values.switch, "each pixel's brightest decoded value, for star trails"
    )
    method: str | None = option(
        "--method NAME", METHODS, "decode each frame first; smoother, but without a bound"
    )
    """Without one, a mean is of the plain values, and a maximum uses "fast"."""

    def __post_init__(self) -> None:
        for flag, value in (("--reference", self.reference), ("--table", self.table)):
            if value is not None and not self.align:
                raise InputError(f"{flag} needs --align")
        if self.reject and self.maximum:
            raise InputError("--max keeps the very things that --reject leaves out; choose one")


class _Tally:
    """What is worth saying about the stacks so far."""

    def __init__(self) -> None:
        self.frames = self.stacks = self._unbounded = self._most_runs = 0
        self._bound, self._spatial = 0.0, False
        self._withheld: str | None = None
        self._warned: set[str] = set()

    def add(self, stack: Series, result: Stacked, where: str) -> None:
        self.frames += stack.count
        self.stacks += 1
        if result.withheld:
            self._withheld = result.withheld
            self._unbounded += 1
        else:
            self._bound = max(self._bound, *result.bounds)
        if isinstance(stack, MeanStack):
            self._most_runs = max(self._most_runs, stack.ledger.runs)
            self._spatial |= stack.ledger.spatial
        for warning in result.warnings:
            self.warn(warning + where * warning.endswith("the stack"))

    def warn(self, warning: str) -> None:
        if warning not in self._warned and len(self._warned) <= _MOST_WARNINGS:
            self._warned.add(warning)
            too_many = len(self._warned) > _MOST_WARNINGS
            log.warning(
                "warning: %s", "there are more warnings like these" if too_many else warning
            )

    def lines(self, recipe: Recipe) -> Iterator[str]:
        if self._unbounded:
            some = f" for {self._unbounded:,} of them" if self._unbounded < self.stacks else ""
            yield f"No guaranteed error bound{some}: {self._withheld}."
        if self._unbounded == self.stacks:
            return
        yield (
            f"Guaranteed error bound{' for the others' * bool(self._unbounded)}: every pixel is "
            f"within {rounded_up(self._bound)} of the full-depth stack, in input units."
        )
        if self._most_runs > 1:
            yield f"A stack spans {self._most_runs:,} temporal runs; each break adds to the bound."
        if self._spatial and recipe.binning == 1:
            yield (
                "These frames' errors cancel over an area, not over time: add --bin or "
                "--method fast, or record with --scheme temporal."
            )


class Stacker:
    def __init__(self, task: Task, recipe: Recipe) -> None:
        task.require_one_kind()
        self._task, self._recipe, self._tally = task, recipe, _Tally()
        self._shape = binned_shape(task.shape, None if recipe.align else task.cfa, recipe.binning)
        self._method = recipe.method or ("fast" if recipe.maximum else None)
        self._every = recipe.every or len(task.numbers)
        self._firsts = task.numbers[:: self._every]
        self._dark: Stacked | None = None
        self._flat: Stacked | None = None
        self._combiner: Combiner | None = None

    def write(self, output: Output) -> str:
        """Returns lines that say what was written, and how exact it is."""
        recipe, pattern = self._recipe, output.pattern(len(self._firsts))
        if recipe.table:
            check_suffix(recipe.table, [".csv"])
            check_output(recipe.table, overwrite=output.overwrite)
        self._prepare()
        if pattern:
            self._to_files(output, pattern)
        else:
            many = output.holds_many and self._recipe.every
            with closing(self._pictures(self._task.numbers)) as numbered:
                pictures = (picture for _, picture in numbered)
                output.write(pictures, len(self._firsts) if many else None)
        if self._recipe.maximum:
            caution_of_single_frames(self._task)
        if self._dark is None:
            caution_of_black_level(self._task, output)
        tally = self._tally
        into = f"{counted(tally.stacks, 'picture')} in " if self._recipe.every else ""
        heading = f"Stacked {counted(tally.frames, 'frame')} into {into}{pattern or output.path}"
        if self._combiner and recipe.table:
            self._combiner.write_table(recipe.table, output.overwrite)
        combined = self._combiner.lines() if self._combiner else []
        return "\n".join([heading, *combined, *tally.lines(recipe)])

    def _prepare(self) -> None:
        """Loads the masters, and finds how the frames move."""
        from sdcam.batch import aligning, passes

        task, recipe = self._task, self._recipe
        # Frames that are moved or compared are calibrated one by one, before they are binned.
        singly = recipe.align or recipe.reject
        self._dark, self._flat = masters = recipe.load(task, 1 if singly else recipe.binning)
        if singly:
            preparation = replace(aligning.preparation_of(task, masters), method=self._method)
            self._combiner = aligning.Combiner(task, preparation, recipe.align, recipe.reference)
        if not (recipe.align or recipe.maximum):
            moving = passes.notice_drift(task, task.numbers[: self._every])
            if moving and moving[0] > recipe.binning:
                self._tally.warn(
                    f"the field moves by {moving[0]:.0f} pixels, which smears this stack; "
                    f"add --align {moving[1]}"
                )

    def _to_files(self, output: Output, pattern: Pattern) -> None:
        task = self._task
        with numbered_files(
            output, pattern, task.recording, self._firsts, self._settings()
        ) as files:
            places = (bisect_left(task.numbers, first) for first in files.missing)
            numbers = array("q", (n for at in places for n in task.numbers[at : at + self._every]))
            load = Load(len(files.missing), int(np.prod(self._shape)))
            with (
                local_workers(load, task.resources.threads) as writers,
                closing(self._pictures(numbers)) as pictures,
            ):
                for rendered in writers.map(files.renderer(remote=False), pictures):
                    files.accept(rendered)

    def _settings(self) -> dict[str, object]:
        def digest(master: Stacked | None) -> str | None:
            if master is None:
                return None
            levels = repr(master.metadata.black_levels).encode()
            return hashlib.sha256(master.image.tobytes() + levels).hexdigest()

        combined = {name: getattr(self._recipe, name) for name in ("align", "reference", "reject")}
        return {
            "command": "stack",
            "range": hashlib.sha256(array("q", self._task.numbers)).hexdigest(),
            "every": self._every,
            "bin": self._recipe.binning,
            "maximum": self._recipe.maximum,
            "method": self._method,
            "dark": digest(self._dark),
            "flat": digest(self._flat),
        } | (combined if self._combiner else {})

    def _pictures(self, numbers: Sequence[int]) -> Generator[tuple[int, Picture], None, None]:
        task, recipe, unused = self._task, self._recipe, 0
        if self._combiner:
            groups = [numbers[at : at + self._every] for at in range(0, len(numbers), self._every)]
            unused = self._combiner.left_out(numbers)
            stacks = self._combiner.stacks(
                groups, reject=recipe.reject, maximum=recipe.maximum, binning=recipe.binning
            )
        else:
            stacks = self._plain_stacks(numbers)
        with closing(stacks):
            for first, stack, result in stacks:
                self._tally.add(stack, result, f" from frame {first}" if recipe.every else "")
                picture = Picture(
                    result.image, result.cfa, result.metadata, stack.dtype, stack.weight
                )
                yield first, picture
        task.account(len(task.numbers) - len(numbers) + self._tally.frames + unused)

    def _plain_stacks(
        self, numbers: Sequence[int]
    ) -> Generator[tuple[int, Series, Stacked], None, None]:
        task, recipe, method = self._task, self._recipe, self._method
        with (
            task.workers(len(numbers), slow=method not in (None, "fast")) as workers,
            progress(len(task.numbers), done=len(task.numbers) - len(numbers)) as advance,
        ):
            start: Callable[[Frame], MeanStack | DecodedStack] = MeanStack
            samples_a_job = folding.SAMPLES_A_JOB
            if method:
                start = partial(
                    DecodedStack, maximum=recipe.maximum, method=method, threads=workers.threads
                )
                samples_a_job = 4 * decoding.SAMPLES_A_JOB[method]
            jobs = task.jobs(numbers, samples_a_job)
            for first, stack in folding.fold(jobs, self._firsts, start, workers, advance):
                yield (
                    first,
                    stack,
                    calibrated(finish(stack, recipe.binning), self._dark, self._flat),
                )
