"""What a record holds, apart from its place in a file."""

import struct
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from sdcam.codec.attachment import Attachment
from sdcam.codec.frame import Frame, check_frame, on_lattice
from sdcam.codec.options import is_whole
from sdcam.errors import InputError
from sdcam.native.library import crc32c
from sdcam.recording.fields import describe, is_in_event, pack_text, peek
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
_TALLY = struct.Struct("<qqq")
_MOST_TALLIED = 1 << 62
INTERRUPTED, HAS_EVENTS = 1, 2
CO_ADDED, OVER_BUDGET = "co-added", "over the event budget"
NOTE_NEVER_SENT = "noted in a lost part of the spool"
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

    A count below 0, which only sdcam 0.2 wrote, takes back frames that proved to be dropped.
    """


@dataclass(frozen=True)
class RepeatedNote(LeftOut):
    """Says again what a mean's own `only_here` says, for sdcam 0.2, which reads only notes."""


def note_key(note: Drop) -> tuple[str, int | None]:
    """Notes with the same key may be added together. Each refused event keeps its own time."""
    return note.cause, note.timestamp_ns if note.cause == OVER_BUDGET else None


class Tally(NamedTuple):
    """The sensor's frames that records tell of, beyond one for each stored frame."""

    in_means: int = 0
    dropped: int = 0
    left_out: int = 0

    def plus(self, other: "Tally") -> "Tally":
        sums = (a + b for a, b in zip(self, other, strict=True))
        return Tally(*(max(-_MOST_TALLIED, min(each, _MOST_TALLIED)) for each in sums))

    def pack(self) -> bytes:
        return _TALLY.pack(*self)

    @classmethod
    def unpack(cls, data: bytes | memoryview) -> Self:
        """Zeros if there are too few bytes, as from an earlier release."""
        return cls(*_TALLY.unpack_from(data)) if len(data) >= _TALLY.size else cls()


def tally_of(kind: int, fields: bytes) -> Tally:
    if kind == FRAME:
        return Tally(in_means=sum(count - 1 for count in peek(fields, "only_here")))
    drop, note = parse_drop(kind, fields), parse_left_out(kind, fields)
    return Tally(dropped=drop.count if drop else 0, left_out=note.count if note else 0)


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

    @property
    def in_event(self) -> bool:
        return self.kind == FRAME and is_in_event(self.fields)

    @cached_property
    def tally(self) -> Tally:
        return tally_of(self.kind, self.fields)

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
    """How many of the records before it are frames."""
    tally: Tally = Tally()
    """With it, a gap in a stream can be counted in the sensor's frames."""

    def after(self, record: Record) -> "Origin":
        position, frames = self.position + record.nbytes, self.frames + record.frames
        return Origin(self.stream, position, frames, self.tally.plus(record.tally))


class Missed(NamedTuple):
    """The sensor's frames that a gap in a stream would have told of."""

    dropped: int = 0
    left_out: int = 0

    @classmethod
    def between(cls, start: Origin, end: Origin) -> Self:
        in_means, dropped, left_out = (b - a for a, b in zip(start.tally, end.tally, strict=True))
        lost = max(0, end.frames - start.frames + in_means) + max(0, dropped)
        return cls(min(lost, _MOST_TALLIED), min(max(0, left_out), _MOST_TALLIED))


def encode_record(item: Frame | Drop | Mark, originals: OriginalPacker | None = None) -> Record:
    """Raises InputError for anything that a recording cannot hold.

    Frames that are given the same `originals` share what their original headers have in common.
    """
    if isinstance(item, Mark):
        sequence = -1 if item.sequence is None else item.sequence
        return Record(MARK, _pack_note(_SIGNED, Drop(sequence, item.name, item.timestamp_ns)))
    if isinstance(item, LeftOut):
        return Record(
            LEFT_OUT, _pack_note(_SIGNED, item) + b"\x01" * isinstance(item, RepeatedNote)
        )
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
        is_repeated = fields[_SIGNED.size + _SIGNED.unpack_from(fields)[3] :].startswith(b"\x01")
        return None if is_repeated else LeftOut(*_unpack_note(_SIGNED, fields))
    if kind == START and any(missed := fields[_ORIGIN.size + _TALLY.size :][:8]):
        return LeftOut(min(int.from_bytes(missed, "little"), _MOST_TALLIED), NOTE_NEVER_SENT)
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


def start_record(origin: Origin | None = None, missed: int = 0, left_out: int = 0) -> Record:
    """The counts are those of `Missed`, for what should have come just before this file."""
    if origin is None:
        return Record(START, b"")
    more = origin.tally.pack() + left_out.to_bytes(8, "little")
    return Record(START, _ORIGIN.pack(*origin[:3], missed) + more * any(more))


def parse_origin(fields: bytes) -> Origin | None:
    if len(fields) < _ORIGIN.size:
        return None
    stream, position, frames, _ = _ORIGIN.unpack_from(fields)
    return Origin(stream, position, frames, Tally.unpack(fields[_ORIGIN.size :]))


class Ending(NamedTuple):
    """What an end record tells a later writer, which then need not read the whole file."""

    interrupted: bool = False
    events: bool = False
    attached_bytes: int = 0
    """In a file of a stream: the size of its attachments, which have no place in the stream."""
    tally: Tally = Tally()
    """In a file of a stream: that of its own records."""

    @classmethod
    def unpack(cls, fields: bytes) -> Self:
        flags, attached = int.from_bytes(fields[:1]), int.from_bytes(fields[1:9], "little")
        interrupted, events = bool(flags & INTERRUPTED), bool(flags & HAS_EVENTS)
        return cls(interrupted, events, attached, Tally.unpack(fields[9:]))


def end_record(
    *,
    interrupted: bool = False,
    events: bool = False,
    attached_bytes: int = 0,
    tally: Tally | None = None,
) -> Record:
    """Takes an Ending's parts. It has one of two sizes, so that it is found from the file's end."""
    more = attached_bytes.to_bytes(8, "little") + (tally or Tally()).pack()
    return Record(END, bytes([INTERRUPTED * interrupted | HAS_EVENTS * events]) + more * any(more))


END_SIZE, LONG_END_SIZE = end_record().nbytes, end_record(attached_bytes=1).nbytes
