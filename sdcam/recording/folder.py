"""The names and order of a folder's segments."""

import re
import time
from pathlib import Path

SUFFIX = ".sdc"
_SEGMENT = re.compile(r"([0-9]{6,})_[0-9]{8}T[0-9]{6}Z\.sdc")


def segment_name(number: int) -> str:
    """The number gives the order; the time is for people, since a Pi's clock can jump."""
    return f"{number:06d}_{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}{SUFFIX}"


def segment_number(path: Path) -> int | None:
    """None for a file that a SegmentWriter did not name."""
    match = _SEGMENT.fullmatch(path.name)
    return int(match[1]) if match else None


def recording_files(folder: Path) -> list[Path]:
    """The folder's .sdc files, with numbers in their names compared as numbers."""
    paths = [
        path
        for path in folder.iterdir()
        if path.suffix.lower() == SUFFIX and not path.name.startswith(".") and path.is_file()
    ]
    return sorted(paths, key=_natural_order)


def _natural_order(path: Path) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", path.name.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name
