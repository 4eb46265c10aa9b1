"""What a recording keeps beside its pixels, as `info` and `encode` word it."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from sdcam.archive.contents import Contents, Extra
from sdcam.codec import cards
from sdcam.codec.metadata import Metadata
from sdcam.common.text import counted, size_text

_NOTABLE = ("OBJECT", "IMAGETYP", "FILTER", "TELESCOP", "OBSERVAT", "OBSERVER")
_LONGEST_VALUE = 60


def rows(contents: Contents) -> dict[str, list[str]]:
    files = [counted(count, f"{kind} file") for kind, count in contents.kinds.items()]
    names = dict.fromkeys([str(contents.first.get("name")), contents.last_name])
    stated = {key: cards.value(Metadata(original=contents.first), key) for key in _NOTABLE}
    header = [f"{key} {_brief(value)}" for key, value in stated.items() if value is not None]
    return {
        "original": [
            f"{', '.join(files)}, {size_text(contents.size)}: {' to '.join(names)}",
            ", ".join(header) + ("; " if header else "") + "--header shows all that is kept",
        ]
        if files
        else [],
        "not kept": losses(contents.lost),
        "extra": [f"{_brief(key)[1:-1]}: {_values(each)}" for key, each in contents.extra.items()],
    }


def as_json(contents: Contents) -> dict[str, Any]:
    files = {"files": contents.kinds.total(), "kinds": contents.kinds, "bytes": contents.size}
    originals = files | {"not_kept": contents.lost, "first": contents.first}
    return {
        "original": originals if contents.first else None,
        "extra": {key: vars(each) for key, each in contents.extra.items()},
    }


def losses(lost: Counter[str]) -> list[str]:
    return [f"{part}, in {counted(count, 'file')}" for part, count in lost.items()]


def header_lines(metadata: Metadata) -> Iterator[str]:
    """A line for each card, tag and value."""
    from tifffile import TIFF

    def lines(values: Mapping[str, Any], indent: str) -> Iterator[str]:
        for key, value in values.items():
            if key in ("cards", "primary_cards", "tags") and isinstance(value, list):
                yield f"{indent}{key}:"
                for item in value:
                    yield from tag(item, f"{indent}  ")
            else:
                yield f"{indent}{key}: {json.dumps(value, ensure_ascii=False)}"

    def tag(item: Any, indent: str) -> Iterator[str]:
        match item:
            case [int(code), _, {"directories": list(below)}]:
                for directory in below:
                    yield f"{indent}{TIFF.TAGS.get(code, str(code))}:"
                    yield from list(lines({"tags": directory}, indent))[1:]
            case [int(code), _, value]:
                shown = value.rstrip("\0") if isinstance(value, str) else value
                shown = "(binary)" if isinstance(value, dict) else shown
                yield f"{indent}{TIFF.TAGS.get(code, str(code))}: {shown}"
            case _:
                yield f"{indent}{item}"

    yield from lines(metadata.original, "")
    yield from lines({"extra": metadata.extra} if metadata.extra else {}, "")


def _values(extra: Extra) -> str:
    frames = f"in {counted(extra.frames, 'frame')}"
    if extra.least != extra.greatest:
        return f"{_brief(extra.least)} to {_brief(extra.greatest)}, {frames}"
    return f"{_brief(extra.first)}{' and others' if extra.varies else ''}, {frames}"


def _brief(value: object) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…{text[-1]}"
