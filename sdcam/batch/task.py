"""What every pass over a recording starts with: the frames, a look at them, and the workers."""

import copy
import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from sdcam.analysis.stack import describe
from sdcam.batch.cluster import cluster_workers
from sdcam.batch.ranges import Ranges, kind_of, of_one_kind, select
from sdcam.batch.workers import Load, Workers, local_workers
from sdcam.codec.frame import Frame
from sdcam.common import values
from sdcam.common.options import option
from sdcam.common.progress import progress
from sdcam.errors import InputError
from sdcam.recording import open_recording
from sdcam.recording.fields import Description
from sdcam.recording.seeking import Damage, Stored, batches, described

log = logging.getLogger(__name__)

_MOST_FRAMES_A_JOB = 256


@dataclass(frozen=True)
class Resources:
    threads: int | None = option(
        "--threads N", values.count, "the cores to use", unset="all", exclusive="where"
    )
    scheduler: str | None = option(
        "--scheduler ADDRESS", str, "on a Dask cluster, such as tcp://host:8786", exclusive="where"
    )


class Task:
    """The chosen frames of a recording. Their headers are read at once, so as to fail early.

    They are all deep frames or all single ones. `prefer` names the kind that the work is meant for.
    """

    def __init__(
        self, path: Path, ranges: Ranges, resources: Resources, prefer: str | None = None
    ) -> None:
        self.recording = open_recording(path)
        self.numbers = select(self.recording, ranges)
        self.resources = resources
        self._damage = Damage()
        self._ranges, self._prefer = ranges, prefer
        self._survey()

    def only(self, numbers: Sequence[int]) -> Self:
        """The same task for some of its frames."""
        part = copy.copy(self)
        part.numbers = numbers
        part._survey()
        return part

    def _survey(self) -> None:
        self._change: tuple[int, str] | None = None
        self._depths: set[str] = set()
        kinds = self._kinds()
        first = next(kinds, None)
        if first is None:
            raise self._nothing_readable()
        _, self.first = first
        """The description of the first frame that has one."""
        self.shape, self.cfa = self.first.shape, self.first.cfa
        self.samples = math.prod(self.shape)
        """In the largest frame."""
        for number, later in kinds:
            self._change = self._change or (number, describe(later.shape, later.cfa))
            self.samples = max(self.samples, math.prod(later.shape))
        if len(self._depths) > 1 or self._ranges.kind not in (None, *self._depths):
            self.numbers = of_one_kind(self.recording, self.numbers, self._ranges, self._prefer)
            self._survey()

    def require_one_kind(self, alternative: str = "") -> None:
        if self._change:
            number, kind = self._change
            raise InputError(
                f"the frames change from {describe(self.shape, self.cfa)} to {kind} at frame "
                f"{number}; choose one kind, as with --frames {self.numbers[0]}:{number}"
                f"{alternative}"
            )

    def workers(
        self, frames: int, *, slow: bool = False, heaviness: int = 1
    ) -> AbstractContextManager[Workers]:
        """`heaviness` is a job's memory over the usual."""
        if self.resources.scheduler is not None:
            return cluster_workers(self.resources.scheduler)
        return local_workers(Load(frames, self.samples * heaviness, slow), self.resources.threads)

    def jobs(self, numbers: Sequence[int], samples_a_job: int) -> Iterator[list[Stored]]:
        """The split depends on the frames alone, so sums round alike wherever they are made."""
        size = min(max(samples_a_job // self.samples, 1), _MOST_FRAMES_A_JOB)
        return batches(self.recording, numbers, size, self._damage)

    def account(self, used: int) -> None:
        """Says how many of the chosen frames were lost. Raises InputError if all were."""
        if not used:
            raise self._nothing_readable()
        if used < len(self.numbers):
            log.warning(
                "warning: %s of the %s frames in %s could not be read and were left out",
                f"{len(self.numbers) - used:,}",
                f"{len(self.numbers):,}",
                self.recording.path,
            )

    def _kinds(self) -> Iterator[tuple[int, Description]]:
        """Each frame whose shape or mosaic is not that of the one before."""
        kind = None
        with progress(len(self.numbers), unit="header") as advance:
            for number, description in described(self.recording, self.numbers):
                advance(1)
                self._depths.add(kind_of(description))
                if kind != (kind := (description.shape, description.cfa)):
                    yield number, description

    def first_frame(self) -> Frame:
        for (stored,) in batches(self.recording, self.numbers, 1, self._damage):
            if frame := stored.frame():
                return frame
        raise self._nothing_readable()

    def _nothing_readable(self) -> InputError:
        return InputError(
            f"none of the chosen frames of {self.recording.path} can be read; "
            "'sdcam verify' lists the damage"
        )
