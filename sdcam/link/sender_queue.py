"""The records that the host has not yet acknowledged: the older on disk, the newer in memory."""

import threading
import time
from collections import OrderedDict
from pathlib import Path
from typing import NamedTuple

from sdcam.recording.header import ATTACHMENT, END, START
from sdcam.recording.pruning import Span
from sdcam.recording.records import Origin, Record, start_record, tally_of
from sdcam.recording.recovery import Segment
from sdcam.recording.segments import SegmentWriter
from sdcam.recording.walk import Catalogue, Entry, RecordFile


class Held(NamedTuple):
    origin: Origin
    record: Record
    since: float


class _Read(NamedTuple):
    """The record that was last read from the spool, from which the next search goes on."""

    path: Path
    catalogue: Catalogue
    entry: Entry | None
    origin: Origin
    shift: int
    """From an offset in the file to a position in the stream, but for attachments."""


class Outbox:
    """The storage thread adds, spills and deletes; the link's thread reads and acknowledges.

    No lock is held while either touches the disk.
    """

    def __init__(self, spool: SegmentWriter, stream: int) -> None:
        self.spool = spool
        spool.is_spool = True
        self.end = Origin(stream, 0, 0)
        """Where this run's next record will lie."""
        self.held_bytes = 0
        self._held = OrderedDict[int, Held]()
        self._acknowledged = {self.end.stream: self.end}
        self._lock = threading.Lock()
        self._latest_read: _Read | None = None

    # The storage thread.

    def hold(self, record: Record) -> None:
        with self._lock:
            self._held[self.end.position] = Held(self.end, record, time.monotonic())
            self.held_bytes += record.nbytes
            self.end = self.end.after(record)

    def store(self, record: Record) -> None:
        """Writes straight to the disk. Nothing may be held."""
        self.spool.write(record, self.end)
        with self._lock:
            self.end = self.end.after(record)

    def oldest_held(self) -> Held | None:
        with self._lock:
            return next(iter(self._held.values()), None)

    def spill(self, held: Held, *, force: bool = False) -> None:
        self.spool.write(held.record, held.origin, force=force)
        with self._lock:
            self._release(held.origin.position)

    def delete_acknowledged(self) -> None:
        for stream, span in self.spool.pruned.spans.items():
            if not self._unacknowledged_bytes(span):
                self.spool.pruned.forget(stream, self.spool.segments)
        for segment in self.spool.segments:
            if segment.end:
                if self._unacknowledged_bytes(segment):
                    return
                self.spool.delete(segment)
                if self.spool.pruned.size and not self.spool.segments:
                    self.spool.pruned.save(())

    # Any thread.

    def acknowledged(self, stream: int) -> Origin | None:
        return self._acknowledged.get(stream)

    def backlog_bytes(self) -> int:
        return self.held_bytes + sum(map(self._unacknowledged_bytes, self.spool.segments))

    # The link's thread.

    def oldest_stream(self) -> int:
        """Earlier runs are sent first, and each wholly before the next."""
        for segment in sorted(self._ever_spooled(), key=lambda each: each.number):
            if segment.first and self._unacknowledged_bytes(segment):
                return segment.first.stream
        return self.end.stream

    def acknowledge(self, origin: Origin) -> None:
        with self._lock:
            origin = max(origin, self._acknowledged.get(origin.stream, origin))
            self._acknowledged[origin.stream] = origin
            while origin.stream == self.end.stream and self._held:
                if (oldest := next(iter(self._held))) >= origin.position:
                    break
                self._release(oldest)

    def spooled_end(self, stream: int) -> Origin:
        """Where the spool's records of a stream end, whether or not they can still be read."""
        ends = (each.end for each in self._ever_spooled() if each.end and each.end.stream == stream)
        return max(ends, default=Origin(stream, 0, 0))

    def spooled_start(self, stream: int) -> Origin:
        """Where they start. Those before were acknowledged, or taken away by someone."""
        firsts = (each.first for each in self._ever_spooled() if each.first)
        return min((each for each in firsts if each.stream == stream), default=Origin(stream, 0, 0))

    def _ever_spooled(self) -> list[Segment | Span]:
        # In this order, since a segment is noted as pruned before it leaves the list.
        return [*self.spool.segments, *self.spool.pruned.spans.values()]

    def next_record(self, stream: int, position: int) -> tuple[Origin, Record] | None:
        """The first record that still exists at or after this position."""
        with self._lock:
            oldest = next(iter(self._held.values()), None)
            # All before this boundary has reached the disk, whatever the other thread does next.
            boundary = oldest.origin.position if oldest else self.end.position
            held = self._held.get(max(position, boundary)) if stream == self.end.stream else None
        if stream != self.end.stream or position < boundary:
            for segment in self.spool.segments:
                first, end = segment.first, segment.end
                if not first or not end or end.stream != stream or position >= end.position:
                    continue
                if found := self._read(segment, first, position, end.position):
                    return found
        return (held.origin, held.record) if held else None

    def _read(
        self, segment: Segment, first: Origin, position: int, end: int
    ) -> tuple[Origin, Record] | None:
        latest = self._latest_read
        if latest is None or latest.path != segment.path or latest.origin.position > position:
            start_size = start_record(first).nbytes
            latest = _Read(segment.path, Catalogue(), None, first, first.position - start_size)
        try:
            file = RecordFile(segment.path, segment.size, latest.catalogue)
        except FileNotFoundError:
            return None
        with file:
            tally = latest.origin.tally
            for entry in file.walk(latest.entry):
                if not isinstance(entry, Entry) or entry.header.kind in (START, END, ATTACHMENT):
                    continue
                at = entry.offset + latest.shift - file.catalogue.bytes_before(entry.offset)
                is_due = position <= at <= end - (entry.end - entry.offset)
                if is_due and (record := file.record(entry)):
                    origin = Origin(first.stream, at, first.frames + entry.header.number, tally)
                    self._latest_read = latest._replace(entry=entry, origin=origin)
                    return origin, record
                tally = tally.plus(tally_of(entry.header.kind, entry.fields))
        return None

    def _release(self, position: int) -> None:
        if held := self._held.pop(position, None):
            self.held_bytes -= held.record.nbytes

    def _unacknowledged_bytes(self, segment: Segment | Span) -> int:
        first, end = segment.first, segment.end
        if not first or not end:
            return 0
        return max(0, end.position - max(first, self._acknowledged.get(end.stream, first)).position)
