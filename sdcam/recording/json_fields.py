"""`Metadata.extra` as JSON, and `Metadata.original` as its differences from a shared header."""

import json
import zlib
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from sdcam.codec.attachment import Attachment
from sdcam.errors import InputError
from sdcam.recording.attachments import stored_size

# Both lie among a record's fields, which have 65,535 bytes in all.
LONGEST_EXTRA, LONGEST_EDITS = 32_000, 30_000
LONGEST_ORIGINAL = 16_000_000
DEEPEST = 32
SHORTEST_COPY, SEARCHED = 24, 8192
# Edits this small are not worth a new base. Nor is a first one, which costs each file over 4 kB.
SMALL_EDITS, SMALL_HEADER = 80, 250
RAW_DEFLATE = -15

Parsed = TypeVar("Parsed")


def is_empty(values: object) -> bool:
    return values is None or (isinstance(values, Mapping) and not values)


def pack_extra(extra: Mapping[str, Any]) -> bytes:
    """Raises InputError, which names the value that cannot be stored."""
    return _to_json(extra, "extra", LONGEST_EXTRA).encode()


def checked_extra(extra: Mapping[str, Any]) -> dict[str, Any]:
    """A copy, as a recording would give it back. Raises InputError as `pack_extra` does."""
    return from_json(pack_extra(extra))


def from_json(text: str | bytes) -> dict[str, Any]:
    """Raises ValueError unless it is a JSON object."""
    return _parse(text, dict)


def _parse(text: str | bytes, kind: type[Parsed]) -> Parsed:
    try:
        value = json.loads(text)
    except RecursionError:
        raise ValueError("nested too deeply") from None
    if not isinstance(value, kind):
        raise ValueError(f"not a {kind.__name__}")
    return value


def _to_json(values: Mapping[str, Any], name: str, longest: int) -> str:
    if not isinstance(values, Mapping):
        raise InputError(f"a frame's {name} must be a dict, not {type(values).__name__}")
    try:
        text = json.dumps(_plain(values, name, DEEPEST), separators=(",", ":"))
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"a frame's {name} cannot be stored: {error}") from None
    if len(text) > longest:
        raise InputError(
            f"a frame's {name} takes {len(text):,} bytes as JSON, and the limit is {longest:,}"
        )
    return text


def _plain(value: Any, name: str, depth: int) -> Any:
    """Refuses what JSON would change or could not hold. numpy's values become Python's."""
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind not in "mM":
        value = value.tolist()
    if isinstance(value, float) and not np.isfinite(value):
        raise InputError(f"a frame's {name} is {value}, which JSON cannot hold; use None")
    if value is None or isinstance(value, str | int | float):
        return value
    if not isinstance(value, Mapping | list | tuple):
        raise InputError(
            f"a frame's {name} is of type {type(value).__name__}, which JSON cannot hold; "
            "use text, numbers, lists and dicts"
        )
    if not depth:
        raise InputError(f"a frame's {name.partition('[')[0]} nests deeper than {DEEPEST} levels")
    if not isinstance(value, Mapping):
        return [_plain(item, f"{name}[{at}]", depth - 1) for at, item in enumerate(value)]
    for key in value:
        if not isinstance(key, str):
            raise InputError(f"a frame's {name} has the key {key!r}; keys must be text")
    return {key: _plain(item, f"{name}[{key[:40]!r}]", depth - 1) for key, item in value.items()}


class OriginalPacker:
    """Packs the headers of successive frames, and chooses which one the others will share.

    With `sparing`, one is shared only if it is too large for a frame's own fields.
    """

    def __init__(self, *, sparing: bool = False) -> None:
        self._sparing = sparing
        self._base: Attachment | None = None
        self._least = SMALL_EDITS
        self._wasted = 0
        """What the edits have taken beyond the least of them, since the base was chosen."""

    def pack(self, original: Mapping[str, Any]) -> tuple[bytes, Attachment | None]:
        """The edits, and the header that they apply to. Raises InputError as `pack_extra` does."""
        text = _to_json(original, "original header", LONGEST_ORIGINAL)
        edits = _pack_edits(text, self._base)
        if len(edits) > LONGEST_EDITS or self._has_wasted_enough(len(edits)):
            self._base = Attachment.of(zlib.compress(text.encode(), wbits=RAW_DEFLATE))
            self._least, self._wasted = LONGEST_EDITS, 0
            edits = _pack_edits(text, self._base)
        return edits, self._base

    def _has_wasted_enough(self, size: int) -> bool:
        """A new base is due once the old one has lost as much as that would cost."""
        self._least, earlier = min(self._least, size), self._wasted
        self._wasted += size - self._least
        if self._sparing or size <= (SMALL_EDITS if self._base else SMALL_HEADER):
            return False
        return self._wasted > stored_size(size) if self._base else earlier > 0


def unpack_original(packed: bytes, base: Attachment | None) -> dict[str, Any]:
    """Raises ValueError if the edits make no sense."""
    source = _text_of(base)
    pieces, size, at = [], 0, 0
    for edit in _parse(_inflate(packed, 2 * LONGEST_ORIGINAL + 4), list):
        match edit:
            case str():
                pieces.append(edit)
            case [int(skip), int(count)] if count >= 0 and 0 <= at + skip <= len(source) - count:
                at += skip + count
                pieces.append(source[at - count : at])
            case _:
                raise ValueError("an impossible edit")
        if (size := size + len(pieces[-1])) > LONGEST_ORIGINAL:
            raise ValueError("too long")
    original: dict[str, Any] = _sharing(from_json("".join(pieces)), _strings_of(base).get)
    return original


def _sharing(value: Any, shared: Callable[[str, str], str], depth: int = DEEPEST) -> Any:
    """Swaps each string for an equal one, so that a table of many headers holds it only once."""
    if isinstance(value, str):
        return shared(value, value)
    if not isinstance(value, list | dict):
        return value
    if not depth:
        raise ValueError("nested too deeply")
    if isinstance(value, list):
        return [_sharing(item, shared, depth - 1) for item in value]
    return {shared(key, key): _sharing(item, shared, depth - 1) for key, item in value.items()}


@lru_cache(maxsize=4)
def _strings_of(base: Attachment | None) -> dict[str, str]:
    strings: dict[str, str] = {}
    _sharing(from_json(_text_of(base) or "{}"), strings.setdefault)
    return strings


@lru_cache(maxsize=4)
def _text_of(base: Attachment | None) -> str:
    return _inflate(base.data, LONGEST_ORIGINAL).decode("ascii") if base else ""


def _inflate(packed: bytes, longest: int) -> bytes:
    inflater = zlib.decompressobj(RAW_DEFLATE)
    try:
        data = inflater.decompress(packed, longest + 1)
    except zlib.error as error:
        raise ValueError(str(error)) from None
    if not inflater.eof:
        raise ValueError("cut short, or too long")
    return data


def _pack_edits(text: str, base: Attachment | None) -> bytes:
    edits = json.dumps(_edits(text, _text_of(base)), separators=(",", ":"))
    return zlib.compress(edits.encode(), wbits=RAW_DEFLATE)


def _edits(text: str, source: str) -> list[str | tuple[int, int]]:
    """New text, and copies from the source: how far to skip there, and how much to take.

    Deflate could take the source as a dictionary, but only 32 kB of it.
    """
    edits: list[str | tuple[int, int]] = []
    done = source_done = at = 0
    while source and at + SHORTEST_COPY <= len(text):
        wanted, found = text[at : at + SHORTEST_COPY], source_done + at - done
        if not source.startswith(wanted, found):
            found = source.find(wanted, source_done, found + SEARCHED)
        if found < 0:
            found = source.rfind(wanted, max(0, source_done - SEARCHED), source_done + len(wanted))
        if found < 0:
            at += 1 + (at - done) // SHORTEST_COPY  # Hurries through text that is all new.
            continue
        while at > done and found and text[at - 1] == source[found - 1]:
            at, found = at - 1, found - 1
        count = _common_length(text, at, source, found)
        edits += [text[done:at]] if at > done else []
        edits.append((found - source_done, count))
        done = at = at + count
        source_done = found + count
    return edits + ([text[done:]] if done < len(text) else [])


def _common_length(text: str, at: int, source: str, found: int) -> int:
    count, step = 0, 1
    while step:
        piece = text[at + count : at + count + step]
        if len(piece) == step and source.startswith(piece, found + count):
            count, step = count + step, 2 * step
        else:
            step //= 2
    return count
