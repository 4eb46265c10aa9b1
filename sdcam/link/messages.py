"""What camera and host say to each other. Each message is one ZeroMQ frame."""

import struct
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from sdcam.codec.attachment import Attachment
from sdcam.errors import Error
from sdcam.native.library import crc32c
from sdcam.recording.header import ATTACHMENT
from sdcam.recording.records import Origin, Record, Tally

VERSION = 1
# From the camera.
HELLO, DATA, PING, TALLY = 1, 2, 3, 8
# From the host.
WELCOME, ACK, FULL, REFUSED = 4, 5, 6, 7

_WITH_TALLY = (TALLY, WELCOME, ACK)

_HEAD = struct.Struct("<BBQQQQ")
# Records travel in pieces, which bounds every queue in bytes and shows a slow link to be alive.
PIECE_BYTES = 1 << 18
LONGEST_MESSAGE = _HEAD.size + PIECE_BYTES
PIECES_IN_FLIGHT = 32
# The host gathers a record in memory, to check it before any of it is stored.
LONGEST_RECORD = 1 << 28
NOWHERE = Origin(0, 0, 0)
REMEMBERED_ATTACHMENTS = 4


class ProtocolError(Error):
    """The peer said something that it should not have."""


class Message(NamedTuple):
    kind: int
    origin: Origin = NOWHERE
    """HELLO: the stream. DATA: the record's. WELCOME and ACK: the end of what is synced."""
    number: int = 0
    """DATA and TALLY: `Missed.dropped` and `Missed.left_out`, just before the record.
    PING: a question from the host, which the camera repeats. ACK: the pieces received since HELLO.
    WELCOME: the newest version of the format that the host stores; sdcam 0.1 sends 0 for 1."""
    data: bytes | memoryview = b""

    def pack(self) -> bytes:
        data = self.origin.tally.pack() if self.kind in _WITH_TALLY else self.data
        return _HEAD.pack(VERSION, self.kind, *self.origin[:3], self.number) + data


class RecentAttachments(dict[int, Attachment]):
    """Those that a connection has used last. Both ends keep one alike, so none is asked for."""

    def use(self, attachments: Iterable[Attachment]) -> None:
        """Takes those of one frame."""
        for attachment in attachments:
            self.pop(attachment.id, None)
            self[attachment.id] = attachment
        while len(self) > REMEMBERED_ATTACHMENTS:
            del self[next(iter(self))]


def attachment_record(attachment: Attachment) -> Record:
    """On the link it is whole, has the origin of the frame that follows, and takes up no place."""
    return Record(ATTACHMENT, b"", (attachment.data,), crc32c(attachment.data))


def parse_message(raw: bytes | memoryview) -> Message:
    if len(raw) and raw[0] != VERSION:
        raise ProtocolError(
            f"it speaks version {raw[0]} of the link, not {VERSION}; upgrade the older sdcam"
        )
    if not _HEAD.size <= len(raw) <= LONGEST_MESSAGE:
        raise ProtocolError(f"it sent a message of {len(raw):,} bytes")
    _, kind, stream, position, frames, number = _HEAD.unpack_from(raw)
    if max(position, frames) >> 62:
        raise ProtocolError("it sent an impossible position")
    data = memoryview(raw)[_HEAD.size :]
    if kind in _WITH_TALLY:
        return Message(kind, Origin(stream, position, frames, Tally.unpack(data)), number)
    return Message(kind, Origin(stream, position, frames), number, data)


def data_messages(
    origin: Origin,
    record: Record,
    missed: int = 0,
    piece_bytes: Callable[[], int] = lambda: PIECE_BYTES,
) -> Iterator[bytes]:
    """`piece_bytes` is asked before each piece. The first must hold the record's header."""
    head = Message(DATA, origin, missed).pack()
    parts: list[bytes | memoryview] = []
    room = piece_bytes()
    for piece in record.pieces():
        rest = memoryview(piece)
        while len(rest) >= room:
            yield b"".join([head, *parts, rest[:room]])
            parts, rest, room = [], rest[room:], piece_bytes()
        parts.append(rest)
        room -= len(rest)
    if any(parts):
        yield b"".join([head, *parts])
