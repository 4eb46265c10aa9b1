"""The descriptions of many frames as columns, which numpy reads far sooner than a loop would."""

import math
import struct
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.options import Codec
from sdcam.errors import Error
from sdcam.recording.fields import PREFIX, Description, Layout

UNKNOWN_IF_ABSENT = ("sequence", "timestamp_ns", "sensor_timestamp_ns", "exposure_s", "gain")
ZERO_IF_ABSENT = ("outliers", "clipped", "run_id", "run_position")

Table = dict[str, NDArray[np.float64]]
"""A column for each of the names above, "step" and "samples". NaN is unknown."""


class Format(NamedTuple):
    shape: tuple[int, ...]
    cfa: str | None
    dtype: str
    codec: Codec
    camera: str


def tabulate(descriptions: Sequence[bytes]) -> tuple[Table, Counter[Format]]:
    """A description that makes no sense gets 0 samples, and is not counted under any format."""
    count = len(descriptions)
    table = {name: np.full(count, np.nan) for name in (*UNKNOWN_IF_ABSENT, "step")}
    table |= {name: np.zeros(count) for name in (*ZERO_IF_ABSENT, "samples")}
    formats = Counter[Format]()
    alike = defaultdict(list)
    for row, fields in enumerate(descriptions):
        alike[fields[: PREFIX.size], len(fields)].append(row)
    for rows in alike.values():
        try:
            layout = Description(descriptions[rows[0]]).layout
        except Error:
            continue
        block = np.frombuffer(b"".join([descriptions[row] for row in rows]), np.uint8)
        block, places = block.reshape(len(rows), -1), np.array(rows)
        for name in layout.places.keys() & {*UNKNOWN_IF_ABSENT, *ZERO_IF_ABSENT}:
            table[name][places] = _numbers(block, layout, name)[:, 0]
        table["step"][places] = _numbers(block, layout, "steps").max(axis=1)
        for run in np.split(places, _format_changes(block, layout)):
            if found := _format(descriptions[run[0]]):
                formats[found] += run.size
                table["samples"][run] = math.prod(found.shape)
    return table, formats


def _numbers(block: NDArray[np.uint8], layout: Layout, group: str) -> NDArray[np.float64]:
    place, codes = layout.places[group], layout.numbers.format
    first, end = (place.start, place.stop) if isinstance(place, slice) else (place, place + 1)
    start, stop = (PREFIX.size + struct.calcsize(codes[: 1 + index]) for index in (first, end))
    with np.errstate(invalid="ignore"):
        return block[:, start:stop].copy().view("<" + codes[1 + first]).astype(np.float64)


def _format_changes(block: NDArray[np.uint8], layout: Layout) -> NDArray[np.intp]:
    parts = [_numbers(block, layout, name) for name in ("size", "patch") if name in layout.places]
    parts.append(block[:, PREFIX.size + layout.numbers.size :].astype(np.float64))
    return np.flatnonzero(np.diff(np.hstack(parts), axis=0).any(axis=1)) + 1


def _format(fields: bytes) -> Format | None:
    found = Description(fields)
    try:
        return Format(found.shape, found.cfa, found.layout.dtype, found.codec, found.camera)
    except Error:
        return None
