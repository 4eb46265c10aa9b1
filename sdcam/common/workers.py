"""Runs jobs on this machine's cores, and hands their results back in order."""

import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol, TypeVar

from sdcam.common.process import usable_cores
from sdcam.errors import Error

Job = TypeVar("Job")
Result = TypeVar("Result")

# Below this many samples a frame, Python's own work dominates, and threads would queue for it.
_SMALL_FRAME = 1 << 17
# Fewer small frames than this are done before processes have started.
_WORTH_PROCESSES = 3000
# A job's float copies of a frame, developed in colour, and its result that waits to be taken.
_BYTES_A_SAMPLE = 48
_MEMORY_SHARE = 0.25


class Workers(Protocol):
    @property
    def threads(self) -> int:
        """How many threads each job's decoder may use."""

    @property
    def remote(self) -> bool:
        """True if jobs cannot count on seeing this machine's files."""

    def map(self, work: Callable[[Job], Result], jobs: Iterable[Job]) -> Iterator[Result]:
        """Takes only a few jobs ahead of the results, so that memory stays flat."""


@dataclass(frozen=True)
class Load:
    """What decides how work is best spread."""

    frames: int
    samples: int
    """In one frame."""
    slow: bool = False
    """Whether decoding takes nearly all the time."""


@dataclass(frozen=True)
class Inline:
    threads: int
    remote = False

    def map(self, work: Callable[[Job], Result], jobs: Iterable[Job]) -> Iterator[Result]:
        return map(work, jobs)


@dataclass(frozen=True)
class _Pool:
    executor: Executor
    size: int
    threads: int
    remote = False

    def map(self, work: Callable[[Job], Result], jobs: Iterable[Job]) -> Iterator[Result]:
        started = (self._start(work, job) for job in jobs)
        try:
            yield from in_order(started, lambda: self.size + 1)
        except BrokenExecutor as error:
            raise Error(
                "a worker process died, perhaps for lack of memory; try again with fewer `threads`"
            ) from error

    def _start(self, work: Callable[[Job], Result], job: Job) -> Callable[[], Result]:
        """A worker born here inherits the mask, and so leaves Ctrl-C to this thread."""
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return self.executor.submit(work, job).result
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def in_order(started: Iterable[Callable[[], Result]], ahead: Callable[[], int]) -> Iterator[Result]:
    """Each item of `started` begins a job, and is a function that waits for its result."""
    waiting: deque[Callable[[], Result]] = deque()
    for wait in started:
        waiting.append(wait)
        while len(waiting) >= ahead():
            yield waiting.popleft()()
    while waiting:
        yield waiting.popleft()()


@contextmanager
def local_workers(
    load: Load, cores: int | None = None, *, processes: bool = True
) -> Iterator[Workers]:
    """Spreads frames over the cores as far as memory allows; the decoder takes those left over."""
    cores = min(cores or usable_cores(), usable_cores())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    affordable = int(memory * _MEMORY_SHARE / (load.samples * _BYTES_A_SAMPLE))
    size = min(cores, load.frames, affordable)
    small = load.samples < _SMALL_FRAME
    # The slow decoders fill the cores by themselves, and heed Ctrl-C only in the main thread.
    if size <= 1 or (load.slow and not small):
        yield Inline(cores)
        return
    many_small = processes and small and load.frames >= _WORTH_PROCESSES
    executor = _processes(size) if many_small else ThreadPoolExecutor(size)
    try:
        yield _Pool(executor, size, cores // size)
    finally:
        executor.shutdown(cancel_futures=True)


def _processes(size: int) -> Executor:
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    return ProcessPoolExecutor(size, get_context("spawn"), initializer=_follow_parent)


def _follow_parent() -> None:
    """Ends this worker when its parent ends, even by SIGKILL."""
    from multiprocessing import parent_process

    def watch() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
