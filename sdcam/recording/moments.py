"""Chooses frames by elapsed time, by the time of day or by date."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from numbers import Real
from pathlib import Path

from sdcam.common import values
from sdcam.common.notes import warn
from sdcam.common.text import EPOCH, as_datetime
from sdcam.errors import InputError
from sdcam.recording.clock import Tick, warn_unmeasured
from sdcam.recording.nights import by_night, night_of

# A time of day fits each night that it misses by little more than it misses the nearest.
NEARLY_NS = 6 * 3600 * 10**9

Moment = timedelta | time | datetime
When = Moment | float | str | None
_Limit = timedelta | int | None
"""Elapsed time, Unix time in nanoseconds, or no limit."""


@dataclass
class _Stretch:
    """Frames between two jumps of the wall clock."""

    elapsed_ns: int
    first_ns: int
    last_ns: int


def parse_moment(text: str) -> Moment:
    word = text.strip()
    try:
        with suppress(InputError):
            return timedelta(seconds=values.duration(word))
        if re.match(r"\d\d?:", word):
            return time.fromisoformat(word if word[2:3] == ":" else f"0{word}")
        return datetime.fromisoformat(word.upper()).astimezone()
    except (ValueError, OverflowError):
        raise InputError(
            "cannot read the time; write 90s or 1h30m after the start, "
            "a clock time such as 23:15, or a date such as 2025-08-12T23:15"
        ) from None


def between(
    clock: Callable[[], Iterable[Tick]], start: When, end: When, path: Path
) -> Iterator[int]:
    """Frame numbers. A time of day as the end is the first that follows the start."""
    start, end = _moment(start), _moment(end)
    by_clock = isinstance(start, time) or isinstance(end, time)
    stretches = _steady_stretches(clock(), path) if by_clock else []
    if isinstance(earliest := end if start is None else start, time):
        _require_one_night(clock(), stretches, earliest, path)
    spans = [(each.first_ns, each.last_ns) for each in stretches]
    first = _limit(start, spans)
    if stretches and first is not None:
        at = first if isinstance(first, int) else _wall_time(stretches, _nanoseconds(first))
        spans = [(max(since, at), until) for since, until in spans if until >= at] or [(at, at)]
    last = _limit(end, spans)
    return within(_warning_of_jumps(clock(), (first, last)), first, last)


def within(ticks: Iterable[Tick], start: _Limit, end: _Limit) -> Iterator[int]:
    for tick in ticks:
        begun = start is None or _has_reached(tick, start)
        if begun and (end is None or _has_reached(tick, end) is False):
            yield tick.number


def extent(ticks: Iterable[Tick], path: Path | str) -> str:
    stretches = _steady_stretches(ticks, path)
    first, last = stretches[0], stretches[-1]
    seconds = (last.elapsed_ns + last.last_ns - last.first_ns) / 1e9
    since, until = (
        as_datetime(at).astimezone().isoformat(timespec="seconds")
        for at in (first.first_ns, last.last_ns)
    )
    return f"{path} runs from {since} to {until}, for {seconds:,.1f} s"


def _moment(given: When) -> Moment | None:
    if isinstance(given, str):
        return parse_moment(given)
    if isinstance(given, Real) and math.isfinite(given) and abs(float(given)) < 1e9:
        return timedelta(seconds=float(given))
    if given is None or isinstance(given, timedelta | time | datetime):
        return given
    raise InputError(f"{given!r} is not a time; give seconds after the start, a time or a datetime")


def _nanoseconds(span: timedelta) -> int:
    return span // timedelta(microseconds=1) * 1000


def _limit(moment: Moment | None, spans: list[tuple[int, int]]) -> _Limit:
    """A time of day means its first occurrence in a span, or else the nearest to one."""
    if isinstance(moment, datetime):
        return _nanoseconds(moment.astimezone() - EPOCH)
    if not isinstance(moment, time):
        return moment
    distances = {
        (at, first): miss for first, last in spans for at, miss in _near(moment, first, last)
    }
    chosen = min(distances, key=distances.__getitem__)[0]
    local = as_datetime(chosen).astimezone().replace(tzinfo=None)
    again = local.replace(fold=1).astimezone()
    if not moment.tzinfo and again > local.astimezone():
        warn(
            f"{moment:%H:%M} comes twice as the clocks go back, and the first is taken; for the "
            f"second, write {again.isoformat(timespec='minutes')}"
        )
    return chosen


def _near(moment: time, first: int, last: int) -> Iterator[tuple[int, int]]:
    """Its occurrences round the start of a span, and how far outside the span each lies."""
    day = as_datetime(first).astimezone(moment.tzinfo).date()
    for days in (-1, 0, 1):
        at = _nanoseconds(datetime.combine(day + timedelta(days), moment).astimezone() - EPOCH)
        yield at, max(first - at, at - last, 0)


def _require_one_night(
    ticks: Iterable[Tick], stretches: list[_Stretch], moment: time, path: Path
) -> None:
    nights = by_night((tick.number, tick.timestamp_ns) for tick in ticks)
    occurrences = {
        evening: min(
            _near(moment, min(night.times_ns), max(night.times_ns)), key=lambda near: near[1]
        )
        for evening, night in nights.items()
    }
    least = min(miss for _, miss in occurrences.values())
    # A night that ends with the clock being set may be only a stale date, so it must fit exactly.
    stale = {night_of(stretch.last_ns) for stretch in stretches[:-1]}
    # Frames that run on past noon have one occurrence for both of their nights.
    fitting = {
        at: evening
        for evening, (at, miss) in occurrences.items()
        if miss <= least + (0 if evening in stale and not least else NEARLY_NS)
    }
    if len(fitting) > 1:
        first, last = min(fitting.values()), max(fitting.values())
        raise InputError(
            f"{moment:%H:%M} fits {len(fitting)} nights of {path}, from {first} to {last}; choose "
            f"one first, with `night={last}`, or give the time its date"
        )


def _steady_stretches(ticks: Iterable[Tick], path: Path | str) -> list[_Stretch]:
    stretches: list[_Stretch] = []
    for tick in ticks:
        if (at := tick.timestamp_ns) is not None:
            if tick.jumped or not stretches:
                stretches.append(_Stretch(tick.elapsed_ns, at, at))
            stretches[-1].last_ns = max(stretches[-1].last_ns, at)
    if not stretches:
        raise InputError(f"the frames of {path} have no times; choose them by number")
    return stretches


def _wall_time(stretches: list[_Stretch], elapsed_ns: int) -> int:
    begun = [each for each in stretches if each.elapsed_ns <= elapsed_ns] or stretches[:1]
    return begun[-1].first_ns + elapsed_ns - begun[-1].elapsed_ns


def _warning_of_jumps(ticks: Iterable[Tick], limits: tuple[_Limit, _Limit]) -> Iterator[Tick]:
    relative = any(isinstance(limit, timedelta) for limit in limits)
    absolute = any(isinstance(limit, int) for limit in limits)
    for tick in ticks:
        if relative and tick.unmeasured:
            relative = False
            warn_unmeasured(tick.number)
        if absolute and tick.jumped:
            absolute = False
            warn(
                f"the clock jumps at frame {tick.number}, so times of day are wrong on one side "
                "of it; times such as 90s are not"
            )
        yield tick


def _has_reached(tick: Tick, limit: timedelta | int) -> bool | None:
    if isinstance(limit, timedelta):
        # A co-added frame can begin before the first frame that is stored.
        return max(tick.elapsed_ns, 0) >= _nanoseconds(limit)
    return None if tick.timestamp_ns is None else tick.timestamp_ns >= limit
