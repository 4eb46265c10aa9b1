"""Splits a view into jobs, for this machine's cores or a Dask cluster."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar

from sdcam.codec.frame import Frame
from sdcam.common import values
from sdcam.common.cluster import cluster_workers
from sdcam.common.notes import note, warn
from sdcam.common.options import convert
from sdcam.common.progress import Advance, progress
from sdcam.common.text import counted, shape_text
from sdcam.common.workers import Inline, Load, Workers, local_workers
from sdcam.errors import InputError
from sdcam.recording.reader import Recording, described, kind_of, numbered, store_of, view_of
from sdcam.recording.store import OnGap
from sdcam.recording.walk import Gap

Result = TypeVar("Result")
Numbered = Iterable[tuple[int, Frame]]
Job = tuple[Callable[[Numbered], Result], Sequence[int]]
"""Work, and the numbers of the frames to give it. Those that are damaged are left out."""
_Loader = list[tuple[int, Frame]] | Callable[[OnGap], Numbered]

_MOST_FRAMES_A_JOB = 256


@dataclass(frozen=True)
class Resources:
    threads: int | None = None
    scheduler: str | None = None
    for_command: bool = False
    """Allows a progress bar, and processes, each of which would run a user's script again."""

    def __post_init__(self) -> None:
        convert(self, threads=values.count)


class Frames(Recording):
    """A view that can be worked on. Its numbers rise, and its headers are read at once."""

    def __init__(self, view: Recording, resources: Resources | None = None) -> None:
        self.path, self._store, self._numbers = view.path, store_of(view), view.numbers
        self.resources = resources or Resources()
        self.workers: Workers = Inline(1)
        self._advance: Advance = int
        self.kinds = Counter[str]()
        self._sizes: dict[tuple[tuple[int, ...], str | None], int] = {}
        """The first frame of each shape and mosaic."""
        with self._progress(len(self), unit="header") as advance:
            for number, description in described(self):
                advance(1)
                self.kinds[kind_of(description)] += 1
                self._sizes.setdefault((description.shape, description.cfa), number)
        if not self._sizes:
            raise self._nothing_readable()
        self.shape, self.cfa = next(iter(self._sizes))
        """The first frame's shape and mosaic."""
        self.samples = max(math.prod(shape) for shape, _ in self._sizes)
        """How many samples the largest frame has."""

    @cached_property
    def first(self) -> Frame:
        """The first that can be read."""
        for frame in self:
            return frame
        raise self._nothing_readable()

    def only(self, numbers: Sequence[int]) -> "Frames":
        """Other frames of the same files, with the same resources."""
        return Frames(view_of(self, numbers), self.resources)

    def of_one_kind(self, prefer: str | None = None) -> "Frames":
        """Deep frames may hold the single ones beside them. By default, this takes the deep."""
        if len(self.kinds) == 1:
            return self
        if prefer is None:
            deep, single = (
                counted(self.kinds[kind], f"{kind} frame") for kind in ("deep", "single")
            )
            note(f"taking the {deep}; for the {single}, add `.of_kind('single')`")
        return Frames(self.of_kind(prefer or "deep"), self.resources)

    def require_one_size(self, alternative: str = "") -> None:
        if len(self._sizes) > 1:
            (before, _), (after, number), *_ = self._sizes.items()
            raise InputError(
                f"the frames change from {shape_text(*before)} to {shape_text(*after)} at "
                f"frame {number}; choose one kind, as with `[{self.numbers[0]}:{number}]`"
                f"{alternative}"
            )

    def read(self, numbers: Sequence[int]) -> Iterator[tuple[int, Frame]]:
        """Loads these frames here, not in a worker."""
        return numbered(view_of(self, numbers))

    @contextmanager
    def working(
        self, reads: int, *, done: int = 0, slow: bool = False, heaviness: int = 1
    ) -> Iterator[Workers]:
        """Starts the workers for `run` and `map`, which otherwise use this thread.

        `reads` is the length of the progress bar, and `heaviness` a job's memory over the usual.
        """
        resources, earlier = self.resources, (self.workers, self._advance)
        load = Load(min(reads or len(self), len(self)) - done, self.samples * heaviness, slow)
        if resources.scheduler is None:
            workers = local_workers(load, resources.threads, processes=resources.for_command)
        else:
            workers = cluster_workers(resources.scheduler)
        with workers as self.workers, self._progress(reads, done) as self._advance:
            try:
                yield self.workers
            finally:
                self.workers, self._advance = earlier

    def split(self, numbers: Sequence[int], samples_a_job: int) -> Iterator[Sequence[int]]:
        """By the frames alone, so that sums round alike wherever they are made."""
        size = min(max(samples_a_job // self.samples, 1), _MOST_FRAMES_A_JOB)
        return (numbers[at : at + size] for at in range(0, len(numbers), size))

    def map(
        self, work: Callable[[Numbered], Result], numbers: Sequence[int], samples_a_job: int
    ) -> Iterator[Result]:
        """One pass over some frames, a few at a time. At its end it accounts for those lost."""
        return self.run(((work, part) for part in self.split(numbers, samples_a_job)), account=True)

    def run(self, jobs: Iterable[Job[Result]], *, account: bool = False) -> Iterator[Result]:
        """Gives the results in order, and takes jobs only a little ahead of them."""
        lost, sent = 0, ((work, len(numbers), self._loader(numbers)) for work, numbers in jobs)
        for result, wanted, read, gaps in self.workers.map(_run_job, sent):
            for gap in gaps:
                self._store.warn(gap)
            self._advance(wanted)
            lost += wanted - read
            yield result
            del result  # It may be large, and the next one is on its way.
        if account:
            self.account(len(self) - lost)

    def account(self, read: int) -> None:
        """Says how many of the frames were lost. Raises InputError if all were."""
        if not read:
            raise self._nothing_readable()
        if read < len(self):
            warn(
                f"{len(self) - read:,} of the {len(self):,} frames in {self.path} could not be "
                "read and were left out"
            )

    def _loader(self, numbers: Sequence[int]) -> _Loader:
        """A cluster may not see our files, so its jobs carry their frames."""
        if self.workers.remote:
            return list(self.read(numbers))
        return partial(self._store.holding(numbers).load, numbers)

    def _progress(
        self, total: int, done: int = 0, unit: str = "frame"
    ) -> AbstractContextManager[Advance]:
        shown = self.resources.for_command
        return progress(total, done=done, unit=unit) if shown else nullcontext(int)

    def _nothing_readable(self) -> InputError:
        if not self.numbers:
            return InputError(f"no frame of {self.path} was chosen")
        return InputError(
            f"none of the chosen frames of {self.path} can be read; 'sdcam verify' lists the damage"
        )


def _run_job(
    job: tuple[Callable[[Numbered], Result], int, _Loader],
) -> tuple[Result, int, int, list[Gap]]:
    work, wanted, loader = job
    gaps: list[Gap] = []
    frames = loader if isinstance(loader, list) else list(loader(gaps.append))
    return work(frames), wanted, len(frames), gaps
