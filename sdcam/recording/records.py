"""What a record holds, apart from its place in a file."""

import struct
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdcam.codec.attachment import Attachment
from sdcam.codec.frame import Frame, check_frame, on_lattice
from sdcam.codec.options import is_whole
from sdcam.errors import InputError
from sdcam.native.library import crc32c
from sdcam.recording.fields import describe, pack_text
from sdcam.recording.header import (
    DROP,
    END,
    FIRST_VERSION,
    FRAME,
    HEADER_SIZE,
    LATTICE_VERSION,
    LEFT_OUT,
    MARK,
    SPACETIME_VERSION,
    START,
    WORD,
    Header,
)
from sdcam.recording.json_fields import OriginalPacker, is_empty

_DROP = struct.Struct("<QqBH")
_SIGNED = struct.Struct("<qqBH")
_ORIGIN = struct.Struct("<QQQQ")
LONGEST_MARK = 100
INTERRUPTED = b"\x01"
NEVER_SENT = "lost on the camera before it was sent"


@dataclass(frozen=True)
class Drop:
    """Frames that were captured but never stored, at this point in a recording."""

    count: int
    cause: str
    timestamp_ns: int | None = None
    """When they were lost, in Unix time."""


@dataclass(frozen=True)
class LeftOut(Drop):
    """Frames that were not stored singly, on purpose. It is written like a drop, but is no loss.

    A count below 0 takes back frames that have since proved to be dropped.
    """


@dataclass(frozen=True)
class Mark:
    """A named moment. It belongs to the next frame that is stored."""

    name: str
    timestamp_ns: int | None = None
    sequence: int | None = None
    """The source's number for the frame that it fell on, which may have been left out."""


def checked_mark_name(name: object) -> str:
    if not (isinstance(name, str) and name.isprintable() and 0 < len(name.strip()) <= LONGEST_MARK):
        raise InputError(f"a mark's name must be one line of 1 to {LONGEST_MARK} characters")
    return name.strip()


@dataclass(frozen=True, eq=False)
class Record:
    """A frame or drop, serialised and checksummed once. It shares the frame's memory."""

    kind: int
    fields: bytes
    payload: tuple[bytes | memoryview, ...] = ()
    payload_crc: int = 0
    version: int = FIRST_VERSION
    attachments: tuple[Attachment, ...] = ()
    """What a frame needs beside it. Each file and each connection takes them once."""

    @property
    def nbytes(self) -> int:
        """Its size in a file, without its attachments."""
        return HEADER_SIZE + len(self.fields) + sum(map(len, self.payload))

    @property
    def frames(self) -> int:
        """1 for a frame, otherwise 0."""
        return int(self.kind == FRAME)

    def pieces(
        self, file_id: int = 0, offset: int = 0, number: int = 0
    ) -> list[bytes | memoryview]:
        """The bytes to write at this offset, after `number` frames."""
        header = Header(
            version=self.version,
            kind=self.kind,
            fields_size=len(self.fields),
            payload_size=sum(map(len, self.payload)),
            file_id=file_id,
            place=offset & WORD,
            number=number & WORD,
            fields_crc=crc32c(self.fields),
            payload_crc=self.payload_crc,
        )
        return [header.pack() + self.fields, *self.payload]


class Origin(NamedTuple):
    """Where a record lies in all that one run of a camera gave to the link."""

    stream: int
    position: int
    """The bytes of the records before it."""
    frames: int
    """The frames among them."""

    def after(self, record: Record) -> "Origin":
        return Origin(self.stream, self.position + record.nbytes, self.frames + record.frames)


def encode_record(item: Frame | Drop | Mark, originals: OriginalPacker | None = None) -> Record:
    """Raises InputError for anything that a recording cannot hold.

    Frames that are given the same `originals` share what their original headers have in common.
    """
    if isinstance(item, Mark):
        sequence = -1 if item.sequence is None else item.sequence
        return Record(MARK, _pack_note(_SIGNED, Drop(sequence, item.name, item.timestamp_ns)))
    if isinstance(item, LeftOut):
        return Record(LEFT_OUT, _pack_note(_SIGNED, item))
    if isinstance(item, Drop):
        return Record(DROP, _pack_drop(item))
    if not isinstance(item, Frame):
        raise InputError(
            f"a recording holds frames, not {type(item).__name__}; call sdcam.encode first"
        )
    check_frame(item)
    buffers = (item.packed_codes, item.packed_outliers, item.tail)
    payload = tuple(np.ascontiguousarray(part).data.cast("B") for part in buffers if part.size)
    crc = 0
    for part in payload:
        crc = crc32c(part, crc)
    version = LATTICE_VERSION if on_lattice(item) else FIRST_VERSION
    if item.reference or item.codec.scheme == "spacetime":
        version = SPACETIME_VERSION
    original, base = b"", None
    if not is_empty(item.metadata.original):
        original, base = (originals or OriginalPacker()).pack(item.metadata.original)
    attachments = tuple(filter(None, (item.reference, base)))
    return Record(FRAME, describe(item, original, base), payload, crc, version, attachments)


def _pack_drop(drop: Drop) -> bytes:
    if not is_whole(drop.count) or not 0 <= drop.count < 1 << 64:
        raise InputError(f"a drop's count must be a whole number of frames, not {drop.count!r}")
    return _pack_note(_DROP, drop)


def _pack_note(layout: struct.Struct, drop: Drop) -> bytes:
    cause, time = pack_text(drop.cause), drop.timestamp_ns
    try:
        return layout.pack(drop.count, time or 0, time is not None, len(cause)) + cause
    except struct.error:
        raise InputError(f"a drop's time must be whole nanoseconds, not {time!r}") from None


def parse_drop(kind: int, fields: bytes) -> Drop | None:
    """The loss that a record reports, if any."""
    if kind == DROP and len(fields) >= _DROP.size:
        return Drop(*_unpack_note(_DROP, fields))
    if kind == START and len(fields) >= _ORIGIN.size and (missed := _ORIGIN.unpack_from(fields)[3]):
        return Drop(missed, NEVER_SENT)
    return None


def parse_left_out(kind: int, fields: bytes) -> LeftOut | None:
    if kind == LEFT_OUT and len(fields) >= _SIGNED.size:
        return LeftOut(*_unpack_note(_SIGNED, fields))
    return None


def parse_mark(kind: int, fields: bytes) -> Mark | None:
    if kind != MARK or len(fields) < _SIGNED.size:
        return None
    sequence, name, time = _unpack_note(_SIGNED, fields)
    return Mark(name, time, None if sequence < 0 else sequence)


def _unpack_note(layout: struct.Struct, fields: bytes) -> tuple[int, str, int | None]:
    count, time, has_time, cause_size = layout.unpack_from(fields)
    cause = fields[layout.size :][:cause_size].decode(errors="replace")
    return count, cause, time if has_time else None


def start_record(origin: Origin | None = None, missed: int = 0) -> Record:
    """`missed` counts the stream's frames that should have come just before this file."""
    return Record(START, _ORIGIN.pack(*origin, missed) if origin else b"")


def parse_origin(fields: bytes) -> Origin | None:
    return Origin(*_ORIGIN.unpack_from(fields)[:3]) if len(fields) >= _ORIGIN.size else None


def end_record(*, interrupted: bool = False, attached_bytes: int = 0) -> Record:
    """Of one of two sizes, so that a reader can find it from the end of the file.

    A file of a stream gives the size of its attachments, which have no place in the stream.
    """
    attached = attached_bytes.to_bytes(8, "little") if attached_bytes else b""
    return Record(END, (INTERRUPTED if interrupted else b"\x00") + attached)


END_SIZE, LONG_END_SIZE = end_record().nbytes, end_record(attached_bytes=1).nbytes
