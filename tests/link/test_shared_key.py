"""Two cameras with one key, as from a copied card."""

import pytest

from sdcam.link import identity
from sdcam.link.keys import load_pairing
from sdcam.link.messages import HELLO, PING, WELCOME, Message
from sdcam.link.receiver_connection import Inbox
from sdcam.link.sender_connection import Upload
from sdcam.recording.records import Origin
from sdcam.recording.segments import SegmentWriter


def as_in_earlier_releases(monkeypatch):
    """Those say nothing of themselves, and answer no question."""
    hear = Upload.hear
    monkeypatch.setattr(
        identity.Caller, "hello", lambda self: Message(HELLO, Origin(self.stream, 0, 0)).pack()
    )
    monkeypatch.setattr(Upload, "hear", lambda self, raw: raw[1] == PING or hear(self, raw))


def is_refused(sender):
    return "two cameras have the same key" in sender.status().problem


@pytest.mark.parametrize("old", [False, True])
def test_the_second_camera_keeps_its_frames_until_it_has_a_name(network, caplog, monkeypatch, old):
    if old:
        as_in_earlier_releases(monkeypatch)
    network.start_host()
    first, numbers = network.camera(), iter(range(10_000))
    network.catch_up(first)
    second = network.camera("copy", pairing=network.pairing("garden"))
    network.send(second, range(500, 510))
    network.until(lambda: network.send(first, [next(numbers)]) or is_refused(second))
    assert first.status().connected and "refusing a second camera" in caplog.text
    first.close()
    second.close()

    network.stop_host()
    network.start_host()
    second = network.camera("copy", pairing=network.pairing("garden"))
    network.send(second, range(510, 520))
    network.until(lambda: is_refused(second))
    second.close()
    first = network.camera()
    network.send(first, [last := next(numbers)])
    network.catch_up(first)
    network.catch_up(network.camera("copy"))
    assert network.received() == list(range(last + 1))
    assert network.received("copy") == list(range(500, 520))


def test_another_pi_is_refused_even_alone_until_it_is_paired_again(network, monkeypatch):
    serial = network.folder / "serial"
    monkeypatch.setattr(identity, "SERIAL_NUMBER", serial)
    serial.write_bytes(b"10000000aa\0")
    network.start_host()
    with network.camera() as first:
        network.send(first, range(3))
        network.catch_up(first)
    serial.write_bytes(b"10000000bb\0")
    with network.camera() as second:
        network.send(second, range(3, 6))
        network.until(lambda: is_refused(second))
    assert network.received() == [0, 1, 2]
    key = network.folder / "garden.key"
    network.keys.pair("garden", network.cable.address, key, overwrite=True)
    network.catch_up(network.camera(pairing=load_pairing(key)))
    assert network.received() == list(range(6))


def test_the_late_hello_of_a_dead_run_is_not_held_against_its_camera(tmp_path):
    """The dead run asked for the earlier stream 5, which the live one has yet to send."""
    with SegmentWriter(tmp_path) as writer:
        inbox = Inbox("garden", writer)
        assert inbox.hear(b"live", identity.Caller(4, 8).hello())[1] == WELCOME
        assert inbox.hear(b"dead", identity.Caller(5, 7).hello()) is None
        connection, question = inbox.tick()
        inbox.hear(connection, question)
        assert inbox.tick()[0] == b"dead"
        inbox.hung_up(b"dead")
        assert inbox.tick()[0] == b"live"
        assert inbox.hear(b"live", identity.Caller(5, 8).hello())[1] == WELCOME


def test_a_camera_that_lost_its_power_is_not_taken_for_a_rival(network, monkeypatch):
    monkeypatch.setattr("sdcam.link.receiver_connection.GONE_SECONDS", 0.2)
    monkeypatch.setattr("sdcam.link.receiver.TICK_MS", 5)
    network.start_host()
    first = network.camera()
    network.catch_up(first)
    # Its connection stays open, and silent.
    monkeypatch.setattr("sdcam.link.sender_connection.PING_SECONDS", 3)
    silent, next_message = first._outbox, Upload.next_message
    monkeypatch.setattr(
        Upload, "next_message", lambda self: None if self._outbox is silent else next_message(self)
    )
    second = network.camera("again", pairing=network.pairing("garden"))
    network.send(second, range(3))
    network.catch_up(second)
    assert network.received() == [0, 1, 2]
