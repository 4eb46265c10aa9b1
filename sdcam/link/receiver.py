"""The host's side of the offload: one socket for every camera."""

import logging
import math
import os
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import zmq
from zmq.utils import z85

from sdcam.common import systemd
from sdcam.common.values import Address
from sdcam.errors import InputError
from sdcam.link.keys import HostKeys
from sdcam.link.messages import LONGEST_MESSAGE, PIECES_IN_FLIGHT, REFUSED, Message
from sdcam.link.receiver_connection import Inbox
from sdcam.recording.records import Record
from sdcam.recording.segments import SegmentWriter, lock_folder

log = logging.getLogger(__name__)

TICK_MS = 50
# CURVE adds a few dozen bytes to each message.
ENCRYPTION_BYTES = 256
MESSAGES_BETWEEN_ANSWERS = PIECES_IN_FLIGHT // 4
REFUSAL_LOG_SECONDS = 60.0


class Receiver:
    """Stores each paired camera's records in a folder that has the name given at pairing.

    `on_record` gets a camera's name and each record that is stored, and must return quickly. The
    quota applies to each camera. Raises InputError if the folder or the address is in use.
    """

    def __init__(
        self,
        folder: Path,
        keys: HostKeys,
        address: Address,
        *,
        quota_bytes: int | None = None,
        min_free_bytes: int = 0,
        delete_oldest: bool = False,
        on_record: Callable[[str, Record], None] | None = None,
    ) -> None:
        self._folder, self._keys, self._on_record = folder, keys, on_record
        self._limits = quota_bytes, min_free_bytes, delete_oldest
        self._inboxes: dict[str, Inbox] = {}
        self._writers: list[SegmentWriter] = []
        self._stopping = False
        self._last_refusal = -math.inf
        secret_key = keys.secret_key()
        with ExitStack() as resources:
            context = zmq.Context()
            resources.callback(context.destroy, linger=500)
            # ZeroMQ asks this socket about each key, and would accept any key without it.
            self._gate = context.socket(zmq.REP)
            self._gate.bind("inproc://zeromq.zap.01")
            self._socket = context.socket(zmq.ROUTER)
            self.address = self._listen(address, secret_key)
            """Where it listens, with the port that was chosen for port 0."""
            resources.callback(os.close, lock_folder(folder))
            self._resources = resources
            # A camera that never calls may hold the oldest frames.
            for path in sorted(folder.iterdir()) if delete_oldest else ():
                if path.is_dir():
                    self._inbox(path.name)
            self._resources = resources.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def run(self) -> None:
        """Serves until `stop`, then syncs and acknowledges what has arrived."""
        poller = zmq.Poller()
        poller.register(self._gate, zmq.POLLIN)
        poller.register(self._socket, zmq.POLLIN)
        log.info("listening on %s", self.address)
        systemd.notify("READY=1")
        interval, last_sign_of_life = systemd.watchdog_interval(), -math.inf
        while not self._stopping:
            if self._gate in dict(poller.poll(TICK_MS)):
                self._judge_key()
            self._take_messages(MESSAGES_BETWEEN_ANSWERS)
            self._answer()
            if interval and time.monotonic() - last_sign_of_life >= interval:
                systemd.notify("WATCHDOG=1")
                last_sign_of_life = time.monotonic()
        systemd.notify("STOPPING=1")
        self._take_messages(PIECES_IN_FLIGHT * len(self._inboxes))
        self._answer(sync_now=True)

    def stop(self) -> None:
        """Safe from another thread or a signal handler."""
        self._stopping = True

    def close(self) -> None:
        self._resources.close()

    def received_frames(self) -> dict[str, int]:
        return {name: inbox.writer.written_frames for name, inbox in self._inboxes.items()}

    def _listen(self, address: Address, secret_key: str) -> Address:
        router = self._socket
        router.curve_server, router.curve_secretkey = True, secret_key.encode()
        router.zap_domain, router.ipv6 = b"sdcam", address.ipv6
        router.maxmsgsize = LONGEST_MESSAGE + ENCRYPTION_BYTES
        router.router_mandatory = True  # Sending then shows whether a camera has hung up.
        router.rcvhwm = 2 * PIECES_IN_FLIGHT
        # Frees the connections of cameras that lost their power.
        router.tcp_keepalive, router.tcp_keepalive_idle = 1, 60
        try:
            host = address.host if address.ipv6 else socket.gethostbyname(address.host)
            router.bind(f"tcp://{host}:{address.port or '*'}")
        except (zmq.ZMQError, OSError) as error:
            reason = str(error.strerror).partition(" (addr=")[0]
            raise InputError(f"cannot listen on {address}: {reason}; change --listen") from None
        endpoint = router.getsockopt_string(zmq.LAST_ENDPOINT)
        return Address(address.host, int(endpoint.rpartition(":")[2]))

    def _judge_key(self) -> None:
        version, request, _, peer, _, mechanism, *credentials = self._gate.recv_multipart()
        key = z85.encode(credentials[0]).decode() if mechanism == b"CURVE" else None
        name = self._keys.camera_with(key) if key else None
        if name is None:
            self._complain(f"refused an unknown key from {peer.decode()}; see 'sdcam pair'")
        verdict = [b"200", b"OK", name.encode()] if name else [b"400", b"unknown key", b""]
        self._gate.send_multipart([version, request, *verdict, b""])

    def _complain(self, message: str) -> None:
        """Rarely, since a refused camera keeps trying."""
        if time.monotonic() - self._last_refusal >= REFUSAL_LOG_SECONDS:
            self._last_refusal = time.monotonic()
            log.warning("%s", message)

    def _take_messages(self, most: int) -> None:
        for _ in range(most):
            try:
                connection, message, *_ = self._socket.recv_multipart(zmq.NOBLOCK, copy=False)
            except zmq.Again:
                return
            if answer := self._hear(connection.bytes, message):
                self._send(connection.bytes, answer)

    def _hear(self, connection: bytes, message: zmq.Frame) -> bytes | None:
        # The gate's verdict, which ZeroMQ puts ahead of any property that a peer claims.
        if inbox := self._inbox(str(message.get("User-Id"))):
            try:
                return inbox.hear(connection, message.buffer)
            except FileNotFoundError:
                log.warning("%s has been moved or deleted; making it anew", inbox.writer.folder)
                self._inboxes.pop(inbox.name).writer.close()
        return Message(REFUSED).pack()

    def _inbox(self, name: str) -> Inbox | None:
        if name not in self._inboxes:
            if not self._keys.is_paired(name):
                return None
            quota_bytes, min_free_bytes, delete_oldest = self._limits
            try:
                writer = SegmentWriter(
                    self._folder / name,
                    sync_seconds=math.inf,
                    quota_bytes=quota_bytes,
                    min_free_bytes=min_free_bytes,
                    delete_oldest=delete_oldest,
                )
            except InputError as error:
                self._complain(f"not taking frames from {name}: {error}")
                return None
            self._resources.enter_context(writer)
            self._writers.append(writer)
            writer.neighbours = self._writers
            self._inboxes[name] = Inbox(
                name, writer, self._on_record, lambda: self._keys.public_key(name)
            )
        return self._inboxes[name]

    def _answer(self, *, sync_now: bool = False) -> None:
        for inbox in self._inboxes.values():
            if answer := inbox.tick(sync_now=sync_now):
                self._send(*answer)

    def _send(self, connection: bytes, answer: bytes) -> None:
        try:
            self._socket.send_multipart([connection, answer], zmq.NOBLOCK)
        except zmq.Again:
            pass
        except zmq.ZMQError as error:
            if error.errno != zmq.EHOSTUNREACH:
                raise
            for inbox in self._inboxes.values():
                inbox.hung_up(connection)
