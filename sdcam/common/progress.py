"""A progress bar with the time left, on a terminal only."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[int], object]

_DELAY_S = 0.5


@contextmanager
def progress(total: int, *, done: int = 0, unit: str = "frame") -> Iterator[Advance]:
    """Yields a function to call with each amount of work that is finished."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from tqdm.contrib.logging import logging_redirect_tqdm

    from sdcam.common.progress_bar import Bar

    bar = Bar(total=total, initial=done, unit=unit, delay=_DELAY_S, leave=False, smoothing=0.05)
    with bar, logging_redirect_tqdm():
        yield bar.update
