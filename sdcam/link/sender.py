"""The camera's side of the offload."""

import logging
import secrets
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from sdcam.common.text import size_text
from sdcam.errors import Error, InputError
from sdcam.link.keys import Pairing
from sdcam.link.messages import LONGEST_RECORD
from sdcam.link.sender_queue import Outbox
from sdcam.recording.records import Record
from sdcam.recording.segments import SegmentWriter, StorageFull
from sdcam.recording.writer import size_in_file

log = logging.getLogger(__name__)

FIRST_CONTACT_SECONDS = 0.5
LEAST_HOLD_SECONDS = 1.0


@dataclass(frozen=True)
class LinkStatus:
    connected: bool
    problem: str
    """Why the host is not taking frames, or ""."""
    acknowledged_frames: int
    """Of this run's frames, those that the host has synced."""
    backlog_bytes: int
    """All that the host has yet to acknowledge, in memory or on disk, earlier runs included."""


class Sender:
    """Stands in for a SegmentWriter, which it takes over as its spool:

        sender = Sender(SegmentWriter(folder, ...), load_pairing(path))

    One thread calls `write`, `tick` and `close`; any thread may read the counts and call
    `status`. Only `close` waits for the network. A record stays in memory until the host
    acknowledges it. It goes to the spool if the link is down, if more than `memory_bytes` wait, or
    if it has waited for the spool's `sync_seconds`. Segments that earlier runs spooled are sent
    first, and a segment is deleted once the host has synced all of it.
    """

    def __init__(
        self,
        spool: SegmentWriter,
        pairing: Pairing,
        *,
        memory_bytes: int = 32_000_000,
        drain_seconds: float = 10.0,
    ) -> None:
        from sdcam.link.sender_connection import Uplink  # It loads ZeroMQ.

        self.spool = spool
        self._memory_bytes, self._drain_seconds = memory_bytes, drain_seconds
        self._hold_seconds = max(spool.sync_seconds, LEAST_HOLD_SECONDS)
        self._outbox = Outbox(spool, stream=secrets.randbits(64))
        self._spooled_frames = self._synced_frames = 0
        self._closed = False
        if any(segment.first is None for segment in spool.segments):
            log.info("%s has segments that were not recorded for sending; they stay", spool.folder)
        self._uplink = Uplink(self._outbox, pairing)
        self._uplink.tried.wait(FIRST_CONTACT_SECONDS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def written_frames(self) -> int:
        return self._outbox.end.frames

    @property
    def synced_frames(self) -> int:
        """This many of the frames written, from the first, are synced here or on the host."""
        return max(self._synced_frames, self._acknowledged_frames())

    def status(self) -> LinkStatus:
        uplink = self._uplink
        backlog = self._outbox.backlog_bytes()
        return LinkStatus(uplink.connected, uplink.problem, self._acknowledged_frames(), backlog)

    def write(self, record: Record) -> None:
        """Raises StorageFull, and does not take the frame, if neither link nor spool has room."""
        if self._closed:
            raise Error("the sender is closed")
        if (size := size_in_file(record)) > LONGEST_RECORD:
            raise InputError(
                f"a frame of {size_text(size)} is too large to send; the limit is "
                f"{size_text(LONGEST_RECORD)}, so use fewer bits or leave out --send"
            )
        self._outbox.delete_acknowledged()
        try:
            self._spill_overdue(incoming=record.nbytes)
        except StorageFull:
            # With a full spool, a slow link is still worth waiting for while memory lasts.
            fits = self._outbox.held_bytes + record.nbytes <= self._memory_bytes
            if record.frames and not (fits and self._uplink.connected):
                raise
        if self._uplink.connected or self._outbox.held_bytes:
            self._outbox.hold(record)
        else:
            self._outbox.store(record)
            self._note_spooled(self._outbox.end.frames)
        if self._uplink.connected:
            self._uplink.wake()

    def tick(self) -> None:
        """Spills, syncs and deletes what is due. Call it a few times a second while idle."""
        self._outbox.delete_acknowledged()
        with suppress(StorageFull):
            self._spill_overdue()
        self.spool.tick()
        self._note_spooled(self._spooled_frames)

    def close(self) -> None:
        """Gives a connected host `drain_seconds` to catch up, and spools what is left."""
        if self._closed:
            return
        self._closed = True
        try:
            try:
                self._drain()
            finally:
                self._uplink.stop()
            self._outbox.delete_acknowledged()
            self._spill_all()
        except StorageFull as error:
            lost = self.written_frames - max(self._spooled_frames, self._acknowledged_frames())
            raise Error(f"{lost} frames could be neither sent nor stored: {error}") from error
        finally:
            self.spool.close()
        if backlog := self._outbox.backlog_bytes():
            log.warning(
                "%s wait in %s; the next run sends them", size_text(backlog), self.spool.folder
            )

    def _drain(self) -> None:
        deadline = time.monotonic() + self._drain_seconds
        while self._uplink.connected and self._outbox.backlog_bytes():
            if time.monotonic() >= deadline:
                return
            self.tick()
            time.sleep(0.01)

    def _spill_overdue(self, incoming: int = 0) -> None:
        outbox = self._outbox
        while held := outbox.oldest_held():
            crowded = outbox.held_bytes + incoming > self._memory_bytes
            late = time.monotonic() - held.since >= self._hold_seconds
            if self._uplink.connected and not crowded and not late:
                return
            outbox.spill(held)
            self._note_spooled(held.origin.after(held.record).frames)

    def _spill_all(self) -> None:
        while held := self._outbox.oldest_held():
            self._outbox.spill(held, force=True)
            self._note_spooled(held.origin.after(held.record).frames)
        self.spool.sync()
        self._note_spooled(self._spooled_frames)

    def _note_spooled(self, frames: int) -> None:
        self._spooled_frames = frames
        if self.spool.synced_frames == self.spool.written_frames:
            self._synced_frames = frames

    def _acknowledged_frames(self) -> int:
        acknowledged = self._outbox.acknowledged(self._outbox.end.stream)
        return acknowledged.frames if acknowledged else 0
