"""Folds consecutive frames into one result, a part in each job."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import TypeVar

from sdcam.analysis.stack import Series
from sdcam.batch.workers import Workers
from sdcam.codec.frame import Frame
from sdcam.common.progress import Advance
from sdcam.recording.seeking import Stored

Folded = TypeVar("Folded", bound=Series)

# Summing is so quick that only memory limits a job.
SAMPLES_A_JOB = 1 << 26


def fold(
    jobs: Iterable[list[Stored]],
    firsts: Sequence[int],
    start: Callable[[Frame], Folded],
    workers: Workers,
    advance: Advance,
) -> Iterator[tuple[int, Folded]]:
    """A group runs from one of `firsts` to the next. Yields each one's first number and result."""

    def parts() -> Iterator[tuple[int, Folded]]:
        for results in workers.map(
            partial(_fold_job, start), (_split(job, firsts) for job in jobs)
        ):
            for first, part in results:
                advance(part.count)
                yield first, part

    for first, group in groupby(parts(), itemgetter(0)):
        _, whole = next(group)
        for _, part in group:  # noqa: B031 (the rest of it)
            whole.extend(part)
        yield first, whole


def _split(job: list[Stored], firsts: Sequence[int]) -> list[tuple[int, list[Stored]]]:
    def first_of(stored: Stored) -> int:
        return firsts[bisect_left(firsts, stored.number + 1) - 1]

    return [(first, list(group)) for first, group in groupby(job, first_of)]


def _fold_job(
    start: Callable[[Frame], Folded], job: list[tuple[int, list[Stored]]]
) -> list[tuple[int, Folded]]:
    results = []
    for first, group in job:
        frames = filter(None, map(Stored.frame, group))
        if frame := next(frames, None):
            part = start(frame)
            for frame in frames:
                part.add(frame)
            results.append((first, part))
    return results
