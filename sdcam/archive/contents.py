"""What a recording keeps beside its pixels: its original files, and the user's own values."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from sdcam.archive.kept_file import continues, restored_kind
from sdcam.recording.fields import InvalidFrameError
from sdcam.recording.reader import Recording, store_of

_MOST_KEYS = 1000


@dataclass
class Extra:
    """One key's values."""

    first: Any
    frames: int = 0
    varies: bool = False
    least: float | None = None
    greatest: float | None = None


@dataclass
class Contents:
    kinds: Counter[str] = field(default_factory=Counter)
    """The files, by kind."""
    size: int = 0
    first: dict[str, Any] = field(default_factory=dict)
    """The first `original`."""
    last_name: str = ""
    lost: Counter[str] = field(default_factory=Counter)
    """What was not kept, and of how many files."""
    extra: dict[str, Extra] = field(default_factory=dict)


def contents(recording: Recording) -> Contents:
    """Reads no pixels."""
    found, before = Contents(), dict[str, Any]()
    for _, file, description in store_of(recording).describe(recording.numbers, lambda gap: None):
        with suppress(InvalidFrameError, KeyError, TypeError, ValueError):
            _add_extra(found.extra, description.extra())
            if original := file.original(description):
                found.first, found.last_name = found.first or original, str(original["name"])
                if not continues(before, original):
                    found.kinds[restored_kind(original)] += 1
                    found.size += min(max(int(original["bytes"]), 0), 2**62)
                if len(found.lost) < _MOST_KEYS:
                    found.lost.update(map(str, original.get("lost", ())))
            before = original
    return found


def _add_extra(keys: dict[str, Extra], extra: dict[str, Any]) -> None:
    for key, value in extra.items():
        if key in keys or len(keys) < _MOST_KEYS:
            seen = keys.setdefault(key, Extra(value))
            seen.frames += 1
            seen.varies |= value != seen.first
            if type(value) in (int, float):
                seen.least = value if seen.least is None else min(seen.least, value)
                seen.greatest = value if seen.greatest is None else max(seen.greatest, value)
