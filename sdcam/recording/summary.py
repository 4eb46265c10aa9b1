"""A recording at a glance, from its records' descriptions alone and in constant memory."""

import math
import operator
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.options import Codec
from sdcam.errors import Error
from sdcam.recording.fields import PREFIX, Description, Layout
from sdcam.recording.header import END, FRAME
from sdcam.recording.reader import Recording, files_of, scan
from sdcam.recording.records import INTERRUPTED, parse_drop
from sdcam.recording.walk import Entry, Gap

COLUMNS = (
    *("sequence", "timestamp_ns", "sensor_timestamp_ns", "exposure_s", "gain"),
    *("outliers", "clipped", "run_id", "run_position"),
)
CHUNK_FRAMES = 2048
CLOCK_JUMP_NS = 1e9

Table = dict[str, NDArray[np.float64]]
"""Columns for some consecutive frames: COLUMNS, "step", "samples", "dropped" (just before the
frame) and "interval_s" (since the frame before). NaN is unknown."""


class Format(NamedTuple):
    shape: tuple[int, ...]
    cfa: str | None
    dtype: str
    codec: Codec
    camera: str


@dataclass
class Summary:
    files: int
    size: int
    growing: bool = False
    frames: int = 0
    samples: int = 0
    formats: Counter[Format] = field(default_factory=Counter)
    drops: Counter[str] = field(default_factory=Counter)
    gaps: list[Gap] = field(default_factory=list)
    interruptions: int = 0
    """Segments whose writer was killed, and which the next one closed."""
    first_ns: int | None = None
    last_ns: int | None = None
    duration_s: float = 0.0
    """The time between frames, added up without restarts and clock jumps."""
    intervals: int = 0
    restarts: int = 0
    clock_jumps: int = 0
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The least and greatest known "exposure_s", "gain" and "step"."""
    outliers: int = 0
    clipped: int = 0
    clipped_frames: int = 0
    runs: int = 0
    """Unbroken temporal runs."""

    @property
    def dropped(self) -> int:
        return self.drops.total()

    @property
    def lost(self) -> int:
        return sum(gap.frames for gap in self.gaps)

    @property
    def fps(self) -> float | None:
        return self.intervals / self.duration_s if self.duration_s else None


class _Kind(NamedTuple):
    """How to get a row from the frames that share a layout."""

    row: Callable[[tuple[Any, ...]], tuple[Any, ...]]
    sizes: slice
    steps: slice


def summarise(recording: Recording, on_table: Callable[[Table], None] | None = None) -> Summary:
    files = files_of(recording)
    summary = Summary(files=len(files), size=sum(file.size for file in files))
    rows = _Rows(summary, on_table)
    for item in scan(recording):
        if isinstance(item, Gap):
            summary.gaps.append(item)
            continue
        file, entry = item
        if entry.header.kind == FRAME:
            try:
                rows.add(entry)
            except Error as error:
                size = entry.end - entry.offset
                reason = f"a frame is not valid ({error})"
                summary.gaps.append(Gap(file.path, entry.offset, size, 1, reason))
        elif drop := parse_drop(entry.header.kind, entry.fields):
            summary.drops[drop.cause] += drop.count
            rows.dropped += drop.count
        elif entry.header.kind == END:
            summary.interruptions += entry.fields.startswith(INTERRUPTED)
    rows.flush()
    summary.growing = files[-1].is_growing()
    return summary


class _Rows:
    """Gathers frames into tables, since numpy adds them up far sooner than a loop would."""

    def __init__(self, summary: Summary, on_table: Callable[[Table], None] | None) -> None:
        self.dropped = 0
        self._summary, self._on_table = summary, on_table
        self._rows: list[tuple[Any, ...]] = []
        self._previous: tuple[Any, ...] = (math.nan,) * (len(COLUMNS) + 3)
        self._kinds: dict[bytes, _Kind] = {}
        self._formats: dict[tuple[Any, ...], tuple[Format, int]] = {}
        self._counts = Counter[tuple[Any, ...]]()

    def add(self, entry: Entry) -> None:
        description = Description(entry.fields)
        prefix, numbers = entry.fields[: PREFIX.size], description.numbers
        kind = self._kinds.get(prefix) or self._kinds.setdefault(prefix, _kind(description.layout))
        text = entry.fields[PREFIX.size + description.layout.numbers.size :]
        key = prefix, numbers[kind.sizes], text
        if key not in self._formats:
            shape, dtype = description.shape, description.layout.dtype
            found = Format(shape, description.cfa, dtype, description.codec, description.camera)
            self._formats[key] = found, math.prod(shape)
        self._counts[key] += 1
        extra = max(numbers[kind.steps]), self._formats[key][1], self.dropped
        self._rows.append(kind.row((*numbers, math.nan)) + extra)
        self.dropped = 0
        if len(self._rows) == CHUNK_FRAMES:
            self.flush()

    def flush(self) -> None:
        if not self._rows:
            return
        summary, rows = self._summary, self._rows
        for key, count in self._counts.items():
            summary.formats[self._formats[key][0]] += count
            summary.samples += self._formats[key][1] * count
        times = [row[1] for row in rows if isinstance(row[1], int)]
        if times:
            summary.first_ns = times[0] if summary.first_ns is None else summary.first_ns
            summary.last_ns = times[-1]
        columns = np.array([self._previous, *rows], np.float64).T
        table = dict(zip((*COLUMNS, "step", "samples", "dropped"), columns, strict=True))
        for name in ("outliers", "clipped", "run_id", "run_position"):
            table[name] = np.nan_to_num(table[name])
        follows = (np.diff(table["run_id"]) == 0) & (np.diff(table["run_position"]) == 1)
        intervals = self._intervals(table)
        table = {name: column[1:] for name, column in table.items()} | {"interval_s": intervals}

        summary.frames += len(rows)
        summary.runs += int(np.count_nonzero((table["run_id"] != 0) & ~follows))
        summary.outliers += int(table["outliers"].sum())
        summary.clipped += int(table["clipped"].sum())
        summary.clipped_frames += int(np.count_nonzero(table["clipped"]))
        for name in ("exposure_s", "gain", "step"):
            known = np.append(table[name][np.isfinite(table[name])], summary.ranges.get(name, ()))
            if known.size:
                summary.ranges[name] = float(known.min()), float(known.max())
        if self._on_table:
            self._on_table(table)
        self._previous, self._rows = rows[-1], []
        for cache in (self._kinds, self._formats, self._counts):
            cache.clear()

    def _intervals(self, table: Table) -> NDArray[np.float64]:
        """By the sensor's steady clock where there is one, otherwise by the wall's."""
        wall, sensor = np.diff(table["timestamp_ns"]), np.diff(table["sensor_timestamp_ns"])
        restarted = (np.diff(table["sequence"]) < 0) | (sensor < 0)
        jumped = ~restarted & ((wall < 0) | (np.abs(wall - sensor) > CLOCK_JUMP_NS))
        intervals = np.where(np.isnan(sensor), wall, sensor) / 1e9
        intervals[restarted | (intervals < 0)] = np.nan
        summary = self._summary
        summary.restarts += int(restarted.sum())
        summary.clock_jumps += int(jumped.sum())
        summary.duration_s += float(np.nansum(intervals))
        summary.intervals += int(np.isfinite(intervals).sum())
        return intervals


def _kind(layout: Layout) -> _Kind:
    places: dict[str, Any] = layout.places
    # An absent number is the NaN that follows the last one.
    found = [places.get(name, -1) for name in COLUMNS]
    row = operator.itemgetter(*(each.start if isinstance(each, slice) else each for each in found))
    return _Kind(row, slice(places.get("patch", places["size"]).stop), places["steps"])
