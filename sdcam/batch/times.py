"""Moments as users write them: after the start, by the clock, or with a date."""

import re
from datetime import UTC, datetime, time, timedelta

from sdcam.errors import InputError

Moment = timedelta | time | datetime

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NUMBER = r"(\d+(?:\.\d*)?|\.\d+)"
_DURATION = re.compile(rf"(?:{_NUMBER}h)?(?:{_NUMBER}m(?:in)?)?(?:{_NUMBER}s?)?")


def parse_moment(text: str) -> Moment:
    word = text.strip()
    try:
        if word and (match := _DURATION.fullmatch(word.lower())):
            hours, minutes, seconds = (float(part or 0) for part in match.groups())
            return timedelta(hours=hours, minutes=minutes, seconds=seconds)
        if re.match(r"\d\d?:", word):
            return time.fromisoformat(word if word[2:3] == ":" else f"0{word}")
        return datetime.fromisoformat(word.upper()).astimezone()
    except (ValueError, OverflowError):
        raise InputError(
            f"cannot read the time {text!r}; write 90s or 1h30m after the start, "
            "a clock time such as 23:15, or a date such as 2025-08-12T23:15"
        ) from None


def resolve(moment: Moment, start_ns: int, span_ns: tuple[int, int]) -> int:
    """Unix time. A clock time means its first occurrence in the span, or else the nearest to it."""
    if isinstance(moment, timedelta):
        return start_ns + _nanoseconds(moment)
    if isinstance(moment, datetime):
        return _nanoseconds(moment - _EPOCH)
    first, last = span_ns
    day = as_datetime(first).astimezone(moment.tzinfo).date()
    occurrences = (
        _nanoseconds(datetime.combine(day + timedelta(days), moment).astimezone() - _EPOCH)
        for days in (-1, 0, 1)
    )
    return min(occurrences, key=lambda at: max(first - at, at - last, 0))


def as_datetime(timestamp_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=timestamp_ns // 1000)


def _nanoseconds(span: timedelta) -> int:
    return span // timedelta(microseconds=1) * 1000
