"""What camera and host say to each other. docs/format.md defines records and tallies.

The camera connects a ZeroMQ DEALER socket to the host's ROUTER socket. All the records of one run
of a camera form a stream, which has a random id. A record's position is the number of bytes before
it in the stream.

Each message is a single ZeroMQ frame. Its numbers are little-endian.

    u8     the link's version, which is 1
    u8     the message's kind
    u64    the stream's id
    u64    a position in the stream
    u64    the number of frames before that position
    u64    a number, whose meaning depends on the kind
    bytes  any data, up to 256 KiB

The kinds are:

    1 hello, from the camera. Names the stream that the camera will send. The data are the u64
      stream of the present run, then the board's serial number.
    2 data, from the camera. Carries a piece of the record at that position. The first piece holds
      at least the record's header. The number counts the frames that were lost just before the
      record.
    3 ping, from either. From a camera, it asks for an acknowledgement; an idle one sends it every
      second. From the host, it asks whether the camera is still there, and the camera answers with
      a ping of the same number.
    4 welcome, from the host. Answers a hello with the position up to which the stream is on disk,
      and the camera goes on from there. The number is the newest version of the format that the
      host takes; 0 means 1. The data are the tally at that position.
    5 acknowledgement, from the host. Gives that position and tally again. The number counts the
      pieces received since the hello.
    6 full, 7 refused, from the host. The host takes no more for now. The camera hangs up, and tries
      again later. The data may give a reason.
    8 tally, from the camera. Gives the tally at the next record, at the start and after a gap. The
      number counts the left-out frames whose notes were in the gap. It counts as a piece, and goes
      only to a host of version 3 or later.

- Pieces follow the link's speed. ZeroMQ delivers only whole messages, and the camera hangs up after
  ten silent seconds. So its pieces start at 2 KiB, and grow as they are acknowledged. It keeps
  about two seconds' worth in flight, and never more than 32, so no queue reaches ZeroMQ's
  high-water mark, where a ROUTER would drop messages.
- A socket serves one connection. ZeroMQ's own reconnection would lose the messages in flight
  without a word, so it is turned off. The camera discards what it has queued, and says hello anew.
- A record has at most 256 MiB. The camera stops with an error at a larger frame, and the host
  refuses one. A message that is too long ends the connection.
- The host checks every record's checksums, and stores records of unknown kinds as they are.
- An attachment travels whole, as one record without fields, just before a frame that needs it. It
  has that frame's position, and takes up none. Both ends remember the four that frames used last
  since the hello, and the host writes them into each segment that needs them.
- A hello from another run waits until the connected camera has hung up, been silent for eight
  seconds, or answered a ping. If it answers while the newcomer is still there, the host notes the
  newcomer's streams in the folder's `.camera.json`, and refuses them until the name has a new key.
- The host's place in a stream is in the recording itself. Each segment states its own position in
  the stream, so a crash cannot make the two disagree.
"""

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
