"""Sizes, counts and times as people read them."""

from datetime import UTC, datetime, timedelta

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def size_text(size: float) -> str:
    """Three figures and a decimal unit, such as 18.6 MB."""
    amount = float(size)
    for unit in ("bytes", "kB", "MB", "GB"):
        if amount < 999.5:
            return f"{amount:.3g} {unit}"
        amount /= 1000
    return f"{amount:.3g} TB"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' if count != 1 else ''}"


def as_datetime(timestamp_ns: int) -> datetime:
    return EPOCH + timedelta(microseconds=timestamp_ns // 1000)


def printable(text: str) -> str:
    """Safe for a terminal, whatever a file's name or a recording's text holds."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def shape_text(shape: tuple[int, ...], cfa: str | None) -> str:
    return f"{shape[1]}x{shape[0]} {cfa or ('RGB' if len(shape) == 3 else 'grey')}"


def local_text(timestamp_ns: int | None, pattern: str) -> str:
    """Empty for no time."""
    return "" if timestamp_ns is None else as_datetime(timestamp_ns).astimezone().strftime(pattern)
