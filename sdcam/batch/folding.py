"""Folds consecutive frames into one result, a part in each job."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, groupby
from operator import itemgetter
from typing import TypeVar

from sdcam.analysis.stack import Series
from sdcam.codec.frame import Frame
from sdcam.recording.jobs import Frames, Job, Numbered

Folded = TypeVar("Folded", bound=Series)

# Summing is so quick that only memory limits a job.
SAMPLES_A_JOB = 1 << 26
# The samples that each decoder takes a fraction of a second over.
DECODED_A_JOB = {"fast": 1 << 20, "exact": 1 << 16, "best": 1 << 17}


def fold(
    frames: Frames,
    numbers: Sequence[int],
    firsts: Sequence[int],
    start: Callable[[Frame], Folded],
    samples_a_job: int = SAMPLES_A_JOB,
) -> Iterator[tuple[int, Folded]]:
    """A group runs from one of `firsts` to the next. Yields each one's first number and result."""

    def job(part: Sequence[int]) -> Job[list[tuple[int, Folded]]]:
        own = firsts[bisect_right(firsts, part[0]) - 1 : bisect_right(firsts, part[-1])]
        return partial(_fold_job, start, own), part

    results = frames.run(map(job, frames.split(numbers, samples_a_job)), account=True)
    for first, group in groupby(chain.from_iterable(results), itemgetter(0)):
        _, whole = next(group)
        for _, part in group:  # noqa: B031 (the rest of it)
            whole.extend(part)
        yield first, whole


def _fold_job(
    start: Callable[[Frame], Folded], firsts: Sequence[int], frames: Numbered
) -> list[tuple[int, Folded]]:
    parts: dict[int, Folded] = {}
    for number, frame in frames:
        if (first := firsts[bisect_right(firsts, number) - 1]) in parts:
            parts[first].add(frame)
        else:
            parts[first] = start(frame)
    return list(parts.items())
