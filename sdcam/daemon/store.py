"""The storage loop: takes what the quantizer queued, and accounts for what cannot be written."""

import contextlib
import logging
import os
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import IO

from sdcam.codec.frame import Frame
from sdcam.daemon.backlog import Backlog
from sdcam.daemon.tally import Tally
from sdcam.errors import Error
from sdcam.recording import Drop, encode_record
from sdcam.recording.segments import SegmentWriter, StorageFull

log = logging.getLogger(__name__)

DISK_FULL = "disk full"
DISK_FAILED = "disk failed"
POLL_S = 0.1
BALLAST_BYTES = 1 << 16


class Store:
    """Owns the writer once it runs. After a failure it only counts frames, until the queue ends."""

    def __init__(
        self,
        writer: SegmentWriter,
        backlog: Backlog,
        tally: Tally,
        *,
        on_stored: Callable[[Frame], None],
        on_lost: Callable[[], None],
    ) -> None:
        self.failure: Error | None = None
        self.busy_since: float | None = None
        """When the disk was asked for something that it has not yet done."""
        self._writer = writer
        self._backlog = backlog
        self._tally = tally
        self._on_stored = on_stored
        self._on_lost = on_lost
        self._unreported: dict[str, Drop] = {}
        self._ballast = _ballast(writer.folder)

    def run(self) -> None:
        try:
            while not self._backlog.drained:
                item = self._backlog.take(POLL_S)
                if isinstance(item, Frame):
                    self._store(item)
                elif item is not None:
                    self._note(item)
                elif self.failure is None:
                    self._attempt(self._catch_up)
        finally:
            self._close()

    def _store(self, frame: Frame) -> None:
        record = encode_record(frame)
        before = self._writer.written_frames
        if self.failure is None and self._attempt(self._report_drops):
            self._attempt(lambda: self._writer.write(record))
        self._backlog.done(frame)
        # A write can fail in the sync that follows it, with the frame already in the file.
        if self._writer.written_frames > before:
            self._tally.stored(record.nbytes)
            self._on_stored(frame)
        else:
            cause = DISK_FULL if isinstance(self.failure, StorageFull) else DISK_FAILED
            self._tally.dropped_late(cause)
            self._note(Drop(1, cause, time.time_ns()))
            self._on_lost()

    def _note(self, drop: Drop) -> None:
        if earlier := self._unreported.get(drop.cause):
            drop = replace(earlier, count=earlier.count + drop.count)
        self._unreported[drop.cause] = drop

    def _report_drops(self) -> None:
        for cause, drop in list(self._unreported.items()):
            self._writer.write(encode_record(drop))
            del self._unreported[cause]

    def _catch_up(self) -> None:
        self._report_drops()
        self._writer.tick()

    def _close(self) -> None:
        if self._ballast is not None:
            with contextlib.suppress(OSError):
                self._ballast.close()
        with contextlib.suppress(ValueError):  # A writer that failed to sync has closed itself.
            self._attempt(self._report_drops)
        if missing := sum(drop.count for drop in self._unreported.values()):
            log.warning(f"the recording could not take the note of {missing:,} dropped frames")
        self._attempt(self._writer.close)

    def _attempt(self, action: Callable[[], None]) -> bool:
        self.busy_since = time.monotonic()
        try:
            action()
        except Error as error:
            self.failure = self.failure or error
        except OSError as error:
            self.failure = self.failure or Error(
                f"cannot write in {self._writer.folder}: {error.strerror}; check the disk"
            )
        else:
            return True
        finally:
            self.busy_since = None
        return False


def _ballast(folder: Path) -> IO[bytes] | None:
    """A nameless file, freed at the end: room for the last drops, whoever fills the disk."""
    with contextlib.suppress(OSError):
        file = tempfile.TemporaryFile(dir=folder, prefix=".", buffering=0)  # noqa: SIM115
        with contextlib.suppress(OSError):
            file.write(os.urandom(BALLAST_BYTES))  # Zeros might be compressed away.
        return file
    return None
