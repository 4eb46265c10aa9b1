"""Writing a folder of segments for as long as a camera runs."""

import errno
import fcntl
import logging
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from sdcam.common.atomic import sync, why_unwritable
from sdcam.errors import Error, InputError
from sdcam.recording.folder import recording_files, segment_name, segment_number
from sdcam.recording.header import SPACETIME_VERSION
from sdcam.recording.pruning import Pruned, next_to_go
from sdcam.recording.records import (
    LONG_END_SIZE,
    Missed,
    Origin,
    Record,
    Tally,
    end_record,
    start_record,
)
from sdcam.recording.recovery import Segment, inspect_segment, seal
from sdcam.recording.writer import RecordAppender, size_in_file

log = logging.getLogger(__name__)

# Frames leave this much of the quota and of the disk unused, so that a full recording can still
# report its drops and be closed.
QUOTA_RESERVE = 1024
DISK_RESERVE = 1 << 16
# With delete_oldest, one deletion takes no more than this share of what the recording may hold.
SEGMENTS_IN_ROOM = 8
# btrfs and ZFS count a deleted file's space as free only at their next commit, up to 30 s later.
FREEING_SECONDS = 40.0
LOCK_TRIES = 10
# A segment is not ended for its age while its reference is more than this share of it.
REFERENCE_SHARE, LONGEST_UNPAID_SECONDS = 1 / 20, 86_400.0


class StorageFull(Error):  # noqa: N818
    """The quota, the free-space floor or the disk's end is reached. The record was not written."""


class SegmentWriter:
    """Appends records to numbered segments in a folder, which it creates and locks.

    One thread at a time may call its methods; any thread may read its counts. A limit of None
    is no limit. Raises InputError if another writer has the folder.
    """

    def __init__(
        self,
        folder: Path,
        *,
        segment_bytes: int = 256_000_000,
        segment_seconds: float | None = 600.0,
        sync_seconds: float = 2.0,
        quota_bytes: int | None = None,
        min_free_bytes: int | None = 0,
        delete_oldest: bool = False,
    ) -> None:
        self.folder = folder
        self.sync_seconds = sync_seconds
        self.written_frames = 0
        self.synced_frames = 0
        """Of the frames given to this writer, those that would survive a power cut."""
        self.deleted_segments = 0
        """Those deleted to make room."""
        self.created: set[Path] = set()
        """Those of the present segments that this writer began."""
        self.neighbours: Sequence[SegmentWriter] = ()
        """Writers of the same thread. When the disk is full, the oldest segment of any may go."""
        self.is_spool = False
        """If so, the folder remembers what it prunes until the host has been told."""
        self._segment_bytes, self._segment_seconds = segment_bytes, segment_seconds
        self._quota, self._floor = quota_bytes, min_free_bytes or 0
        self._delete_oldest = delete_oldest
        self._appender: RecordAppender | None = None
        self._opened_at, self._reference_bytes = 0.0, 0
        self._unsynced_since: float | None = None
        self._name_unsynced = False
        self._lock: int | None = lock_folder(folder)
        try:
            self.segments = self._take_over()
            """Oldest first. The list is replaced, never changed, so any thread may read it."""
            self.pruned = Pruned(folder)
            self._device = os.fstat(self._lock).st_dev
        except BaseException:
            os.close(self._lock)
            raise
        self.stored_bytes = sum(segment.size for segment in self.segments)
        numbers = [segment.number for segment in self.segments[-1:]]
        self._number = max([0, *numbers, *(last for _, last in self.pruned.numbers)])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def share_lock(self) -> int:
        """A descriptor that keeps the folder locked until it too is closed."""
        self._check_open()
        assert self._lock is not None
        return os.dup(self._lock)

    def room_bytes(self) -> int:
        """What may still be written before a limit is reached."""
        return max(0, min(self._disk_room(), self._quota_room()))

    def size_of(self, record: Record, origin: Origin | None = None) -> int:
        """What `write` would add, with any attachments that the record's segment lacks."""
        if record.attachments and self._appender and self._continues_segment(record, origin):
            return self._appender.size_of(record)
        return size_in_file(record)

    def make_room(self, size: int) -> None:
        """Raises StorageFull unless this many bytes fit, deleting old segments if allowed."""
        if size <= self.room_bytes():
            return
        for writer in self._sharing_the_disk():
            writer._forget_removed_segments()
        fruitless = 0
        while size > min(disk_room := self._disk_room(), quota_room := self._quota_room()):
            everyone = self._sharing_the_disk()
            # Nothing is deleted unless that can help.
            most = disk_room + sum(writer.stored_bytes for writer in everyone)
            if not self._delete_oldest or size > min(most, quota_room + self.stored_bytes):
                raise StorageFull(self._why_full(size))
            writers = everyone if size <= quota_room else [self]
            which, segment = next_to_go([writer.segments for writer in writers])
            writers[which]._prune(segment)
            # One segment that frees nothing may be open in a reader. A second points to the disk.
            fruitless += self._disk_room() <= disk_room < size
            if fruitless == 2:
                fruitless = 0 if self._await_free_space(disk_room) else fruitless + 1

    def write(
        self,
        record: Record,
        origin: Origin | None = None,
        *,
        missed: Missed | None = None,
        force: bool = False,
    ) -> None:
        """Raises StorageFull if a frame does not fit; drops are written as long as the disk allows.

        The link passes each record's `origin`, and the frames `missed` just before it. With `force`
        a frame may pass the quota and the floor too.
        """
        self._check_open()
        self._leave_deleted_segment()
        if record.frames and not force:
            self.make_room(self.size_of(record, origin))
            if record.attachments:  # Making room may have deleted the segment that had them.
                self.make_room(self.size_of(record, origin))
        if not self._continues_segment(record, origin):
            self.rotate()
        with self._full_disk_as_error():
            appender = self._appender or self._begin_segment(origin, missed)
            appender.append(record)
        self._note_size(appender)
        if record.frames:
            is_shared = record.version >= SPACETIME_VERSION
            self._reference_bytes = (size_in_file(record) - record.nbytes) * is_shared
        segment = self.segments[-1]
        segment.end = origin.after(record) if origin else None
        segment.frames, segment.events = appender.frames, segment.events or record.in_event
        self.written_frames += record.frames
        if self._unsynced_since is None:
            self._unsynced_since = time.monotonic()
        self.tick()

    def tick(self) -> None:
        """Syncs and rotates when they are due. Call it a few times a second while idle."""
        now = time.monotonic()
        if self._segment_seconds and now - self._opened_at >= self._longest_life():
            self.rotate()
        if self._unsynced_since is not None and now - self._unsynced_since >= self.sync_seconds:
            self.sync()

    def sync(self) -> None:
        """Returns once all that was written is on the disk."""
        if self._unsynced_since is not None:
            self._check_open()
        if self._appender and self._unsynced_since is not None:
            try:
                self._appender.sync()
                if self._name_unsynced:
                    self._sync_names()
            except OSError as error:
                # The kernel reports a failed write once, so a second sync would seem to succeed.
                self._appender.close()
                self._appender = None
                self._unlock()
                raise Error(
                    f"cannot sync {self.segments[-1].path}: {error.strerror}; check the disk"
                ) from error
            self._unsynced_since, self._name_unsynced = None, False
            self.synced_frames = self.written_frames

    def rotate(self) -> None:
        """Ends and syncs the open segment, if there is one. The next record starts another."""
        if appender := self._appender:
            with suppress(StorageFull), self._full_disk_as_error():
                appender.append(_end_of(self.segments[-1], appender))
            self._note_size(appender)
            self._unsynced_since = time.monotonic()
            self.sync()
            self._appender = None
            appender.close()

    def delete(self, segment: Segment) -> None:
        if segment is self.segments[-1]:
            self.rotate()
        self.segments = [other for other in self.segments if other is not segment]
        self.stored_bytes -= segment.size
        self.created.discard(segment.path)
        segment.path.unlink(missing_ok=True)

    def close(self) -> None:
        try:
            self.rotate()
        finally:
            self._unlock()

    def _prune(self, segment: Segment) -> None:
        if not self.deleted_segments:
            log.warning("%s is full; deleting its oldest segments from now on", self.folder)
        if segment is self.segments[-1]:
            self.rotate()
        rest = [other for other in self.segments if other is not segment]
        is_new = not self.pruned.size
        self.pruned.add(segment, rest, is_spool=self.is_spool)
        if is_new and self.pruned.size:
            self.created.add(self.pruned.path)
        self.delete(segment)
        self.deleted_segments += 1

    def _sharing_the_disk(self) -> list["SegmentWriter"]:
        others = (each for each in self.neighbours if each is not self and each._lock is not None)
        return [self, *(each for each in others if each._device == self._device)]

    def _check_open(self) -> None:
        if self._lock is None:
            raise Error(f"the recording in {self.folder} is closed")

    def _leave_deleted_segment(self) -> None:
        if self._appender and self._appender.is_deleted():
            log.warning("%s was deleted while open; starting another", self.segments[-1].path)
            self.rotate()

    def _sync_names(self) -> None:
        try:
            if self._lock is not None:
                os.fsync(self._lock)
        except OSError as error:
            if error.errno != errno.EINVAL:  # Some network file systems cannot sync a folder.
                raise

    def _unlock(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _take_over(self) -> list[Segment]:
        paths = [path for path in recording_files(self.folder) if segment_number(path) is not None]
        if paths:
            with suppress(StorageFull, PermissionError), self._full_disk_as_error():
                seal(paths[-1])
            self._sync_names()
        return [inspect_segment(path) for path in paths]

    def _begin_segment(self, origin: Origin | None, missed: Missed | None) -> RecordAppender:
        path = self.folder / segment_name(self._number + 1)
        self._appender = RecordAppender.create(path, start_record(origin, *missed or ()))
        self._number, self._reference_bytes = self._number + 1, 0
        self.created.add(path)
        self._opened_at, self._name_unsynced = time.monotonic(), True
        self.segments = [*self.segments, Segment(path, 0, origin, origin)]
        self._note_size(self._appender)
        return self._appender

    def _note_size(self, appender: RecordAppender) -> None:
        self.stored_bytes += appender.size - self.segments[-1].size
        self.segments[-1].size = appender.size

    def _continues_segment(self, record: Record, origin: Origin | None) -> bool:
        appender = self._appender
        if appender is None or self.segments[-1].end != origin:
            return False
        if not (appender.frames and record.frames):
            return True
        if self._delete_oldest and record.in_event != self.segments[-1].events:
            return False  # So that dull frames can go without the events between them.
        return appender.size + appender.size_of(record) + LONG_END_SIZE <= self._largest_segment()

    def _longest_life(self) -> float:
        """Slow frames would otherwise pay for their reference again in every few."""
        unpaid = self._appender and self._reference_bytes > REFERENCE_SHARE * self._appender.size
        return max(self._segment_seconds or 0, LONGEST_UNPAID_SECONDS if unpaid else 0)

    def _largest_segment(self) -> int:
        if not self._delete_oldest:
            return self._segment_bytes
        # The room is measured each time, since other programs use the disk too.
        writers = self._sharing_the_disk()
        disk = max(0, self._disk_room()) + sum(writer.stored_bytes for writer in writers)
        room = min(disk // len(writers), max(0, self._quota_room()) + self.stored_bytes)
        return min(self._segment_bytes, room // SEGMENTS_IN_ROOM)

    def _disk_room(self) -> int:
        disk = os.statvfs(self.folder)
        return disk.f_bavail * disk.f_frsize - self._floor - DISK_RESERVE

    def _quota_room(self) -> int:
        used = self.stored_bytes + self.pruned.size
        return self._quota - used - QUOTA_RESERVE if self._quota else 1 << 62

    def _await_free_space(self, disk_room: int) -> bool:
        deadline = time.monotonic() + FREEING_SECONDS
        while self._disk_room() <= disk_room:
            if time.monotonic() >= deadline:
                return False
            time.sleep(0.1)
        return True

    def _forget_removed_segments(self) -> None:
        """People make room by moving old segments away."""
        live = self.segments[-1] if self._appender else None
        self.segments = [each for each in self.segments if each is live or each.path.exists()]
        self.stored_bytes = sum(segment.size for segment in self.segments)

    def _why_full(self, size: int) -> str:
        if size > self._quota_room():
            return (
                f"{self.folder} has reached its quota of {self._quota:,} bytes; "
                "move segments away or raise the quota"
            )
        floor = f"down to its free-space floor of {self._floor:,} bytes" if self._floor else "full"
        return f"the disk of {self.folder} is {floor}; free some space"

    @contextmanager
    def _full_disk_as_error(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            raise StorageFull(
                f"the disk of {self.folder} is full ({error.strerror}); free some space"
            ) from error


def _end_of(segment: Segment, appender: RecordAppender) -> Record:
    if not (segment.first and segment.end):
        return end_record(events=segment.events)
    tally = segment.end.tally.plus(Tally(*(-count for count in segment.first.tally)))
    return end_record(events=segment.events, attached_bytes=appender.attached_bytes, tally=tally)


def lock_folder(folder: Path) -> int:
    """The kernel drops the lock when the process ends, however it ends."""
    try:
        if not folder.is_dir():
            folder.mkdir(parents=True, exist_ok=True)
            with suppress(OSError):
                sync(folder.parent)
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except FileExistsError:
        raise InputError(f"{folder} is a file; name a folder for the segments") from None
    except OSError as error:
        raise InputError(f"cannot use the folder {folder}: {error.strerror}") from None
    try:
        if reason := why_unwritable(folder):
            raise InputError(f"cannot write in {folder}: {reason}")
        for _ in range(LOCK_TRIES):  # A reader holds it for a moment, to see if a writer does.
            with suppress(BlockingIOError):
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return descriptor
            time.sleep(0.02)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise InputError(
            f"another sdcam is already writing to {folder}; stop it or choose another folder"
        ) from None
    except BaseException:
        os.close(descriptor)
        raise
    return descriptor
