"""Gives the analyses of a moving sky a recording's frames, as often as they need them."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain

import cv2
import numpy as np

from sdcam.analysis.sky.frames import Job, Numbered, Result, spread
from sdcam.analysis.sky.tracking import drift
from sdcam.batch.task import Task
from sdcam.batch.workers import Workers
from sdcam.common.progress import Advance, progress
from sdcam.errors import InputError
from sdcam.recording.seeking import Stored

log = logging.getLogger(__name__)

# Sums for rejection, in three colours, take several times the memory of a plain stack's.
_HEAVINESS = 4
_LARGEST_REUSED_BLOCK = 31 << 20


class TaskFrames:
    """The `Frames` of a task."""

    def __init__(self, task: Task, workers: Workers, advance: Advance) -> None:
        self.numbers, self.shape, self.cfa = task.numbers, task.shape, task.cfa
        self._task, self._workers, self._advance = task, workers, advance

    def read(self, numbers: Sequence[int]) -> Numbered:
        return _frames(_stored(self._task, numbers))

    def run(self, jobs: Iterable[Job[Result]]) -> Iterator[Result]:
        loaded = ((work, list(_stored(self._task, numbers))) for work, numbers in jobs)
        for count, result in self._workers.map(_run_job, loaded):
            self._advance(count)
            yield result
            del result


def _stored(task: Task, numbers: Sequence[int]) -> Iterator[Stored]:
    return chain.from_iterable(task.jobs(numbers, task.samples))


def _frames(job: Iterable[Stored]) -> Numbered:
    return ((stored.number, frame) for stored in job if (frame := stored.frame()))


def _run_job(job: tuple[Callable[[Numbered], Result], list[Stored]]) -> tuple[int, Result]:
    work, stored = job
    return len(stored), work(_frames(stored))


@contextmanager
def task_frames(task: Task, reads: int) -> Iterator[TaskFrames]:
    """`reads` is the length of the progress bar."""
    # Once glibc has seen so large a block freed, it keeps smaller ones for reuse. Faulting in
    # fresh pages for each temporary image took a third of the time.
    np.empty(_LARGEST_REUSED_BLOCK, np.uint8)
    threads = cv2.getNumThreads()
    with (
        task.workers(len(task.numbers), heaviness=_HEAVINESS) as workers,
        progress(reads) as advance,
    ):
        cv2.setNumThreads(workers.threads)
        try:
            yield TaskFrames(task, workers, advance)
        finally:
            cv2.setNumThreads(threads)


def checked_reference(task: Task, reference: int | None) -> int | None:
    """As a number from 0. It may lie outside the chosen range."""
    if reference is None:
        return None
    count = len(task.recording)
    if not -count <= reference < count:
        raise InputError(
            f"there is no frame {reference} to be the reference; those of {task.recording.path} "
            f"are numbered 0 to {count - 1}"
        )
    for _, frame in _frames(_stored(task, [reference % count])):
        if (frame.shape, frame.cfa) != (task.shape, task.cfa):
            raise InputError(
                f"the reference, frame {reference}, is not of the frames' size and kind"
            )
    return reference % count


def notice_drift(task: Task, numbers: Sequence[int]) -> tuple[float, str] | None:
    """Looks at three of the frames, as `drift` does."""
    return drift(frame for _, frame in _frames(_stored(task, spread(numbers, 3))))


def caution_of_scheme(task: Task) -> None:
    if task.first.codec.scheme == "temporal":
        log.info(
            "note: a temporal recording's errors cancel only where the scene holds still; "
            "--scheme 2d suits a moving sky"
        )
