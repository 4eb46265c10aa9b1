"""Writing one .sdc file."""

import fcntl
import os
import secrets
from collections.abc import Container, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sdcam.codec.frame import Frame
from sdcam.common.atomic import atomic_output
from sdcam.errors import InputError
from sdcam.native.library import crc32c
from sdcam.recording.attachments import split, stored_size
from sdcam.recording.header import ATTACHMENT
from sdcam.recording.json_fields import OriginalPacker
from sdcam.recording.records import Drop, Record, encode_record, end_record, start_record


class RecordAppender:
    """Adds records to a file, each wholly or not at all. Its lock tells readers that it is live."""

    def __init__(self, descriptor: int, file_id: int, size: int = 0, frames: int = 0) -> None:
        self._descriptor, self._file_id = descriptor, file_id
        self.size, self.frames = size, frames
        self.attached_bytes = 0
        self._attached: set[int] = set()
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)

    @classmethod
    def create(cls, path: Path, start: Record) -> "RecordAppender":
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        appender = cls(descriptor, secrets.randbits(32))
        try:
            appender.append(start)
        except BaseException:
            appender.close()
            path.unlink()
            raise
        return appender

    def size_of(self, record: Record) -> int:
        """What `append` would add to this file."""
        return size_in_file(record, self._attached)

    def append(self, record: Record) -> None:
        """Writes a frame's attachments before it, unless the file has them."""
        lacking = [each for each in record.attachments if each.id not in self._attached]
        pieces, start = [], self.size
        for fields, payload in (part for each in lacking for part in split(each)):
            part = Record(ATTACHMENT, fields, (payload,), crc32c(payload))
            pieces += part.pieces(self._file_id, start, self.frames)
            start += part.nbytes
        pieces += record.pieces(self._file_id, start, self.frames)
        offset = self.size
        try:
            while pieces:
                written = os.pwritev(self._descriptor, pieces, offset)
                offset += written
                while pieces and written >= len(pieces[0]):
                    written -= len(pieces.pop(0))
                if written:
                    pieces[0] = memoryview(pieces[0])[written:]
        except BaseException:
            with suppress(OSError):
                os.ftruncate(self._descriptor, self.size)
            raise
        self._attached.update(each.id for each in lacking)
        self.attached_bytes += start - self.size
        self.size = offset
        self.frames += record.frames

    def sync(self) -> None:
        os.fdatasync(self._descriptor)

    def is_deleted(self) -> bool:
        return os.fstat(self._descriptor).st_nlink == 0

    def close(self) -> None:
        os.close(self._descriptor)


def size_in_file(record: Record, attached: Container[int] = ()) -> int:
    """With the attachments that a file lacks, if it has those with these ids."""
    lacking = (each for each in record.attachments if each.id not in attached)
    return record.nbytes + sum(stored_size(len(each.data)) for each in lacking)


class Writer:
    """What `create` yields."""

    def __init__(self, appender: RecordAppender) -> None:
        self._appender: RecordAppender | None = appender
        self._originals = OriginalPacker()

    def write(self, item: Frame | Drop) -> None:
        """Appends a frame, or a note of frames that were lost."""
        if self._appender is None:
            raise InputError("the recording is closed; write inside the 'with' block")
        self._appender.append(encode_record(item, self._originals))


@contextmanager
def create_records(path: Path, *, overwrite: bool) -> Iterator[RecordAppender]:
    with atomic_output(path, overwrite=overwrite) as partial:
        appender = RecordAppender.create(partial, start_record())
        try:
            yield appender
            appender.append(end_record())
        finally:
            appender.close()


@contextmanager
def create(path: str | os.PathLike[str], *, overwrite: bool = False) -> Iterator[Writer]:
    """Writes a .sdc file, which appears only if the `with` block succeeds.

    Raises Error if the file exists and `overwrite` is false.
    """
    with create_records(Path(path), overwrite=overwrite) as appender:
        writer = Writer(appender)
        try:
            yield writer
        finally:
            writer._appender = None
