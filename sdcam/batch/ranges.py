"""Which frames of a recording to work on: by number, by elapsed time, by the clock or by date."""

import re
from array import array
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, time, timedelta

from sdcam.common import values
from sdcam.common.options import option
from sdcam.common.text import EPOCH, as_datetime
from sdcam.errors import InputError
from sdcam.recording import Recording
from sdcam.recording.seeking import described

Moment = timedelta | time | datetime


_EVERYTHING = slice(None)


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


def resolve(moment: Moment, start_ns: int, span_ns: tuple[int, int]) -> int:
    """Unix time. A clock time means its first occurrence in the span, or else the nearest to it."""
    if isinstance(moment, timedelta):
        return start_ns + _nanoseconds(moment)
    if isinstance(moment, datetime):
        return _nanoseconds(moment - EPOCH)
    first, last = span_ns
    day = as_datetime(first).astimezone(moment.tzinfo).date()
    occurrences = (
        _nanoseconds(datetime.combine(day + timedelta(days), moment).astimezone() - EPOCH)
        for days in (-1, 0, 1)
    )
    return min(occurrences, key=lambda at: max(first - at, at - last, 0))


def _nanoseconds(span: timedelta) -> int:
    return span // timedelta(microseconds=1) * 1000


def parse_frames(text: str) -> slice:
    """START:STOP[:STEP], as in Python."""
    try:
        parts = [int(part) if part.strip() else None for part in text.split(":")]
    except ValueError:
        parts = []
    if len(parts) == 1 and parts[0] is not None:
        raise InputError(
            f"a range needs a colon: write --frames :{parts[0]} for the frames before "
            f"{parts[0]}, or --frame {parts[0]} for that one"
        )
    chosen = slice(*parts) if len(parts) in (2, 3) else None
    if chosen is None or (chosen.step is not None and chosen.step < 1):
        raise InputError(
            "cannot read the range; write START:STOP or START:STOP:STEP, such as "
            "100:200 or ::10, with a step from 1 up"
        )
    return chosen


def _one_frame(text: str) -> slice:
    number = values.integer(text)
    return slice(number, number + 1 or None)


@dataclass(frozen=True)
class Ranges:
    """A frame must be in both the range of numbers and the range of time."""

    frames: slice | None = option(
        "--frames START:STOP[:STEP]",
        parse_frames,
        "by number, from 0 and without STOP, as in Python; the last ten are --frames -10:",
        exclusive="numbers",
    )
    frame: slice | None = option(
        "--frame N", _one_frame, "only this one; -1 is the last", exclusive="numbers"
    )
    start: Moment | None = option(
        "--from TIME",
        parse_moment,
        "90s or 1h30m after the first frame, 23:15 by the local clock, or 2025-08-12T23:15",
    )
    end: Moment | None = option("--to TIME", parse_moment, "only frames before this time")


def select(recording: Recording, ranges: Ranges) -> Sequence[int]:
    """Frame numbers in rising order. Raises InputError if there are none."""
    count = len(recording)
    if not count:
        raise InputError(f"{recording.path} holds no frames")
    frames = ranges.frames or ranges.frame
    numbers = range(count)[frames or _EVERYTHING]
    if not numbers:
        raise InputError(
            f"no frame was chosen; those of {recording.path} are numbered 0 to {count - 1}"
            + ", and a range ends before its STOP" * _stops_too_soon(frames)
        )
    if ranges.start is None and ranges.end is None:
        return numbers

    first = _first_time(recording, range(count))
    if first is None:
        raise InputError(f"the frames of {recording.path} have no times; choose them with --frames")
    last = _first_time(recording, range(count - 1, count)) or first
    start = (
        None if ranges.start is None else resolve(ranges.start, first, (first, max(first, last)))
    )
    after = first if start is None else max(start, first)
    end = None if ranges.end is None else resolve(ranges.end, first, (after, max(after, last)))
    chosen = _both(numbers, recording.select(start, end))
    if not chosen:
        raise InputError(
            f"no frame is in that range; {recording.path} runs from {_local(first)} to "
            f"{_local(last)}"
        )
    return chosen


def _stops_too_soon(frames: slice | None) -> bool:
    return frames is not None and frames.stop == (frames.start or 0)


def _first_time(recording: Recording, numbers: range) -> int | None:
    times: Iterable[int | None] = (
        description.get("timestamp_ns") for _, description in described(recording, numbers)
    )
    return next((time for time in times if time is not None), None)


def _both(numbers: range, timely: Sequence[int]) -> Sequence[int]:
    if not isinstance(timely, range):
        return array("q", (number for number in timely if number in numbers))
    first, stop = (
        len(range(numbers.start, at, numbers.step)) for at in (timely.start, timely.stop)
    )
    return numbers[first:stop]


def _local(timestamp_ns: int) -> str:
    return as_datetime(timestamp_ns).astimezone().isoformat(timespec="seconds")
