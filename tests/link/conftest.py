import contextlib
import socket
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

import sdcam
from sdcam.common.values import Address
from sdcam.link.keys import HostKeys, load_pairing
from sdcam.link.receiver import Receiver
from sdcam.link.sender import Sender
from sdcam.recording import encode_record
from sdcam.recording.segments import SegmentWriter

LOOPBACK = "127.0.0.1"


class Cable:
    """A port that stays the test's own, and leads to the host only while it is plugged in."""

    def __init__(self):
        self._listener = socket.create_server((LOOPBACK, 0))
        self.address = Address(LOOPBACK, self._listener.getsockname()[1])
        self.target = None
        self.flowing = threading.Event()
        self.flowing.set()
        self.carried = bytearray()
        self.bytes_a_second = None
        self._ends = []
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                if not (target := self.target):
                    near.close()
                    continue
                far = socket.create_connection(target)
                self._ends += [near, far]
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(512 if self.bytes_a_second else 1 << 16):
                self.flowing.wait()
                if rate := self.bytes_a_second:
                    time.sleep(len(data) / rate)
                self.carried += data
                sink.sendall(data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def cut(self):
        self.target = None
        while self._ends:
            with self._ends.pop() as end, contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def close(self):
        self.cut()
        self.flowing.set()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()


class Network:
    """A host and its cameras, all in this process."""

    def __init__(self, folder):
        self.folder = folder
        self.keys = HostKeys(folder / "keys")
        self.cable = Cable()
        self.receiver = None
        self.senders = []
        self.pairing("garden")

    def pairing(self, name):
        path = self.folder / f"{name}.key"
        if not path.exists():
            self.keys.pair(name, self.cable.address, path)
        return load_pairing(path)

    def start_host(self, **options):
        self.receiver = Receiver(self.folder / "host", self.keys, Address(LOOPBACK, 0), **options)
        self._thread = threading.Thread(target=self.receiver.run)
        self._thread.start()
        self.cable.target = self.receiver.address

    def stop_host(self):
        if self.receiver:
            self.cable.target = None
            self.receiver.stop()
            self._thread.join()
            self.receiver.close()
            self.receiver = None

    def camera(self, name="garden", *, pairing=None, spool=(), **options):
        writer = SegmentWriter(self.folder / f"spool-{name}", **{"sync_seconds": 60, **dict(spool)})
        options = {"drain_seconds": 30, **options}
        self.senders.append(Sender(writer, pairing or self.pairing(name), **options))
        return self.senders[-1]

    def until(self, condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline
            for sender in self.senders:
                sender.tick()
            time.sleep(0.01)

    def catch_up(self, sender):
        self.until(lambda: sender.status().connected and not sender.status().backlog_bytes)
        sender.tick()

    @staticmethod
    def frame(number, side=24):
        image = np.random.default_rng(number).integers(0, 256, (side, side), dtype=np.uint8)
        return replace(sdcam.encode(image, bits=8), metadata=sdcam.Metadata(sequence=number))

    def send(self, sender, numbers, side=24):
        for number in numbers:
            sender.write(encode_record(self.frame(number, side)))

    def received(self, name="garden"):
        """The sequence numbers on the host, after checking each frame byte for byte."""
        recording = sdcam.open(self.folder / "host" / name)
        numbers = []
        for frame in recording:
            numbers.append(frame.metadata.sequence)
            sent = self.frame(numbers[-1], frame.shape[0])
            assert b"".join(encode_record(frame).pieces()) == b"".join(encode_record(sent).pieces())
        assert not recording.gaps
        return numbers


@pytest.fixture
def network(tmp_path, monkeypatch):
    monkeypatch.setattr("sdcam.link.sender_connection.LONGEST_RETRY_SECONDS", 0.1)
    monkeypatch.setattr("sdcam.link.receiver_connection.SYNC_SECONDS", 0.02)
    network = Network(tmp_path)
    yield network
    network.cable.close()
    for sender in network.senders:
        sender.close()
    network.stop_host()
