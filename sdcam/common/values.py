"""Readers of single values. Each takes a TOML value or a flag's text, or raises InputError."""

import difflib
import math
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from sdcam.errors import InputError

Value = TypeVar("Value")
Reader = Callable[[object], Value]

_BYTE_UNITS = {"B": 1, "kB": 10**3, "MB": 10**6, "GB": 10**9, "TB": 10**12} | {
    "KiB": 1 << 10,
    "MiB": 1 << 20,
    "GiB": 1 << 30,
    "TiB": 1 << 40,
}
_TIME_UNITS = {"us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400}
_QUANTITY = re.compile(r"(\d+\.?\d*|\.\d+)(?:/([1-9]\d*))?\s*([^\W\d]*)")
_LONGEST_S = 10 * 366 * 86400
_SHORTEST_TOKEN = 12

DEFAULT_PORT = 8471
_ADDRESS = re.compile(r"(?:tcp://)?(\[[0-9A-Fa-f:.]+\]|\w[\w.-]*)(?::([0-9]{1,5}))?", re.ASCII)


def nearest(word: str, known: Iterable[str], cutoff: float = 0.0) -> str | None:
    by_lower = {name.lower(): name for name in known}
    matches = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=cutoff)
    return by_lower[matches[0]] if matches else None


def text(value: object) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise InputError("expected some text in quotes")
    return value


def path(value: object) -> Path:
    # Under an ASCII locale, a name with accents still has to reach the disk as UTF-8.
    name = Path(os.fsdecode(text(value).encode("utf-8", "surrogateescape")))
    try:
        return name.expanduser()
    except RuntimeError:
        return name  # It only starts with a tilde.


def word(value: object) -> str:
    return unicodedata.normalize("NFKC", str(value)).strip().lower()


def switch(value: object) -> bool:
    return choice(("true", "false"))(value) == "true"


def choice(choices: Sequence[str]) -> Reader[str]:
    def read(value: object) -> str:
        spelled = word(value).replace("_", "-").replace(" ", "-")
        if spelled not in choices:
            close = nearest(spelled, choices, cutoff=0.4)
            hint = f"did you mean {close}? " if close else ""
            raise InputError(f"{hint}choose one of {', '.join(choices)}")
        return spelled

    return read


def number(value: object) -> float:
    try:
        found = float(word(value))
    except ValueError:
        found = math.nan
    if not math.isfinite(found):
        raise InputError("expected a number, such as 2 or 0.5")
    return found


def positive(value: object) -> float:
    if (found := number(value)) <= 0:
        raise InputError("expected a number above 0")
    return found


def whole(least: int, most: int = 1 << 53) -> Reader[int]:
    def read(value: object) -> int:
        found = number(value)
        closest = min(max(round(found), least), most)
        if found != closest:
            span = f"from {least} to {most}" if most < 1 << 53 else f"of {least} or more"
            raise InputError(f"expected a whole number {span}; the nearest is {closest}")
        return closest

    return read


def unless(keyword: str, read: Reader[Value]) -> Reader[Value | None]:
    """Reads the keyword as None, so that a flag can undo what the file sets."""

    def read_optional(value: object) -> Value | None:
        try:
            return None if word(value) == keyword else read(value)
        except InputError as error:
            if nearest(word(value), [keyword], cutoff=0.7):
                raise InputError(f"did you mean {keyword}?") from None
            raise error

    return read_optional


def _quantity(value: object, units: Mapping[str, float], example: str) -> float:
    """A number and a unit; without one, the unit that is worth 1."""
    if isinstance(value, int | float) and number(value) >= 0:
        return value
    match = _QUANTITY.fullmatch(word(value).replace("μ", "u"))
    if match is None or len(match[0]) > 40:
        raise InputError(f"expected an amount such as {example}")
    scales = {name.lower(): scale for name, scale in units.items()} | {"": 1}
    if match[3] not in scales:
        close = next((name for name in units if len(name) > 1 and _alike(name, match[3])), None)
        raise InputError(
            f"unknown unit; did you mean {close or nearest(match[3], units)}? "
            f"choose one of {', '.join(units)}"
        )
    return float(match[1]) / int(match[2] or 1) * scales[match[3]]


def _alike(unit: str, spelled: str) -> bool:
    return spelled.startswith(unit.lower()) or (spelled, unit) == ("m", "min")


def byte_count(value: object) -> int:
    return round(_quantity(value, _BYTE_UNITS, "500MB or 20GB"))


def positive_byte_count(value: object) -> int:
    if (count := byte_count(value)) < 1000:
        raise InputError("expected 1kB or more; give a unit, as in 500MB or 20GB")
    return count


def seconds(value: object) -> float:
    found = _quantity(value, _TIME_UNITS, "20ms, 1/200, 30s, 5min or 8h")
    if not 0 < found <= _LONGEST_S:
        raise InputError("expected a time above 0 and under ten years")
    return float(found)


def _pair(value: object, separators: str, example: str) -> tuple[object, object]:
    parts = value if isinstance(value, list) else re.split(f"[{separators}]", word(value))
    if len(parts) != 2:
        raise InputError(f"expected two numbers, as in {example}")
    return parts[0], parts[1]


def size(value: object) -> tuple[int, int]:
    width, height = _pair(value, "x×", "2028x1520")
    return whole(1)(width), whole(1)(height)


def gains(value: object) -> tuple[float, float]:
    red, blue = _pair(value, ",:", "1.8,1.5")
    return positive(red), positive(blue)


def listen_address(value: object) -> tuple[str, int]:
    """HOST:PORT, [IPv6]:PORT, or a port on loopback."""
    match = re.fullmatch(r"(?:\[([0-9a-f:.]+)\]:|([\w.-]+):)?(\d{1,9})", word(value), re.ASCII)
    if match is None:
        raise InputError("expected HOST:PORT such as 127.0.0.1:8470, a port, auto or off")
    return match[1] or match[2] or "127.0.0.1", whole(0, 65535)(match[3])


def token(value: object) -> str:
    if not re.fullmatch(rf"[\w.~+/=-]{{{_SHORTEST_TOKEN},256}}", text(value), re.ASCII):
        raise InputError(
            f"expected {_SHORTEST_TOKEN} to 256 letters, digits or any of ._~+/=-; "
            "make one with: openssl rand -hex 16"
        )
    return text(value)


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"

    @property
    def endpoint(self) -> str:
        return f"tcp://{self}"

    @property
    def ipv6(self) -> bool:
        return self.host.startswith("[")


def parse_address(text: str) -> Address:
    match = _ADDRESS.fullmatch(text.strip())
    if not match or int(match[2] or 0) > 0xFFFF:
        raise InputError(
            f"cannot read the address {text!r}; write HOST or HOST:PORT, "
            f"such as 192.168.1.20:{DEFAULT_PORT}"
        )
    return Address(match[1], int(match[2] or DEFAULT_PORT))
