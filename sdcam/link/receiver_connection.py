"""The host's side of a conversation with one camera, without the socket."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace

from sdcam.codec.attachment import Attachment
from sdcam.link.identity import SHARED_KEY, Caller, Newcomer, Owner
from sdcam.link.messages import (
    ACK,
    DATA,
    FULL,
    HELLO,
    LONGEST_RECORD,
    PING,
    REFUSED,
    REMEMBERED_ATTACHMENTS,
    TALLY,
    WELCOME,
    Message,
    ProtocolError,
    RecentAttachments,
    parse_message,
)
from sdcam.native.library import crc32c
from sdcam.recording.fields import attachment_ids, peek
from sdcam.recording.header import (
    ATTACHMENT,
    END,
    HEADER_SIZE,
    START,
    VERSION,
    Header,
    parse_header,
)
from sdcam.recording.records import Missed, Origin, Record
from sdcam.recording.segments import SegmentWriter, StorageFull

log = logging.getLogger(__name__)

# A camera keeps what is unacknowledged in its memory, so syncs come early and often.
SYNC_SECONDS = 0.2
SYNC_BYTES = 8_000_000
# A camera speaks every second. Ticks are counted too, as a host that stalls hears nothing.
GONE_SECONDS, GONE_TICKS = 8.0, 20
ASKING_SECONDS = 0.03
WARNING_SECONDS = 600.0


class Inbox:
    """Stores each record of a camera once, and acknowledges it when it is synced.

    What it has of each stream is read from the segments themselves, so no kill can make the two
    disagree.
    """

    def __init__(
        self,
        name: str,
        writer: SegmentWriter,
        on_record: Callable[[str, Record], None] | None = None,
        key: Callable[[], str] = str,
    ) -> None:
        self.name, self.writer = name, writer
        self._on_record = on_record
        ends = [each.end for each in writer.segments if each.end]
        ends += [span.end for span in writer.pruned.spans.values()]
        self._ends = {end.stream: end for end in sorted(ends)}
        self._tallied = Message(TALLY)
        self._connection: bytes | None = None
        self._synced = Origin(0, 0, 0)
        self._pieces = 0
        self._answer_due = False
        self._partial = bytearray()
        self._partial_origin = self._synced
        self._unsynced_bytes, self._unsynced_since = 0, 0.0
        self._refused_size = 0
        self._complaint = ""
        self._attachments = RecentAttachments()
        self._owner = Owner(writer.folder, key)
        self._caller = Caller(0)
        self._newcomer: Newcomer | None = None
        self._heard_at, self._silent_ticks = 0.0, 0
        self._warn_again_at = -math.inf

    def hear(self, connection: bytes, raw: bytes | memoryview) -> bytes | None:
        """Takes one message, and returns any immediate answer."""
        try:
            message = parse_message(raw)
            if message.kind == HELLO:
                return self._greet(connection, Caller.of(message), bytes(raw))
            if connection != self._connection:
                return Message(FULL if self._refused_size else REFUSED).pack()
            self._heard_at, self._silent_ticks = time.monotonic(), 0
            if newcomer := self._newcomer:
                newcomer.messages += 1
                newcomer.answered |= (message.kind, message.number) == (PING, newcomer.question)
            if message.kind == DATA:
                self._take_piece(message)
            elif message.kind == TALLY:
                self._tallied, self._pieces = message, self._pieces + 1
            elif message.kind != PING:
                raise ProtocolError(f"it sent a message of the unknown kind {message.kind}")
        except (ProtocolError, StorageFull) as error:
            if connection == self._connection:
                self._connection, self._partial = None, bytearray()
            if str(error) != self._complaint:
                self._complaint = str(error)
                log.warning("not taking frames from %s: %s", self.name, error)
            return Message(FULL if isinstance(error, StorageFull) else REFUSED).pack()
        self._answer_due = True
        return None

    def tick(self, *, sync_now: bool = False) -> tuple[bytes, bytes] | None:
        """Syncs if that is due. Returns a connection and a message to send on it."""
        late = time.monotonic() - self._unsynced_since >= SYNC_SECONDS
        if self._unsynced_bytes and (sync_now or late or self._unsynced_bytes >= SYNC_BYTES):
            self._sync(self._synced.stream)
            self._answer_due = True
        self.writer.tick()
        self._silent_ticks += 1
        if self._newcomer and (answer := self._attend_to(self._newcomer)):
            return answer
        if self._connection is None or not self._answer_due:
            return None
        self._answer_due = False
        return self._connection, Message(ACK, self._synced, self._pieces).pack()

    def hung_up(self, connection: bytes) -> None:
        """Says that a message could not be sent on it."""
        if self._newcomer and connection == self._newcomer.connection:
            self._newcomer = None
        elif self._newcomer and connection == self._connection:
            self._connection = None

    def _greet(self, connection: bytes, caller: Caller, hello: bytes) -> bytes | None:
        if self._owner.refuses(caller):
            return self._turn_away()
        if self._connection not in (None, connection) and not caller.is_same_run(self._caller):
            if self._newcomer and self._newcomer.caller == caller:
                self._newcomer.connection = connection
            else:
                self._newcomer = Newcomer(connection, hello, caller)
            return None
        welcome = self._welcome(connection, caller.stream)
        self._owner.admit(caller)
        self._caller, self._heard_at = caller, time.monotonic()
        if self._newcomer and self._newcomer.caller.is_same_run(caller):
            self._newcomer = None
        return welcome

    def _attend_to(self, newcomer: Newcomer) -> tuple[bytes, bytes] | None:
        now = time.monotonic()
        if newcomer.has_a_rival and not newcomer.probed:
            # A host that stalls may read a dead run's hello after that of the run which followed.
            newcomer.probed = True
            return newcomer.connection, Message(PING).pack()
        if newcomer.has_a_rival:
            self._newcomer, (stream, run, _) = None, newcomer.caller
            self._owner.refuse_for_good(
                {stream, run or stream} - {self._caller.stream, *self._ends}
            )
            return newcomer.connection, self._turn_away()
        gone = now - self._heard_at > GONE_SECONDS and self._silent_ticks > GONE_TICKS
        if self._connection is None or gone:
            self._connection = self._newcomer = None
            answer = self.hear(newcomer.connection, newcomer.hello)
            return (newcomer.connection, answer) if answer else None
        if now - newcomer.asked_at < ASKING_SECONDS:
            return None
        newcomer.asked_at = now
        return self._connection, Message(PING, self._synced, newcomer.question).pack()

    def _turn_away(self) -> bytes:
        if time.monotonic() >= self._warn_again_at:
            self._warn_again_at = time.monotonic() + WARNING_SECONDS
            log.warning("refusing a second camera that calls itself %s: %s", self.name, SHARED_KEY)
        return Message(REFUSED, data=SHARED_KEY.encode()).pack()

    def _sync(self, stream: int) -> None:
        self.writer.sync()
        self._synced, self._unsynced_bytes = self._end_of(stream), 0

    def _end_of(self, stream: int) -> Origin:
        return self._ends.get(stream, Origin(stream, 0, 0))

    def _welcome(self, connection: bytes, stream: int) -> bytes:
        if self._refused_size:
            self.writer.make_room(self._refused_size)
        if connection != self._connection:
            log.info("receiving from %s into %s", self.name, self.writer.folder)
        self._sync(stream)
        self._connection, self._partial, self._pieces = connection, bytearray(), 0
        self._refused_size, self._answer_due = 0, False
        self._attachments = RecentAttachments()
        return Message(WELCOME, self._synced, VERSION).pack()

    def _take_piece(self, message: Message) -> None:
        origin, end = message.origin, self._end_of(self._synced.stream)
        if origin.stream != end.stream or origin.position < end.position:
            raise ProtocolError("it sent a record out of order")
        if self._partial and origin != self._partial_origin:
            raise ProtocolError("it left a record unfinished")
        self._partial += message.data
        self._partial_origin = origin
        self._pieces += 1
        header = parse_header(bytes(self._partial[:HEADER_SIZE]))
        if header is None or not 1 <= header.version <= VERSION or header.kind in (START, END):
            raise ProtocolError("it sent something that is not a record")
        size = HEADER_SIZE + header.fields_size + header.payload_size
        if size > LONGEST_RECORD:
            raise ProtocolError(f"it sent a record of {size:,} bytes")
        if len(self._partial) >= size:
            whole, self._partial = memoryview(self._partial), bytearray()
            record = _checked_record(header, whole)
            if record.kind == ATTACHMENT:
                self._remember(Attachment.of(bytes(record.payload[0])))
            else:
                self._store(self._with_attachments(record), origin, missed=message.number)

    def _remember(self, attachment: Attachment) -> None:
        if len(self._attachments) >= 2 * REMEMBERED_ATTACHMENTS:
            raise ProtocolError("it sent attachments that no frame uses")
        self._attachments[attachment.id] = attachment

    def _with_attachments(self, record: Record) -> Record:
        """A header that was lost on the camera is lacking here too, and `verify` reports it."""
        if record.frames and not self._attachments.keys() >= {*peek(record.fields, "reference_id")}:
            raise ProtocolError("it sent a frame without its reference")
        ids = attachment_ids(record.fields) if record.frames else []
        attachments = tuple(filter(None, map(self._attachments.get, ids)))
        self._attachments.use(attachments)
        return replace(record, attachments=attachments)

    def _store(self, record: Record, origin: Origin, missed: int) -> None:
        end, tallied = self._end_of(origin.stream), self._tallied
        follows_on = origin[:3] == end[:3]
        # A camera gives its tally after each gap, unless it is of an earlier release.
        if tallied.origin[:3] != origin[:3]:
            tallied = Message(TALLY, origin._replace(tally=end.tally))
        origin = tallied.origin
        size, gap = self.writer.size_of(record, origin), Missed(missed, tallied.number)
        try:
            self.writer.make_room(size)
            self.writer.write(record, origin, missed=None if follows_on else gap)
        except StorageFull:
            self._refused_size = size
            # The segment may have been opened, and have reported the missed frames.
            if self.writer.segments and self.writer.segments[-1].end == origin:
                self._ends[origin.stream] = origin
            raise
        self._ends[origin.stream], self._complaint = origin.after(record), ""
        if not self._unsynced_bytes:
            self._unsynced_since = time.monotonic()
        self._unsynced_bytes += record.nbytes
        if self._on_record:
            self._on_record(self.name, record)


def _checked_record(header: Header, whole: memoryview) -> Record:
    fields_end = HEADER_SIZE + header.fields_size
    fields, payload = bytes(whole[HEADER_SIZE:fields_end]), whole[fields_end:]
    found = (len(payload), crc32c(fields), crc32c(payload))
    if found != (header.payload_size, header.fields_crc, header.payload_crc):
        raise ProtocolError("it sent a damaged record")
    return Record(header.kind, fields, (payload,), header.payload_crc, header.version)
