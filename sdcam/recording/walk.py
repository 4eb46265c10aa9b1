"""Finds the records of one file, sound or damaged, without reading their payloads."""

import fcntl
import os
import threading
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

from sdcam.codec.attachment import Attachment
from sdcam.common.text import counted
from sdcam.errors import NewerFormatError
from sdcam.native.library import continue_crc32c, crc32c
from sdcam.recording.attachments import PART, join, stored_size
from sdcam.recording.fields import Description, InvalidFrameError, attachment_ids
from sdcam.recording.header import (
    AFTER_SYNC,
    ATTACHMENT,
    END,
    FIRST_VERSION,
    FRAME,
    HEADER_SIZE,
    MAX_PAYLOAD,
    RESIDUE,
    START,
    SYNC,
    VERSION,
    WORD,
    Header,
    mend_header,
    parse_header,
)
from sdcam.recording.records import END_SIZE, LONG_END_SIZE, Record

SMALL_READ = 512
LARGE_READ = 1 << 16
SMALL_RECORD = 8192
CACHED_ATTACHMENTS = 8
READABLE = range(FIRST_VERSION, VERSION + 1)
FRAME_OPENINGS = tuple(SYNC + bytes([version, FRAME]) for version in READABLE)

CUT = "the file ends early (it was cut, or its writer was killed)"
UNREADABLE = "no record can be read there"
MENDED = "a header has a flipped bit, which was corrected"
MISSING = "records are missing"


@dataclass(frozen=True)
class Gap:
    """A damaged stretch of a file."""

    path: Path
    offset: int
    size: int
    frames: int
    """The frames known to be lost. How many followed the end of a cut file is unknown."""
    reason: str

    def __str__(self) -> str:
        lost = f"; {counted(self.frames, 'frame')} lost" if self.frames else ""
        return f"{self.path}, byte {self.offset:,}: {self.reason}{lost}"


class Entry(NamedTuple):
    """A record that lies wholly in the file, and whose header and fields are sound."""

    offset: int
    end: int
    frame: int
    """The frames before it in the file, lost ones included."""
    header: Header
    fields: bytes


@dataclass(eq=False)
class Catalogue:
    """Where the walks over a file have met attachments. Keep it from one opening to the next."""

    places: dict[int, dict[int, Entry]] = field(default_factory=dict)
    """By the attachment's id, the first part of each copy. Joined files have one each."""
    searched: bool = False
    """True once the whole file has been walked for one."""
    lost: set[int] = field(default_factory=set)

    def note(self, entry: Entry) -> None:
        if len(entry.fields) >= PART.size:
            copies = self.places.setdefault(PART.unpack_from(entry.fields)[0], {})
            copies.setdefault(entry.header.file_id, entry)

    def bytes_before(self, offset: int) -> int:
        """What attachments take before a record of another kind, even if parts are damaged."""
        firsts = (entry for copies in self.places.values() for entry in copies.values())
        sizes = (PART.unpack_from(first.fields)[1] for first in firsts if first.offset < offset)
        return sum(map(stored_size, sizes))


# One cache for all files, so that a recording of many segments holds no more than a single file.
_cache: dict[tuple[Catalogue, int], Attachment] = {}
_cache_lock = threading.Lock()


class RecordFile:
    """An open file, read up to `size` even if it grows."""

    def __init__(
        self, path: Path, size: int | None = None, catalogue: Catalogue | None = None
    ) -> None:
        self.path, self.catalogue = path, catalogue or Catalogue()
        self._descriptor = os.open(path, os.O_RDONLY)
        present = os.fstat(self._descriptor).st_size
        self.size = present if size is None else min(size, present)
        self._block, self._block_offset, self._read_ahead = b"", 0, SMALL_READ

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._descriptor)

    def read(self, offset: int, size: int) -> bytes:
        start = offset - self._block_offset
        if start >= 0 and start + size <= len(self._block):
            return self._block[start : start + size]
        wanted = max(0, min(max(size, self._read_ahead), self.size - offset))
        self._block, self._block_offset = os.pread(self._descriptor, wanted, offset), offset
        return self._block[:size]

    def record(self, entry: Entry) -> Record | None:
        """With its attachments. None if the payload is damaged, or a frame's reference is lost."""
        header, payload, attached = entry.header, self.payload(entry), self.attachments(entry)
        with suppress(InvalidFrameError, NewerFormatError):
            if header.kind == FRAME and Description(entry.fields).lacks("reference_id", attached):
                return None
        if payload is None:
            return None
        return Record(
            header.kind, entry.fields, (payload,), header.payload_crc, header.version, attached
        )

    def original(self, description: Description) -> dict[str, Any]:
        """A frame's `Metadata.original`, without reading its payload or its reference."""
        id = description.get("base_id")
        base = None if id is None else self.attachment(id)
        return description.original([base] if base else [])

    def attachments(self, entry: Entry) -> tuple[Attachment, ...]:
        """Those of a frame's attachments that can be read or mended."""
        ids = attachment_ids(entry.fields) if entry.header.kind == FRAME else []
        return tuple(filter(None, map(self.attachment, ids)))

    def attachment(self, id: int) -> Attachment | None:
        """None if it is lost."""
        catalogue = self.catalogue
        if id in catalogue.lost:
            return None
        found = _cache.get((catalogue, id)) or self._read_attachment(id)
        if found is None:
            if not catalogue.searched:
                deque(self.walk(), maxlen=0)
                catalogue.searched = True
            if (found := self._read_attachment(id)) is None:
                catalogue.lost.add(id)
                return None
        with _cache_lock:
            found = _cache[catalogue, id] = _cache.pop((catalogue, id), found)
            if len(_cache) > CACHED_ATTACHMENTS:
                del _cache[next(iter(_cache))]
        return found

    def _read_attachment(self, id: int) -> Attachment | None:
        for first in list(self.catalogue.places.get(id, {}).values()):
            size, sound = PART.unpack_from(first.fields)[1], {}
            for entry in self.walk(first):
                if isinstance(entry, Gap):
                    continue
                if entry.header.kind != ATTACHMENT or len(entry.fields) < PART.size:
                    break
                its_id, _, number = PART.unpack_from(entry.fields)
                if its_id != id:
                    break
                sound[number] = self.payload(entry) or b""
            if (found := join(size, sound)) and found.id == id:
                return found
        return None

    def payload(self, entry: Entry) -> bytes | None:
        """None if it is damaged."""
        size = entry.header.payload_size
        payload = self.read(entry.end - size, size)
        sound = len(payload) == size and crc32c(payload) == entry.header.payload_crc
        return payload if sound else None

    def is_growing(self) -> bool:
        """True if a writer holds the file, or has added to it since its size was taken."""
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
            fcntl.flock(self._descriptor, fcntl.LOCK_UN)
        except BlockingIOError:
            return True
        except OSError:
            pass  # Some network file systems have no locks.
        return os.fstat(self._descriptor).st_size > self.size

    def closing_header(self) -> Header | None:
        """The end record's header, if both ends of the file are as its writer left them."""
        first = parse_header(self.read(0, HEADER_SIZE))
        for offset in (self.size - END_SIZE, self.size - LONG_END_SIZE):
            if last := parse_header(self.read(offset, HEADER_SIZE)) if offset > 0 else None:
                break
        if last and offset + HEADER_SIZE + last.fields_size != self.size:
            return None
        if not first or not last or (first.kind, last.kind) != (START, END):
            return None
        agrees = (last.file_id, last.place) == (
            first.file_id,
            offset & WORD,
        ) and last.version in READABLE
        return last if agrees and last.number * HEADER_SIZE <= self.size else None

    def walk(self, resume: Entry | None = None) -> Iterator[Entry | Gap]:
        """Yields records and gaps in order, from the start or from an entry of an earlier walk."""
        offset = frame = number = part_offset = 0
        file_id: int | None = None
        if resume:
            offset, frame = resume.offset, resume.frame
            file_id, number = resume.header.file_id, resume.header.number
        ended = False
        while offset < self.size:
            raw = self.read(offset, HEADER_SIZE)
            header, expected_at = parse_header(raw), offset
            if header is None or not _follows(header, file_id, number):
                header = mend_header(raw)
                if header and _follows(header, file_id, number):
                    yield Gap(self.path, offset, HEADER_SIZE, 0, MENDED)
                elif found := self.search(offset + 1, file_id, number, part_offset):
                    offset, header = found
                else:
                    # After a power cut, ext4 can show zeros in place of the last writes.
                    torn = not ended and (len(raw) < HEADER_SIZE or not any(raw))
                    yield Gap(self.path, offset, self.size - offset, 0, CUT if torn else UNREADABLE)
                    return
            if header.version not in READABLE:
                raise NewerFormatError(
                    f"{self.path} is in version {header.version} of the format; upgrade sdcam"
                )
            if offset != expected_at or header.number != number:
                # A count that the file could never have held is not believed.
                lost = header.number - number
                lost = lost if (frame + lost) * HEADER_SIZE <= self.size else 0
                reason = UNREADABLE if offset != expected_at else MISSING
                yield Gap(self.path, expected_at, offset - expected_at, lost, reason)
                frame += lost

            is_frame = header.kind == FRAME
            end = offset + HEADER_SIZE + header.fields_size + header.payload_size
            if end > self.size:
                yield Gap(self.path, offset, self.size - offset, 0, CUT)
                return
            fields = self.read(offset + HEADER_SIZE, header.fields_size)
            if crc32c(fields) == header.fields_crc:
                entry = Entry(offset, end, frame, header, fields)
                if header.kind == ATTACHMENT:
                    self.catalogue.note(entry)
                yield entry
            else:
                reason = "a record's fields fail their checksum"
                yield Gap(self.path, offset, end - offset, int(is_frame), reason)

            # Reading ahead pays only while many headers share a block.
            small = end - offset < SMALL_RECORD
            self._read_ahead = min(4 * self._read_ahead, LARGE_READ) if small else SMALL_READ
            offset, frame = end, frame + is_frame
            file_id, number, ended = header.file_id, header.number + is_frame, header.kind == END
            if ended:
                file_id, number, part_offset = None, 0, end  # Another file may be joined on.
            else:
                offset, count = yield from self._ordinary_frames(offset, frame, file_id, number)
                frame, number = frame + count, number + count
        if not ended:
            yield Gap(self.path, offset, 0, 0, CUT)

    def _ordinary_frames(
        self, offset: int, frame: int, file_id: int, number: int
    ) -> Generator[Entry, None, tuple[int, int]]:
        """A shortcut over the sound frames that are already in memory, several times as fast.

        Returns the offset at which `walk` must look for itself, and the frames that were passed.
        """
        block, base, count = self._block, self._block_offset, 0
        make, unpack = tuple.__new__, AFTER_SYNC.unpack
        while base <= offset <= base + len(block) - HEADER_SIZE:
            body = offset - base + HEADER_SIZE
            raw = block[body - HEADER_SIZE : body]
            _, _, fields_size, payload_size, its_id, _, its_number, crc, _ = values = unpack(raw)
            fields = block[body : body + fields_size]
            end = base + body + fields_size + payload_size
            if not (
                raw.startswith(FRAME_OPENINGS)
                and its_id == file_id
                and its_number == number + count
                and end <= self.size
                and payload_size <= MAX_PAYLOAD
                and len(fields) == fields_size
                and continue_crc32c(0, raw, HEADER_SIZE) == RESIDUE
                and continue_crc32c(0, fields, fields_size) == crc
            ):
                break
            yield make(Entry, (offset, end, frame + count, make(Header, values), fields))
            offset, count = end, count + 1
        return offset, count

    def search(
        self, offset: int, file_id: int | None, number: int, part_offset: int
    ) -> tuple[int, Header] | None:
        """The next header that is this file's own, not one inside a payload or a stale block."""
        while len(block := self.read(offset, LARGE_READ)) >= HEADER_SIZE:
            at = -1
            while (at := block.find(SYNC, at + 1)) >= 0:
                header = parse_header(block[at : at + HEADER_SIZE])
                if header is None or not _follows(header, file_id, number):
                    continue
                if file_id is not None or header.place == (offset + at - part_offset) & WORD:
                    return offset + at, header
            offset += len(block) - HEADER_SIZE + 1
        return None


def _follows(header: Header, file_id: int | None, number: int) -> bool:
    return file_id is None or (header.file_id == file_id and header.number >= number)
