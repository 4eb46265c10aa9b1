"""The storage loop: takes what the quantizer queued, and accounts for what cannot be written."""

import contextlib
import logging
import os
import tempfile
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import IO

from sdcam.codec.frame import Frame
from sdcam.daemon.counters import Counters
from sdcam.daemon.frame_queue import FrameQueue
from sdcam.errors import Error
from sdcam.link.messages import RecentAttachments
from sdcam.link.sender import Sender
from sdcam.recording import Drop, Record, encode_record
from sdcam.recording.fields import KeptFrame
from sdcam.recording.json_fields import OriginalPacker
from sdcam.recording.records import CO_ADDED, LeftOut, Mark, RepeatedNote, note_key
from sdcam.recording.segments import SegmentWriter, StorageFull
from sdcam.recording.writer import size_in_file

log = logging.getLogger(__name__)

DISK_FULL = "disk full"
DISK_FAILED = "disk failed"
POLL_S = 0.1
BALLAST_BYTES = 1 << 16
MOST_UNWRITTEN_MARKS, MOST_UNWRITTEN_NOTES = 10_000, 8
# Each try on a full spool first writes a note of the drops so far, so tries are kept rare.
HOPEFUL_RETRY_S, HOPELESS_RETRY_S = 0.5, 60.0


class StorageLoop:
    """Owns the sink once it runs. After a failure it only counts frames, until the queue ends.

    With a link, a full disk is no failure: a live source's frames are dropped until the host has
    made room, and any other source waits for it.
    """

    def __init__(
        self,
        sink: SegmentWriter | Sender,
        queue: FrameQueue,
        counters: Counters,
        *,
        live: bool,
        on_stored: Callable[[Frame], None],
        on_lost: Callable[[], None],
    ) -> None:
        self.disk = sink.spool if isinstance(sink, Sender) else sink
        self.link = sink if isinstance(sink, Sender) else None
        self.failure: Error | None = None
        self.busy_since: float | None = None
        """When the disk was asked for something that it has not yet done."""
        self.refused_at: float | None = None
        """When the spool last had no room, unless it has taken a frame since."""
        self.hurried = False
        """Set it to stop waiting for the host."""
        self._sink = sink
        self._queue = queue
        self._counters = counters
        self._live = live
        self._on_stored = on_stored
        self._on_lost = on_lost
        self._unreported: dict[tuple[str, int | None], Drop] = {}
        self._marks = deque[Mark](maxlen=MOST_UNWRITTEN_MARKS)
        # A host of an earlier release takes only frames that have no attachments.
        self._originals = OriginalPacker(sparing=self.link is not None)
        self._counted = RecentAttachments()
        self._ballast = _ballast(self.disk.folder)

    def run(self) -> None:
        try:
            while not self._queue.drained:
                item = self._queue.take(POLL_S)
                if isinstance(item, Frame):
                    self._store(item)
                elif isinstance(item, Mark):
                    self._marks.append(item)
                elif item is not None:
                    self._note(item)
                if self.failure is None and (item is None or isinstance(item, LeftOut | Mark)):
                    self._attempt(self._tend)
            while self._host_is_catching_up():
                self._attempt(self._wait_a_little)
        finally:
            self._close()

    def _store(self, frame: Frame) -> None:
        record, before = encode_record(frame, self._originals), self._sink.written_frames
        if self.failure is None:
            self._attempt(lambda: self._write(record))
        # A write can fail in the sync that follows it, with the frame already in the file.
        if self._sink.written_frames > before:
            self._counters.stored(frame, size_in_file(record, self._counted))
            self._counted.use(record.attachments)
            self._on_stored(frame)
            if isinstance(frame, KeptFrame) and frame.only_here:
                self._note(RepeatedNote(frame.only_here, CO_ADDED, time.time_ns()))
        else:
            is_full = self.failure is None or isinstance(self.failure, StorageFull)
            cause = DISK_FULL if is_full else DISK_FAILED
            for note in self._counters.refused(frame, cause):
                self._note(note)
            self._on_lost()
        self._queue.done(frame)

    def _write(self, record: Record) -> None:
        if self.refused_at and time.monotonic() < self.refused_at + self._retry_s(record):
            self._sink.tick()
            return
        while True:
            try:
                self._report_drops()
                self._sink.write(record)
                self.refused_at = None
                return
            except StorageFull:
                if self.link and self._live:
                    self.refused_at = time.monotonic()
                    return
                if not self._host_is_catching_up():
                    raise
                self._wait_a_little()

    def _retry_s(self, record: Record) -> float:
        connected = self.link is not None and self.link.status().connected
        hopeful = connected or self.disk.room_bytes() > 2 * size_in_file(record)
        return HOPEFUL_RETRY_S if hopeful else HOPELESS_RETRY_S

    def _host_is_catching_up(self) -> bool:
        if self.link is None or self.hurried or self.failure:
            return False
        status = self.link.status()
        # No problem and no connection means that the first attempt is still under way.
        return not status.problem and status.backlog_bytes > 0

    def _wait_a_little(self) -> None:
        self.busy_since = time.monotonic()
        self._sink.tick()
        time.sleep(POLL_S / 5)

    def _note(self, drop: Drop) -> None:
        key = note_key(drop) if len(self._unreported) < MOST_UNWRITTEN_NOTES else (drop.cause, None)
        if earlier := self._unreported.get(key):
            drop = replace(earlier, count=earlier.count + drop.count)
        self._unreported[key] = drop

    def _report_drops(self, *, last: bool = False) -> None:
        for key, drop in list(self._unreported.items()):
            record = encode_record(drop)
            # Notes of frames left out come all night, so they must not use the drops' reserve.
            if isinstance(drop, LeftOut) and not last and not self._link_keeps_up():
                try:
                    self.disk.make_room(record.nbytes)
                except StorageFull:
                    continue
            self._sink.write(record)
            del self._unreported[key]
        while self._marks:
            record = encode_record(self._marks[0])
            if not last:
                self.disk.make_room(record.nbytes)
            self._sink.write(record)
            self._marks.popleft()

    def _link_keeps_up(self) -> bool:
        return self.link is not None and self.refused_at is None and self.link.status().connected

    def _tend(self) -> None:
        if self.refused_at is None:
            with contextlib.suppress(StorageFull):  # The next frame finds out what to do.
                self._report_drops()
        self._sink.tick()

    def _close(self) -> None:
        if self._ballast is not None:
            with contextlib.suppress(OSError):
                self._ballast.close()
        self._attempt(lambda: self._report_drops(last=True))
        drops = [drop for drop in self._unreported.values() if not isinstance(drop, LeftOut)]
        if missing := sum(drop.count for drop in drops):
            log.warning(f"the recording could not take the note of {missing:,} dropped frames")
        # A link's close waits for the host, which is no fault of the disk.
        self._attempt(self._sink.close, timed=self.link is None)

    def _attempt(self, action: Callable[[], None], *, timed: bool = True) -> None:
        self.busy_since = time.monotonic() if timed else None
        try:
            action()
        except Error as error:
            self.failure = self.failure or error
        except OSError as error:
            self.failure = self.failure or Error(
                f"cannot write in {self.disk.folder}: {error.strerror}; check the disk"
            )
        finally:
            self.busy_since = None


def _ballast(folder: Path) -> IO[bytes] | None:
    """A nameless file, freed at the end: room for the last drops, whoever fills the disk."""
    with contextlib.suppress(OSError):
        file = tempfile.TemporaryFile(dir=folder, prefix=".", buffering=0)  # noqa: SIM115
        with contextlib.suppress(OSError):
            file.write(os.urandom(BALLAST_BYTES))  # Zeros might be compressed away.
        return file
    return None
