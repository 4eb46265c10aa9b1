"""The camera's conversation with the host, and the thread that keeps the connection for it."""

import logging
import os
import select
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

import zmq
from zmq.utils.monitor import parse_monitor_message

from sdcam.link.identity import Caller, board_serial
from sdcam.link.keys import Pairing
from sdcam.link.messages import (
    ACK,
    FULL,
    PIECE_BYTES,
    PIECES_IN_FLIGHT,
    PING,
    REFUSED,
    TALLY,
    WELCOME,
    Message,
    ProtocolError,
    RecentAttachments,
    attachment_record,
    data_messages,
    parse_message,
)
from sdcam.link.sender_queue import Outbox
from sdcam.recording.header import SPACETIME_VERSION
from sdcam.recording.records import NEVER_SENT, Drop, Missed, Origin, Record, encode_record

log = logging.getLogger(__name__)


PING_SECONDS = 1.0
SILENCE_SECONDS = 10.0
FIRST_RETRY_SECONDS = 0.1
LONGEST_RETRY_SECONDS = 3.0
LONGEST_ANSWER = 4096
SMALLEST_PIECE = 2048
SMALLEST_WINDOW = 4 * SMALLEST_PIECE

UNREACHABLE = "it cannot be reached; is 'sdcam receive' running there?"
_FAILURES: dict[int, str] = {
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "it refused this camera's key; run 'sdcam pair' there again",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: "it is not the host that this camera was paired with",
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: "it hung up; the network failed, or its key has changed",
    zmq.EVENT_DISCONNECTED: "the connection was lost",
    zmq.EVENT_CLOSED: UNREACHABLE,
    zmq.EVENT_CONNECT_RETRIED: UNREACHABLE,
}


class Throttle:
    """Keeps about two seconds' worth of pieces in flight, at the rate of the last second.

    ZeroMQ delivers only whole messages, so the host is silent for as long as a piece takes. And
    bytes that queue in a slow link hold up TCP's acknowledgements of the host's answers.
    """

    def __init__(self) -> None:
        self.in_flight = deque[int]()
        """The size of each piece that the host has yet to receive."""
        self.received = 0
        self._arrivals = deque[tuple[float, int]]()
        self._recent_bytes = 0

    def is_full(self) -> bool:
        return len(self.in_flight) >= PIECES_IN_FLIGHT or sum(self.in_flight) >= self._bytes()

    def piece_bytes(self) -> int:
        return min(max(self._bytes() // PIECES_IN_FLIGHT, SMALLEST_PIECE), PIECE_BYTES)

    def advance(self, received: int) -> None:
        """Takes the host's count of pieces."""
        while self.received < received:
            size = self.in_flight.popleft()
            self._arrivals.append((time.monotonic(), size))
            self._recent_bytes += size
            self.received += 1

    def _bytes(self) -> int:
        while self._arrivals and time.monotonic() - self._arrivals[0][0] > 1:
            self._recent_bytes -= self._arrivals.popleft()[1]
        return max(2 * self._recent_bytes, SMALLEST_WINDOW)


class Upload:
    """Lasts as long as one connection, on which messages are neither lost nor reordered."""

    def __init__(self, outbox: Outbox) -> None:
        self.welcomed = False
        """True once the host has accepted this connection."""
        self.obstacle = ""
        """Why this host can take no more, though it is connected."""
        self.window = Throttle()
        self._outbox = outbox
        self._stream: int | None = None
        self._cursor: Origin | None = None
        """The end of what has been sent. None until the host has said what it has."""
        self._host_tallies = self._tally_is_known = self._tally_is_due = False
        self._pieces: Iterator[bytes] = iter(())
        self._host_version = 1
        self._question = 0
        self._attachments = RecentAttachments()

    def next_message(self) -> bytes | None:
        """None if there is nothing to say until the host answers or a record is added."""
        if question := self._question:
            self._question = 0
            return Message(PING, number=question).pack()
        if self._stream is None:
            self._stream, self._cursor = self._outbox.oldest_stream(), None
            return Caller(self._stream, self._outbox.end.stream, board_serial()).hello()
        if self._cursor is None or self.obstacle or self.window.is_full():
            return None
        if piece := next(self._pieces, None):
            self.window.in_flight.append(len(piece))
            return piece
        cursor = self._cursor
        if found := self._outbox.next_record(cursor.stream, cursor.position):
            origin, record = found
            version = max(record.version, SPACETIME_VERSION * bool(record.attachments))
            if version > self._host_version:
                self.obstacle = (
                    f"its sdcam is too old for frames in version {version} of the format; "
                    "upgrade sdcam there, and they will be sent"
                )
                return None
            self._begin(origin, record, self._missed_between(cursor, origin))
            return self.next_message()
        earlier_run = cursor.stream != self._outbox.end.stream
        acknowledged = self._outbox.acknowledged(cursor.stream) or cursor
        if not earlier_run or acknowledged.position != cursor.position:
            return None
        end = self._outbox.spooled_end(cursor.stream)
        if any(missed := self._missed_between(cursor, end)):
            # No record follows an unreadable tail, so a drop has to carry its count.
            drop = encode_record(Drop(missed.dropped, NEVER_SENT))
            self._begin(end, drop, missed._replace(dropped=0))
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
            reason = "".join(filter(str.isprintable, bytes(message.data).decode(errors="replace")))
            raise ProtocolError(reason or "it ended the connection; its log says why")
        if message.kind == PING:
            self._question = message.number
        if origin.stream != self._stream:
            return  # A late answer about the run before.
        if message.kind == WELCOME and self._cursor is None:
            if origin.stream == end.stream and _exceeds(origin, end):
                raise ProtocolError("it claims frames that were never sent")
            self._welcome(origin, message.number or 1)
        elif message.kind == ACK and self._cursor is not None:
            sent = self.window.received + len(self.window.in_flight)
            if _exceeds(origin, self._cursor) or message.number > sent:
                raise ProtocolError("it acknowledged frames that were never sent")
            self.window.advance(message.number)
            self._outbox.acknowledge(origin)

    def _welcome(self, origin: Origin, host_version: int) -> None:
        outbox = self._outbox
        if origin.stream != outbox.end.stream and not origin.position:
            # A host that knows nothing of an earlier run may have had its start, and archived it.
            outbox.acknowledge(outbox.spooled_start(origin.stream))
        outbox.acknowledge(origin)
        self._cursor = outbox.acknowledged(origin.stream) or origin
        self._host_tallies = host_version >= SPACETIME_VERSION
        self._tally_is_known, self._tally_is_due = self._host_tallies or not origin.position, True
        self.window, self._host_version = Throttle(), host_version
        self.welcomed, self._attachments = True, RecentAttachments()

    def _begin(self, origin: Origin, record: Record, missed: Missed) -> None:
        lacking = [each for each in record.attachments if each.id not in self._attachments]
        self._attachments.use(record.attachments)
        is_due = self._host_tallies and (self._tally_is_due or origin != self._cursor)
        self._pieces = chain(
            [Message(TALLY, origin, missed.left_out).pack()] if is_due else [],
            *(
                data_messages(origin, each, missed.dropped, self.window.piece_bytes)
                for each in (*map(attachment_record, lacking), record)
            ),
        )
        self._cursor, self._tally_is_known, self._tally_is_due = origin.after(record), True, False

    def _missed_between(self, cursor: Origin, origin: Origin) -> Missed:
        if origin.position <= cursor.position:
            return Missed()
        start = cursor if self._tally_is_known else cursor._replace(tally=origin.tally)
        if (missed := Missed.between(start, origin)).dropped:
            log.warning("frames deleted or damaged before they could be sent: %d", missed.dropped)
        return missed


def _exceeds(claim: Origin, sent: Origin) -> bool:
    return claim.position > sent.position or claim.frames > sent.frames


class Uplink:
    """Sends what is in the outbox, and reconnects for as long as it runs."""

    def __init__(self, outbox: Outbox, pairing: Pairing) -> None:
        self.connected = False
        self.problem = ""
        """Why the host is not taking frames."""
        self.tried = threading.Event()
        """Set once the first attempt has succeeded or failed."""
        self._outbox, self._pairing = outbox, pairing
        self._stopping = False
        self._bell, self._bell_pull = os.pipe()
        os.set_blocking(self._bell, False)
        os.set_blocking(self._bell_pull, False)
        self._thread = threading.Thread(target=self._run, name="sdcam-link", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        """Says that the outbox has a new record, or that it is time to try again."""
        with suppress(BlockingIOError):
            os.write(self._bell_pull, b"!")

    def stop(self) -> None:
        self._stopping = True
        self.wake()
        self._thread.join(timeout=2)  # It could be stuck in a name look-up.
        self.connected = False
        if not self._thread.is_alive():
            os.close(self._bell)
            os.close(self._bell_pull)

    def _run(self) -> None:
        pause = FIRST_RETRY_SECONDS
        while not self._stopping:
            try:
                self._connect()
            except (ProtocolError, OSError, zmq.ZMQError) as error:
                pause = FIRST_RETRY_SECONDS if self.connected else pause
                self._report(str(error))
                select.select([self._bell], [], [], pause)
                self._silence_bell()
                pause = min(2 * pause, LONGEST_RETRY_SECONDS)

    def _report(self, problem: str) -> None:
        address = self._pairing.address
        if not problem:
            log.info("sending to the host %s", address)
        elif problem != self.problem:
            log.warning("keeping frames on disk, not at the host %s: %s", address, problem)
        self.connected, self.problem = not problem, problem
        self.tried.set()

    def _connect(self) -> None:
        """A socket serves one connection: ZeroMQ's own reconnection would lose messages unseen."""
        pairing = self._pairing
        context = zmq.Context()
        context.setsockopt(zmq.LINGER, 0)  # Or a failed connection waits to send its HELLO.
        try:
            socket = context.socket(zmq.DEALER)
            socket.curve_secretkey = pairing.secret_key.encode()
            socket.curve_publickey = zmq.curve_public(pairing.secret_key.encode())
            socket.curve_serverkey = pairing.host_key.encode()
            socket.maxmsgsize, socket.reconnect_ivl = LONGEST_ANSWER, -1
            socket.ipv6 = pairing.address.ipv6
            monitor = socket.get_monitor_socket(sum(_FAILURES))
            try:
                socket.connect(pairing.address.endpoint)
                self._converse(socket, monitor)
            finally:
                socket.disable_monitor()
        finally:
            context.destroy(linger=0)

    def _converse(self, socket: "zmq.Socket[bytes]", monitor: "zmq.Socket[bytes]") -> None:
        upload = Upload(self._outbox)
        poller = zmq.Poller()
        for source in (socket, monitor, self._bell):
            poller.register(source, zmq.POLLIN)
        heard = spoke = time.monotonic()
        while not self._stopping:
            try:
                while message := upload.next_message():
                    socket.send(message, zmq.NOBLOCK, copy=False)
                    spoke = time.monotonic()
                # Behind pieces, pings would only pile up towards ZeroMQ's high-water mark.
                idle = upload.welcomed and not upload.window.in_flight
                if idle and time.monotonic() - spoke >= PING_SECONDS:
                    socket.send(Message(PING).pack(), zmq.NOBLOCK)
                    spoke = time.monotonic()
            except zmq.Again:
                raise ProtocolError(_failure(monitor)) from None
            if upload.welcomed and (upload.obstacle or not self.connected):
                self._report(upload.obstacle)
            ready = dict(poller.poll(int(PING_SECONDS * 500)))
            self._silence_bell()
            while socket.poll(0):
                upload.hear(socket.recv())
                heard = time.monotonic()
            if monitor in ready:
                raise ProtocolError(_failure(monitor))
            if time.monotonic() - heard > SILENCE_SECONDS:
                raise ProtocolError(
                    "it does not answer; the network or the host is down or stalled"
                )

    def _silence_bell(self) -> None:
        with suppress(BlockingIOError):
            os.read(self._bell, 4096)


def _failure(monitor: "zmq.Socket[bytes]") -> str:
    if not monitor.poll(100):
        return UNREACHABLE
    return _FAILURES.get(parse_monitor_message(monitor.recv_multipart())["event"], UNREACHABLE)
