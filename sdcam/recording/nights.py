"""A night runs from noon to noon in local time, and takes its evening's date."""

from array import array
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from pathlib import Path

from sdcam.common.text import EPOCH, as_datetime
from sdcam.errors import InputError

NOON = time(12)
LAST = "last"


@dataclass
class Night:
    """Its frames as they are stored, each with its time."""

    numbers: "array[int]" = field(default_factory=lambda: array("q"))
    times_ns: "array[int]" = field(default_factory=lambda: array("q"))


def night_of(timestamp_ns: int) -> date:
    local = as_datetime(timestamp_ns).astimezone()
    return local.date() - timedelta(days=local.time() < NOON)


def noons(night: date) -> tuple[int, int]:
    """In Unix nanoseconds. They are 23 or 25 hours apart when the clocks change."""
    both = (datetime.combine(night + timedelta(days), NOON).astimezone() for days in (0, 1))
    start, end = ((noon - EPOCH) // timedelta(seconds=1) * 10**9 for noon in both)
    return start, end


def by_night(frames: Iterable[tuple[int, int | None]]) -> dict[date, Night]:
    """Takes numbers and times, and gives the nights in order. A frame with no time is in none."""
    nights = defaultdict[date, Night](Night)
    night, start, end = Night(), 0, 0
    for number, at in frames:
        if at is not None:
            if not start <= at < end:
                night, (start, end) = nights[night_of(at)], noons(night_of(at))
            night.numbers.append(number)
            night.times_ns.append(at)
    return dict(sorted(nights.items()))


def parse_night(given: date | str) -> date | str:
    """A date, or LAST."""
    if isinstance(given, date) and not isinstance(given, datetime):
        return given
    if isinstance(given, str):
        with suppress(ValueError):
            return LAST if given.strip().lower() == LAST else date.fromisoformat(given.strip())
    raise InputError("write the date of the night's evening, such as 2025-08-12, or last")


def choose(nights: dict[date, Night], given: date | str, path: Path) -> date:
    wanted = parse_night(given)
    if not nights:
        raise InputError(f"the frames of {path} have no times, so they are in no night")
    if not isinstance(wanted, date):
        return max(nights)
    if wanted not in nights:
        nearest = min(nights, key=lambda night: abs(night - wanted))
        raise InputError(
            f"{path} has no frames in the night that begins on {wanted}; the nearest begins on "
            f"{nearest}, and 'sdcam nights' lists them all"
        )
    return wanted
