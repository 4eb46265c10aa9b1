"""Readers of single values. Each takes a TOML value or a flag's text, or raises InputError."""

import math
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from sdcam.errors import InputError

Value = TypeVar("Value")

LINK_PORT = 8471

_BYTE_UNITS = {"B": 1, "kB": 10**3, "MB": 10**6, "GB": 10**9, "TB": 10**12}
_BYTE_UNITS |= {"KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30, "TiB": 1 << 40}
_TIME_UNITS = {"us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "m": 60, "h": 3600, "d": 86400}
_AMOUNT = re.compile(r"(\d+\.?\d*|\.\d+)(?:/([1-9]\d*))?\s*([^\W\d]*)\s*")
_LONGEST_AMOUNT = 40
_LONGEST_S = 10 * 366 * 86400
_ADDRESS = re.compile(r"(?:tcp://)?(\[[0-9A-Fa-f:.]+\]|\w[\w.-]*)(?::(\d{1,9}))?", re.ASCII)


class MalformedValueError(InputError):
    """Not the number or word that was asked for: a command line with one cannot be parsed."""


def nearest(word: str, known: Iterable[str], cutoff: float = 0.0) -> str | None:
    import difflib  # Most runs never need it, and `import sdcam` should not wait for it.

    by_lower = {name.lower(): name for name in known}
    matches = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=cutoff)
    return by_lower[matches[0]] if matches else None


def text(value: object) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise InputError("expected some text in quotes")
    return value


def path(value: object) -> Path:
    if isinstance(value, Path):
        return value
    # Under an ASCII locale, a name with accents still has to reach the disk as UTF-8.
    name = Path(os.fsdecode(text(value).encode("utf-8", "surrogateescape")))
    try:
        return name.expanduser()
    except RuntimeError:
        return name  # It only starts with a tilde.


def word(value: object) -> str:
    return unicodedata.normalize("NFKC", str(value)).strip().lower()


def switch(value: object) -> bool:
    return choice(("true", "false"), value) == "true"


def choice(choices: Sequence[str], value: object) -> str:
    spelled = word(value).replace("_", "-").replace(" ", "-")
    if spelled not in choices:
        close = nearest(spelled, choices, cutoff=0.4)
        hint = f"did you mean {close}? " if close else ""
        raise MalformedValueError(f"{hint}choose one of {', '.join(choices)}")
    return spelled


def number(value: object) -> float:
    try:
        found = float(word(value))
    except ValueError:
        found = math.nan
    if not math.isfinite(found):
        raise MalformedValueError("expected a number, such as 2 or 0.5")
    return found


def positive(value: object) -> float:
    if (found := number(value)) <= 0:
        raise MalformedValueError("expected a number above 0")
    return found


def whole(least: int, most: int | None = None) -> Callable[[object], int]:
    def read(value: object) -> int:
        found = number(value)
        closest = min(max(round(found), least), 1 << 53 if most is None else most)
        if found != closest:
            span = f" of {least} or more" if most is None else f" from {least} to {most}"
            kind = MalformedValueError if most is None or found % 1 else InputError
            raise kind(f"expected a whole number{span * (least >= 0)}; the nearest is {closest}")
        return closest

    return read


count = whole(1)
integer = whole(-(1 << 53), 1 << 53)


def several(
    read: Callable[[object], Value], example: str, separators: str = ","
) -> Callable[[object], tuple[Value, ...]]:
    """A list, or text with separators, of as many items as the example has."""

    def read_all(value: object) -> tuple[Value, ...]:
        split = re.compile(f"[{separators}]").split
        parts = value if isinstance(value, list | tuple) else split(word(value))
        try:
            if len(parts) != len(split(example)):
                raise InputError(f"expected {len(split(example))} numbers")
            return tuple(map(read, parts))
        except InputError as error:
            raise InputError(f"{error}; write it as {example}") from None

    return read_all


size = several(count, "2028x1520", "x×")
"""A width and a height."""


def _amount(value: object, units: Mapping[str, float], example: str) -> float:
    """Numbers with ever smaller units, added up. No unit means the one that is worth 1."""
    if isinstance(value, int | float) and number(value) >= 0:
        return value
    spelled = word(value).replace("μ", "u")
    if not spelled or len(spelled) > _LONGEST_AMOUNT or _AMOUNT.sub("", spelled):
        raise MalformedValueError(f"expected an amount such as {example}")
    scales = {name.lower(): scale for name, scale in units.items()} | {"": 1}
    total, last = 0.0, math.inf
    for figure, divisor, unit in _AMOUNT.findall(spelled):
        if unit not in scales:
            starts = (name for name in units if len(name) > 1 and unit.startswith(name.lower()))
            raise MalformedValueError(
                f"unknown unit; did you mean {next(starts, None) or nearest(unit, units)}? "
                f"choose one of {', '.join(units)}"
            )
        if scales[unit] >= last:
            raise MalformedValueError(f"expected an amount such as {example}")
        last = scales[unit]
        total += float(figure) / int(divisor or 1) * last
    return total


def byte_count(value: object) -> int:
    return round(_amount(value, _BYTE_UNITS, "500MB or 20GB"))


def positive_byte_count(value: object) -> int:
    if (found := byte_count(value)) < 1000:
        raise MalformedValueError("expected 1kB or more; give a unit, as in 500MB or 20GB")
    return found


def duration(value: object) -> float:
    """In seconds, from 0 up."""
    return float(_amount(value, _TIME_UNITS, "20ms, 1/200, 30s, 5min or 1h30m"))


def positive_duration(value: object) -> float:
    if not 0 < (found := duration(value)) <= _LONGEST_S:
        raise InputError("expected a time above 0 and under ten years")
    return found


def exposure(value: object) -> float:
    """A duration, but for a lone "5m": as an exposure, that could as well be milliseconds."""
    if re.fullmatch(r"[\d./]+\s*m", word(value)):
        raise InputError("did you mean min? write min for minutes, or ms for milliseconds")
    return positive_duration(value)


class Address(NamedTuple):
    host: str
    """An IPv6 address keeps its brackets."""
    port: int

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"

    @property
    def endpoint(self) -> str:
        return f"tcp://{self}"

    @property
    def ipv6(self) -> bool:
        return self.host.startswith("[")


def parse_address(value: object, port: int = LINK_PORT) -> Address:
    """HOST, HOST:PORT, [IPv6]:PORT, or a port on loopback."""
    spelled = str(value).strip()
    match = _ADDRESS.fullmatch(f"127.0.0.1:{spelled}" if spelled.isdecimal() else spelled)
    if not match or int(match[2] or 0) > 0xFFFF:
        raise InputError(f"expected HOST, HOST:PORT or a port, such as 192.168.1.20:{port}")
    return Address(match[1], int(match[2] or port))
