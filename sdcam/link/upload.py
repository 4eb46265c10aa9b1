"""The camera's side of a conversation with the host, without the socket."""

import logging
from collections.abc import Iterator

from sdcam.link.messages import (
    ACK,
    FULL,
    HELLO,
    PIECES_IN_FLIGHT,
    REFUSED,
    WELCOME,
    Message,
    ProtocolError,
    data_messages,
    parse_message,
)
from sdcam.link.outbox import Outbox
from sdcam.recording.records import NEVER_SENT, Drop, Origin, Record, encode_record

log = logging.getLogger(__name__)


class Upload:
    """Lasts as long as one connection, on which messages are neither lost nor reordered."""

    def __init__(self, outbox: Outbox) -> None:
        self.welcomed = False
        """True once the host has accepted this connection."""
        self._outbox = outbox
        self._stream: int | None = None
        self._cursor: Origin | None = None
        """The end of what has been sent. None until the host has said what it has."""
        self._start_is_known = False
        self._pieces: Iterator[bytes] = iter(())
        self._sent = self._received = 0

    def next_message(self) -> bytes | None:
        """None if there is nothing to say until the host answers or a record is added."""
        if self._stream is None:
            self._stream, self._cursor = self._outbox.oldest_stream(), None
            return Message(HELLO, Origin(self._stream, 0, 0)).pack()
        if self._cursor is None or self._sent - self._received >= PIECES_IN_FLIGHT:
            return None
        if piece := next(self._pieces, None):
            self._sent += 1
            return piece
        cursor = self._cursor
        if found := self._outbox.next_record(cursor.stream, cursor.position):
            origin, record = found
            self._begin(origin, record, self._missed_between(cursor, origin))
            return self.next_message()
        earlier_run = cursor.stream != self._outbox.end.stream
        if not earlier_run or self._outbox.acknowledged(cursor.stream) != cursor:
            return None
        end = self._outbox.spooled_end(cursor.stream)
        if missed := self._missed_between(cursor, end):
            # No record follows an unreadable tail, so a drop has to carry its count.
            self._begin(end, encode_record(Drop(missed, NEVER_SENT)), 0)
        else:
            self._outbox.acknowledge(end)
            self._stream = None
        return self.next_message()

    def hear(self, raw: bytes) -> None:
        """Raises ProtocolError if the connection should end."""
        message = parse_message(raw)
        origin, end = message.origin, self._outbox.end
        if message.kind == FULL:
            raise ProtocolError("its disk is full; free some space there")
        if message.kind == REFUSED:
            raise ProtocolError("it ended the connection; its log says why")
        if origin.stream != self._stream:
            return  # A late answer about the run before.
        if message.kind == WELCOME and self._cursor is None:
            if origin.stream == end.stream and _exceeds(origin, end):
                raise ProtocolError("it claims frames that were never sent")
            self._outbox.acknowledge(origin)
            self._cursor = self._outbox.acknowledged(origin.stream) or origin
            # A host that knows nothing of an earlier run may have had its start, and archived it.
            self._start_is_known = origin.stream == end.stream or self._cursor.position > 0
            self._sent = self._received = 0
            self.welcomed = True
        elif message.kind == ACK and self._cursor is not None:
            if _exceeds(origin, self._cursor) or message.number > self._sent:
                raise ProtocolError("it acknowledged frames that were never sent")
            self._received = message.number
            self._outbox.acknowledge(origin)

    def _begin(self, origin: Origin, record: Record, missed: int) -> None:
        self._pieces = data_messages(origin, record, missed)
        self._cursor, self._start_is_known = origin.after(record), True

    def _missed_between(self, cursor: Origin, origin: Origin) -> int:
        missed = max(0, origin.frames - cursor.frames) if self._start_is_known else 0
        if missed:
            log.warning("frames deleted or damaged before they could be sent: %d", missed)
        return missed


def _exceeds(claim: Origin, sent: Origin) -> bool:
    return claim.position > sent.position or claim.frames > sent.frames
