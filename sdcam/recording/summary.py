"""A recording at a glance, from its records' descriptions alone and in constant memory."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.options import Codec
from sdcam.recording.clock import CLOCK_JUMP_NS, interval_ns
from sdcam.recording.fields import COARSENED, PREFIX, Description, InvalidFrameError, Layout
from sdcam.recording.header import END, FRAME
from sdcam.recording.reader import Recording, files_of, scan
from sdcam.recording.records import CO_ADDED, Ending, Mark, parse_drop, parse_left_out, parse_mark
from sdcam.recording.walk import Gap

UNKNOWN_IF_ABSENT = ("sequence", "timestamp_ns", "sensor_timestamp_ns", "exposure_s", "gain")
ZERO_IF_ABSENT = ("outliers", "clipped", "run_id", "run_position", "coadded", "only_here")
COUNTS = ("sequence", "timestamp_ns", "sensor_timestamp_ns", "run_id", "run_position")

Table = dict[str, NDArray[np.float64]]
"""A column for each of the names above, "step", "noise", "coarsened", "annotated" and "samples".
NaN is unknown."""

CHUNK_FRAMES = 2048


class Format(NamedTuple):
    shape: tuple[int, ...]
    cfa: str | None
    dtype: str
    codec: Codec
    camera: str


def tabulate(descriptions: Sequence[bytes]) -> tuple[Table, Counter[Format]]:
    """A description that makes no sense gets 0 samples, and is not counted under any format."""
    count = len(descriptions)
    table = {name: np.full(count, np.nan) for name in (*UNKNOWN_IF_ABSENT, "step", "noise")}
    table |= {
        name: np.zeros(count) for name in (*ZERO_IF_ABSENT, "coarsened", "annotated", "samples")
    }
    formats = Counter[Format]()
    for first, block, rows in _alike(descriptions):
        layout = first.layout
        for name in layout.places.keys() & {*UNKNOWN_IF_ABSENT, *ZERO_IF_ABSENT}:
            table[name][rows] = _numbers(block, layout, name)[:, 0]
        table["step"][rows] = _numbers(block, layout, "steps").max(axis=1)
        if "noise" in layout.places:
            table["noise"][rows] = _numbers(block, layout, "noise").max(axis=1)
        table["coarsened"][rows] = bool(layout.flags & COARSENED)
        table["annotated"][rows] = bool(layout.places.keys() & {"extra_size", "original_size"})
        table["samples"][rows] = math.prod(first.shape)
        formats[Format(first.shape, first.cfa, layout.dtype, first.codec, first.camera)] += len(
            rows
        )
    return table, formats


def _alike(
    descriptions: Sequence[bytes],
) -> Iterator[tuple[Description, NDArray[np.uint8], NDArray[np.intp]]]:
    """Each set of valid descriptions with one layout and format: one of them, all, their rows."""
    similar = defaultdict(list)
    for row, fields in enumerate(descriptions):
        similar[fields[: PREFIX.size], len(fields)].append(row)
    for members in similar.values():
        joined = np.frombuffer(b"".join([descriptions[row] for row in members]), np.uint8)
        block, rows = joined.reshape(len(members), -1), np.array(members)
        while rows.size:
            try:
                first = Description(descriptions[rows[0]])
            except InvalidFrameError:
                block, rows = block[1:], rows[1:]
                continue
            marks = np.hstack([block[:, span] for span in first.identity()])
            same = (marks == marks[0]).all(axis=1)
            yield first, block[same], rows[same]
            block, rows = block[~same], rows[~same]


def _numbers(block: NDArray[np.uint8], layout: Layout, group: str) -> NDArray[np.float64]:
    span, code = layout.spans[group]
    with np.errstate(invalid="ignore"):
        return block[:, span].copy().view("<" + code).astype(np.float64)


@dataclass
class Summary:
    files: int
    size: int
    growing: bool = False
    frames: int = 0
    samples: int = 0
    formats: Counter[Format] = field(default_factory=Counter)
    drops: Counter[str] = field(default_factory=Counter)
    left_out: Counter[str] = field(default_factory=Counter)
    marks: list[tuple[int, Mark]] = field(default_factory=list)
    """Each after the index of the next stored frame."""
    deep_frames: int = 0
    """Those of `frames` that are co-added."""
    coadded: int = 0
    """The frames that went into them."""
    gaps: list[Gap] = field(default_factory=list)
    interruptions: int = 0
    """Segments whose writer was killed, and which the next one closed."""
    first_ns: int | None = None
    last_ns: int | None = None
    duration_s: float = 0.0
    """The time between frames, added up without restarts and clock jumps."""
    elapsed_s: float = 0.0
    """The same with the pauses before restarts: the time by which frames are chosen."""
    intervals: int = 0
    restarts: int = 0
    clock_jumps: int = 0
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The least and greatest known "exposure_s", "gain", "step" and "noise"."""
    coarsened_frames: int = 0
    annotated: bool = False
    """Some frame has extra values or an original header."""
    outliers: int = 0
    clipped: int = 0
    clipped_frames: int = 0
    runs: int = 0
    """Unbroken temporal runs."""

    @property
    def dropped(self) -> int:
        return self.drops.total()

    @property
    def captured(self) -> int:
        """The sensor's own frames: stored singly, damaged since, left out or dropped."""
        singles = self.frames - self.deep_frames
        return singles + self.lost + self.left_out.total() + self.dropped

    @property
    def lost(self) -> int:
        return sum(gap.frames for gap in self.gaps)

    @property
    def fps(self) -> float | None:
        return self.intervals / self.duration_s if self.duration_s else None


def summarise(recording: Recording, on_table: Callable[[Table], None] | None = None) -> Summary:
    """`on_table` gets the frames a chunk at a time, with two more columns: "interval_s" since the
    frame before, and the frames "dropped" in between."""
    files = files_of(recording)
    summary = Summary(files=len(files), size=sum(file.size for file in files))
    chunk = _Chunk(summary, on_table)
    for item in scan(recording, oldest_may_go=True):
        if isinstance(item, Gap):
            summary.gaps.append(item)
            continue
        file, entry = item
        if entry.header.kind == FRAME:
            if len(chunk.frames) == CHUNK_FRAMES:
                chunk.flush()
            chunk.frames.append(entry.fields)
            chunk.paths.append(file.path)
            chunk.bounds += entry[:2]
            continue
        if drop := parse_drop(entry.header.kind, entry.fields):
            summary.drops[drop.cause] += drop.count
            chunk.dropped[len(chunk.frames)] += drop.count
        if note := parse_left_out(entry.header.kind, entry.fields):
            summary.left_out[note.cause] += note.count
        elif mark := parse_mark(entry.header.kind, entry.fields):
            summary.marks.append((summary.frames + summary.lost + len(chunk.frames), mark))
        elif entry.header.kind == END:
            summary.interruptions += Ending.unpack(entry.fields).interrupted
    chunk.flush()
    summary.left_out = +summary.left_out
    summary.growing = files[-1].is_growing()
    return summary


class _Chunk:
    """Consecutive frames that wait to be added to the summary."""

    def __init__(self, summary: Summary, on_table: Callable[[Table], None] | None) -> None:
        # Flat lists, since keeping the entries would keep the garbage collector busy.
        self.frames: list[bytes] = []
        self.paths: list[Path] = []
        self.bounds: list[int] = []
        self.dropped = np.zeros(CHUNK_FRAMES + 1)
        """How many frames were dropped just before each stored one."""
        self._summary, self._on_table = summary, on_table
        self._series = _Series(), _Series()
        """Single frames, and deep ones."""

    def flush(self) -> None:
        summary, frames, paths, bounds = self._summary, self.frames, self.paths, self.bounds
        table, formats = tabulate(frames)
        table["dropped"] = self.dropped[: len(frames)]
        self.frames, self.paths, self.bounds = [], [], []
        self.dropped = np.append(self.dropped[-1], np.zeros(CHUNK_FRAMES))
        summary.formats += formats
        valid = table["samples"] > 0
        for row in np.flatnonzero(~valid):
            offset, end = bounds[2 * row : 2 * row + 2]
            summary.gaps.append(Gap(paths[row], offset, end - offset, 1, "a frame is not valid"))
        if (timed := np.flatnonzero(valid & np.isfinite(table["timestamp_ns"]))).size:
            # A float64 has too few digits for these.
            first, summary.last_ns = (
                Description(frames[row]).get("timestamp_ns") for row in timed[[0, -1]]
            )
            summary.first_ns = first if summary.first_ns is None else summary.first_ns
        if valid.any():
            self._add({name: column[valid] for name, column in table.items()})

    def _add(self, table: Table) -> None:
        summary = self._summary
        deep = table["coadded"] > 0
        table["interval_s"] = np.empty(deep.size)
        for series, rows in zip(self._series, (~deep, deep), strict=True):
            if rows.any():
                table["interval_s"][rows] = series.add({name: table[name][rows] for name in COUNTS})
        longest = max(self._series, key=lambda series: (series.duration_s, series.intervals))
        summary.duration_s, summary.intervals = longest.duration_s, longest.intervals
        summary.elapsed_s = longest.elapsed_s
        summary.restarts = max(series.restarts for series in self._series)
        summary.clock_jumps = max(series.clock_jumps for series in self._series)
        summary.runs = sum(series.runs for series in self._series)
        summary.frames += deep.size
        summary.deep_frames += int(deep.sum())
        summary.coadded += int(table["coadded"].sum())
        summary.left_out[CO_ADDED] += int(table["only_here"].sum())
        summary.samples += int(table["samples"].sum())
        summary.outliers += int(table["outliers"].sum())
        summary.clipped += int(table["clipped"].sum())
        summary.clipped_frames += int(np.count_nonzero(table["clipped"]))
        summary.annotated |= bool(table["annotated"].any())
        summary.coarsened_frames += int(table["coarsened"].sum())
        for name in ("exposure_s", "gain", "step", "noise"):
            known = np.append(table[name][np.isfinite(table[name])], summary.ranges.get(name, ()))
            if known.size:
                summary.ranges[name] = float(known.min()), float(known.max())
        if self._on_table:
            self._on_table(table)


@dataclass
class _Series:
    """Frames of one kind. A deep frame is stored after single ones that were taken later."""

    duration_s: float = 0.0
    elapsed_s: float = 0.0
    intervals: int = 0
    restarts: int = 0
    clock_jumps: int = 0
    runs: int = 0
    _last_row: dict[str, float] = field(default_factory=dict)

    def add(self, table: Table) -> NDArray[np.float64]:
        """Returns each frame's time since the one before, or NaN after a restart."""
        changes = {
            name: np.diff(column, prepend=self._last_row.get(name, np.nan))
            for name, column in table.items()
        }
        self._last_row = {name: column[-1] for name, column in table.items()}
        follows = (changes["run_id"] == 0) & (changes["run_position"] == 1)
        self.runs += int(np.count_nonzero((table["run_id"] != 0) & ~follows))
        wall, sensor = changes["timestamp_ns"], changes["sensor_timestamp_ns"]
        restarted = (changes["sequence"] < 0) | (sensor < 0)
        jumped = ~restarted & ((wall < 0) | (np.abs(wall - sensor) > CLOCK_JUMP_NS))
        clocks = (change.tolist() for change in (wall, sensor, changes["sequence"]))
        intervals: NDArray[np.float64] = np.fromiter(map(interval_ns, *clocks), float) / 1e9
        self.elapsed_s += float(np.nansum(intervals))
        intervals[restarted] = np.nan
        self.restarts += int(restarted.sum())
        self.clock_jumps += int(jumped.sum())
        self.duration_s += float(np.nansum(intervals))
        self.intervals += int(np.isfinite(intervals).sum())
        return intervals
