"""This process: the cores that it may use, and the signals that end it."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

IMPATIENCE_S = 1.0


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def stopping_on_signals(stop: Callable[[], None]) -> Iterator[None]:
    """A second Ctrl-C, a moment later, ends the process without waiting for the disk."""
    first_at: float | None = None

    def handle(number: int, _: object) -> None:
        nonlocal first_at
        first_at = first_at or time.monotonic()
        if number == signal.SIGINT and time.monotonic() - first_at > IMPATIENCE_S:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        stop()

    numbers = [signal.SIGTERM, signal.SIGINT]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # As under nohup.
        numbers.append(signal.SIGHUP)
    with handling(numbers, handle):
        yield


@contextmanager
def handling(numbers: Iterable[int], handle: Callable[[int, object], None]) -> Iterator[None]:
    """Does nothing outside the main thread, which alone may set handlers."""
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    earlier = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


@contextmanager
def interruptible() -> Iterator[None]:
    """Treats `kill` and a closed terminal as Ctrl-C, so that no huge partial file is left."""
    signals = (signal.SIGTERM, signal.SIGHUP)
    unhandled = [number for number in signals if signal.getsignal(number) == signal.SIG_DFL]
    for number in unhandled:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in unhandled:
            signal.signal(number, signal.SIG_DFL)
