"""Which frames of a recording to work on: by number, by elapsed time, by the clock or by date."""

import logging
import re
from array import array
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, time, timedelta

from sdcam.common import values
from sdcam.common.options import option
from sdcam.common.text import EPOCH, as_datetime, counted
from sdcam.errors import InputError
from sdcam.recording import Recording
from sdcam.recording.elapsed import FrameTime, frame_times, warn_unmeasured
from sdcam.recording.fields import Description
from sdcam.recording.seeking import Damage, described

log = logging.getLogger(__name__)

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
    kind: str | None = option(
        "--kind KIND", ("deep", "single"), "where there are both co-added frames and single ones"
    )


_Limit = timedelta | int | None
"""Elapsed time, Unix time in nanoseconds, or no limit."""


@dataclass
class _Stretch:
    """Frames between two jumps of the wall clock."""

    elapsed_ns: int
    first_ns: int
    last_ns: int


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

    start, end = _limits(recording, ranges.start, ranges.end)
    chosen = array("q", (n for n in _between(recording, start, end) if n in numbers))
    if not chosen:
        raise InputError(f"no frame is in that range; {_extent(recording)}")
    evenly = range(chosen[0], chosen[-1] + 1, numbers.step)
    return evenly if len(evenly) == len(chosen) else chosen


def kind_of(frame: Description) -> str:
    return "deep" if frame.get("coadded") else "single"


def of_one_kind(
    recording: Recording, numbers: Sequence[int], ranges: Ranges, prefer: str | None
) -> Sequence[int]:
    """The kind that was asked for, or else the preferred one, or else the deep frames."""
    kinds = {"deep": array("q"), "single": array("q")}
    for number, description in described(recording, numbers):
        kinds[kind_of(description)].append(number)
    deep, single = (counted(len(found), f"{kind} frame") for kind, found in kinds.items())
    kind = ranges.kind or prefer
    if kind is None and ranges.frames:
        raise InputError(f"that range has {deep} and {single}; add --kind deep or --kind single")
    if kind is None:
        log.info("note: taking the %s; for the %s, add --kind single", deep, single)
    if not (chosen := kinds[kind or "deep"]):
        raise InputError(f"none of the chosen frames of {recording.path} is a {kind} frame")
    return chosen


def _stops_too_soon(frames: slice | None) -> bool:
    return frames is not None and frames.stop == (frames.start or 0)


def _limits(
    recording: Recording, start: Moment | None, end: Moment | None
) -> tuple[_Limit, _Limit]:
    """Gives a time of day its date. The end's is the first that follows the start."""
    by_clock = isinstance(start, time) or isinstance(end, time)
    stretches = _steady_stretches(recording) if by_clock else []
    spans = [(each.first_ns, each.last_ns) for each in stretches]
    first = _limit(start, spans)
    if stretches and first is not None:
        at = first if isinstance(first, int) else _wall_time(stretches, _nanoseconds(first))
        spans = [(max(since, at), until) for since, until in spans if until >= at] or [(at, at)]
    return first, _limit(end, spans)


def _limit(moment: Moment | None, spans: list[tuple[int, int]]) -> _Limit:
    """A time of day means its first occurrence in a span, or else the nearest to one."""
    if isinstance(moment, datetime):
        return _nanoseconds(moment - EPOCH)
    if not isinstance(moment, time):
        return moment
    distances = {}
    for first, last in spans:
        day = as_datetime(first).astimezone(moment.tzinfo).date()
        for days in (-1, 0, 1):
            at = _nanoseconds(datetime.combine(day + timedelta(days), moment).astimezone() - EPOCH)
            distances[at, first] = max(first - at, at - last, 0)
    return min(distances, key=distances.__getitem__)[0]


def _steady_stretches(recording: Recording) -> list[_Stretch]:
    stretches: list[_Stretch] = []
    for frame in frame_times(recording, range(len(recording))):
        if (at := frame.timestamp_ns) is not None:
            if frame.jumped or not stretches:
                stretches.append(_Stretch(frame.elapsed_ns, at, at))
            stretches[-1].last_ns = max(stretches[-1].last_ns, at)
    if not stretches:
        raise InputError(f"the frames of {recording.path} have no times; choose them with --frames")
    return stretches


def _wall_time(stretches: list[_Stretch], elapsed_ns: int) -> int:
    begun = [each for each in stretches if each.elapsed_ns <= elapsed_ns] or stretches[:1]
    return begun[-1].first_ns + elapsed_ns - begun[-1].elapsed_ns


def _between(recording: Recording, start: _Limit, end: _Limit) -> Iterator[int]:
    relative = isinstance(start, timedelta) or isinstance(end, timedelta)
    absolute = isinstance(start, int) or isinstance(end, int)
    for frame in frame_times(recording, range(len(recording)), Damage()):
        if relative and frame.unmeasured:
            relative = False
            warn_unmeasured(frame.number)
        if absolute and frame.jumped:
            absolute = False
            log.warning(
                "warning: the clock jumps at frame %d, so times of day are wrong on one side of "
                "it; times such as 90s are not",
                frame.number,
            )
        if (start is None or _has_reached(frame, start)) and (
            end is None or _has_reached(frame, end) is False
        ):
            yield frame.number


def _has_reached(frame: FrameTime, limit: timedelta | int) -> bool | None:
    if isinstance(limit, timedelta):
        # A co-added frame can begin before the first frame that is stored.
        return max(frame.elapsed_ns, 0) >= _nanoseconds(limit)
    return None if frame.timestamp_ns is None else frame.timestamp_ns >= limit


def _extent(recording: Recording) -> str:
    stretches = _steady_stretches(recording)
    first, last = stretches[0], stretches[-1]
    seconds = (last.elapsed_ns + last.last_ns - last.first_ns) / 1e9
    since, until = (
        as_datetime(at).astimezone().isoformat(timespec="seconds")
        for at in (first.first_ns, last.last_ns)
    )
    return f"{recording.path} runs from {since} to {until}, for {seconds:,.1f} s"
