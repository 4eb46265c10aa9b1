"""Warnings that are logged as they arise, and kept for the result that they concern.

Here and in errors, write an argument as Python does, in backticks: `flat_black=0`. The command line
respells it as its flag.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger(__name__)

_kept: ContextVar[list[str] | None] = ContextVar("kept", default=None)


def warn(text: str) -> None:
    log.warning("warning: %s", text)
    if (kept := _kept.get()) is not None:
        kept.append(text)


def note(text: str) -> None:
    """Advice about a result that is sound."""
    log.info("note: %s", text)


@contextmanager
def kept_warnings() -> Iterator[list[str]]:
    """Yields a list that takes this thread's warnings."""
    token = _kept.set(kept := list[str]())
    try:
        yield kept
    finally:
        _kept.reset(token)
