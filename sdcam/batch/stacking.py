"""Stacks the frames of a recording: all of them, or every so many."""

import hashlib
import logging
from array import array
from bisect import bisect_left
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from sdcam.analysis.bound import rounded_up
from sdcam.analysis.calibration import Stacked, binned_shape, calibrated, finish
from sdcam.analysis.stack import DecodedStack, MeanStack
from sdcam.batch import decoding, folding
from sdcam.batch.decoding import caution_of_black_level, caution_of_single_frames
from sdcam.batch.masters import load_master
from sdcam.batch.numbered_files import numbered_files
from sdcam.batch.output import Output, Pattern
from sdcam.batch.task import Task
from sdcam.batch.workers import Load, local_workers
from sdcam.codec.decode import METHODS
from sdcam.codec.frame import Frame
from sdcam.common import values
from sdcam.common.options import option
from sdcam.common.progress import progress
from sdcam.common.text import counted
from sdcam.export import Picture

log = logging.getLogger(__name__)

_MOST_WARNINGS = 5


@dataclass(frozen=True, kw_only=True)
class Recipe:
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
    dark: Path | None = option(
        "--dark PATH",
        Path,
        "subtract the mean of this recording, file or folder, and so the black level too",
    )
    flat: Path | None = option("--flat PATH", Path, "divide by this one, each colour scaled to 1")


class _Tally:
    """What is worth saying about the stacks so far."""

    def __init__(self) -> None:
        self.frames = self.stacks = self._unbounded = self._most_runs = 0
        self._bound, self._spatial = 0.0, False
        self._withheld: str | None = None
        self._warned: set[str] = set()

    def add(self, stack: MeanStack | DecodedStack, result: Stacked, where: str) -> None:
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
        self._shape = binned_shape(task.shape, task.cfa, recipe.binning)
        self._method = recipe.method or ("fast" if recipe.maximum else None)
        self._every = recipe.every or len(task.numbers)
        self._firsts = task.numbers[:: self._every]
        self._dark: Stacked | None = None
        self._flat: Stacked | None = None

    def write(self, output: Output) -> str:
        """Returns lines that say what was written, and how exact it is."""
        pattern = output.pattern(len(self._firsts))
        self._dark = self._master("dark", self._recipe.dark)
        self._flat = self._master("flat", self._recipe.flat)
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
        return "\n".join([heading, *tally.lines(self._recipe)])

    def _master(self, role: str, path: Path | None) -> Stacked | None:
        if path is None:
            return None
        master = load_master(role, path, self._task, self._recipe.binning)
        for warning in master.warnings:
            self._tally.warn(warning)
        return master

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

        return {
            "command": "stack",
            "range": hashlib.sha256(array("q", self._task.numbers)).hexdigest(),
            "every": self._every,
            "bin": self._recipe.binning,
            "maximum": self._recipe.maximum,
            "method": self._method,
            "dark": digest(self._dark),
            "flat": digest(self._flat),
        }

    def _pictures(self, numbers: Sequence[int]) -> Generator[tuple[int, Picture], None, None]:
        task, recipe, method = self._task, self._recipe, self._method
        done = len(task.numbers) - len(numbers)
        with (
            task.workers(len(numbers), slow=method not in (None, "fast")) as workers,
            progress(len(task.numbers), done=done) as advance,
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
                result = calibrated(finish(stack, recipe.binning), self._dark, self._flat)
                self._tally.add(stack, result, f" from frame {first}" if recipe.every else "")
                yield (
                    first,
                    Picture(result.image, stack.cfa, result.metadata, stack.dtype, stack.count),
                )
        task.account(done + self._tally.frames)
