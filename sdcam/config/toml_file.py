"""Reads a TOML file, however an editor saved it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from sdcam.errors import InputError

LARGEST_FILE = 1 << 20
# UTF-32's marks come first, because one of them starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BOOLEAN = re.compile(r"^([ \t]*[\w.]+[ \t]*=[ \t]*)(true|false)\b", re.IGNORECASE | re.MULTILINE)
_BARE_TEXT = re.compile(r"\s*([\w.]+)\s*=\s*([^\s\"'\[{#][^#\"]*?)\s*(#.*)?")
_UNDECODED = re.compile("[\udc80-\udcff]")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"cannot read the configuration {path}: {error.strerror}") from error
    if len(content) > LARGEST_FILE:
        raise InputError(f"{path} is too large to be a configuration; name a TOML file")
    try:
        source = re.sub("\r\n?", "\n", _decode(content)).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not whole {error.encoding} text; save it as UTF-8") from error
    source = _BOOLEAN.sub(lambda match: match[1] + match[2].lower(), source)
    try:
        return tomllib.loads(source)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_advice(source, error)}") from error


def is_undecoded(value: object) -> bool:
    """True for text from a legacy code page. In a comment that does no harm, so it is let in."""
    return isinstance(value, str) and bool(_UNDECODED.search(value))


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    if b"\0" in content[:2]:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le")
    return content.decode("utf-8", "surrogateescape")


def _advice(source: str, error: Exception) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = source.rstrip("\n").split("\n")[int(place[1]) - 1 if place else -1]
    if re.search("[\u201c\u201d\u2018\u2019]", line.partition("#")[0]):
        return '; use straight quotes (")'
    if "\u00a0" in line.partition("#")[0]:
        return "; replace the no-break space with a plain one"
    if "overwrite" in str(error) or "twice" in str(error):
        return "; give each key and each [section] once"
    if bare := _BARE_TEXT.fullmatch(line):
        return f'; put text in quotes, as in {bare[1]} = "{bare[2]}"'
    return '; each line is a [section], a key = "value" or a # comment'
