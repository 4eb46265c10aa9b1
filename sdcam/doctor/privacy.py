"""Takes whatever names a person, a place or a machine out of the report's lines."""

import os
import pwd
import re
import socket
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

FIRST_PERSONAL_UID, NOBODY_UID = 1000, 65534
# The only paths that stay: those that are the same on every Pi.
_COMMON_PATH = re.compile(
    r"/(?:dev(?:/(?:media\d+|video\d+|v4l-subdev\d+|dma_heap/[\w,]+))?"
    r"|boot/firmware/config\.txt|etc/sdcam/sdcam\.toml|var/lib/sdcam(?:/recording)?"
    r"|usr/share/libcamera/ipa/rpi"
    r"|(?:usr(?:/local)?|opt/sdcam/(?:a|b|current))"
    r"/(?:bin/python[\d.]*|lib/python[\d.]*/(?:dist|site)-packages))"
)
_PATH = re.compile(r"(?<![\w/])(?:~|\.\.?)?/[^\s'\";()]*[^\s'\";(),.:]")
_PATTERNS = {
    "<address>": r"[\w.+-]+@[\w-]+\.[\w.-]+|\b[\w.-]+\.(?:local|lan|home|internal)\b"
    r"|(?<![\w.-])\d{1,3}(?:\.\d{1,3}){3}(?![\w-]|\.\d)"
    r"|(?<![\w:])(?:(?:[0-9a-f]{1,4}:){3,7}[0-9a-f]{1,4}|[0-9a-f:]*::[0-9a-f:]*)(?![\w:])",
    "<number>": r"\b(?=[a-f]*\d)[0-9a-f]{12,}\b",
}


def redactor(secrets: Iterable[object]) -> Callable[[str], str]:
    """`secrets` are the paths and other values that the user has given.

    They are looked for by name as well, since a pattern cannot tell where a path with spaces ends.
    """
    given = [*secrets, Path.cwd(), os.environ.get("HOME"), sys.prefix, sys.executable, *sys.path]
    texts = {str(value) for value in given if value}
    for path in (value.resolve() for value in given if isinstance(value, Path)):
        texts |= {str(folder) for folder in (path, *path.parents)}
    private = {text for text in texts if len(text) > 1 and not _is_common(text)}
    paths = _any_of(text for text in private if "/" in text)
    words = _any_of({text for text in private if "/" not in text} | _own_names())

    def redact(line: str) -> str:
        line = re.sub(rf"(?<![\w/])(?:{paths})(?![\w-])(?:/[^\s'\";(),]*)?", "<path>", line)
        line = _PATH.sub(
            lambda path: path[0] if _COMMON_PATH.fullmatch(path[0]) else "<path>", line
        )
        for replacement, pattern in _PATTERNS.items():
            line = re.sub(pattern, replacement, line, flags=re.IGNORECASE)
        return re.sub(rf"(?<![^\W_])(?:{words})(?![^\W_])", "<name>", line)

    return redact


def _is_common(path: str) -> bool:
    """True also for the folders that common paths start with; what follows them is judged later."""
    return bool(
        _COMMON_PATH.fullmatch(path)
        or re.fullmatch(r"/(usr(/local)?|opt(/sdcam(/\w+)?)?|etc(/sdcam)?|var(/lib)?)", path)
    )


def _any_of(texts: Iterable[str]) -> str:
    return "|".join(map(re.escape, sorted(texts, key=len, reverse=True))) or "(?!)"


def _own_names() -> set[str]:
    host = socket.gethostname()
    names = {host, host.partition(".")[0]}
    names |= {os.environ.get(name, "") for name in ("USER", "LOGNAME", "SUDO_USER")}
    with suppress(OSError):
        names |= {u.pw_name for u in pwd.getpwall() if FIRST_PERSONAL_UID <= u.pw_uid < NOBODY_UID}
    # Blanking the report's own words would only show what the name is.
    return names - {"", "root", "sdcam", "camera"}
