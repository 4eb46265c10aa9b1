"""The frames' metadata as columns."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.metadata import Metadata
from sdcam.recording.fields import InvalidFrameError
from sdcam.recording.records import parse_mark
from sdcam.recording.store import Store
from sdcam.recording.walk import Entry

Columns = dict[str, NDArray[Any]]
"""A table: arrays of one dimension and one length, as pandas and astropy take them."""

_OWN = ["step", *(field.name for field in fields(Metadata) if field.name != "extra")]


def metadata_table(store: Store, numbers: Sequence[int], seconds: NDArray[np.float64]) -> Columns:
    """A key of `extra` is a column too, named "extra.KEY" only if its own name is taken."""
    distinct, rows = np.unique(np.asarray(numbers, np.int64), return_inverse=True)
    cells: dict[str, list[Any]] = {name: [None] * len(distinct) for name in _OWN}
    extras: dict[str, list[Any]] = {}
    for number, file, description in store.describe(distinct.tolist(), store.warn):
        with suppress(InvalidFrameError):
            metadata, row = description.metadata(), int(distinct.searchsorted(number))
            original, step = file.original(description) or None, max(description.get("steps"))
            own = vars(metadata) | {"original": original, "step": float(step)}
            for name, values in cells.items():
                values[row] = own[name]
            for key, value in metadata.extra.items():
                if key not in extras:
                    extras[key] = [None] * len(distinct)
                extras[key][row] = value
    table: Columns = {"frame": distinct[rows], "time_utc": times(cells["timestamp_ns"])[rows]}
    table |= {"seconds": seconds} | {name: column(values)[rows] for name, values in cells.items()}
    table["mark"] = _marks(store, distinct)[rows]
    for key, values in extras.items():
        name = key
        while name in table:
            name = f"extra.{name}"
        table[name] = column(values)[rows]
    return table


def _marks(store: Store, numbers: NDArray[np.int64]) -> NDArray[Any]:
    """The names of the marks on each of these frames, or "". A mark is on the next frame stored."""
    names = np.full(len(numbers), "", object)
    for start, index in zip(store.starts, store.files, strict=False):
        if not (len(numbers) and numbers[0] - index.count() <= start <= numbers[-1]):
            continue
        with suppress(FileNotFoundError), index.open() as file:
            for entry in (item for item in file.walk() if isinstance(item, Entry)):
                if mark := parse_mark(entry.header.kind, entry.fields):
                    for row in np.flatnonzero(numbers == start + entry.frame):
                        names[row] += ("; " if names[row] else "") + mark.name
    return names


def times(timestamps_ns: Sequence[int | None]) -> NDArray[np.datetime64]:
    """None becomes NaT."""
    return np.array(timestamps_ns, "datetime64[ns]")


def column(values: Sequence[Any]) -> NDArray[Any]:
    """Numbers, with NaN for None, if those hold every value exactly. Otherwise objects."""
    kinds = set(map(type, values))
    with suppress(OverflowError):
        if kinds in ({int}, {bool}):
            return np.array(values, kinds.pop())
        numeric = kinds <= {int, float, type(None)}
        if numeric and all(float(value) == value for value in values if type(value) is int):
            return np.array(values, float)
    return np.fromiter(values, object, len(values))
