"""A real sender and receiver, joined by a cable that the tests can cut."""

import os
import random
import shutil
import threading
from dataclasses import replace

import pytest
import zmq

import sdcam
from sdcam.link.messages import LONGEST_MESSAGE
from sdcam.link.receiver_connection import Inbox
from sdcam.recording import encode_record
from sdcam.recording.segments import StorageFull


def segments(sender):
    return sorted(sender.spool.folder.glob("*.sdc"))


def connected_camera(network, **options):
    sender = network.camera(**options)
    network.until(lambda: sender.status().connected)
    return sender


def test_frames_go_from_memory_while_the_link_keeps_up(network):
    network.start_host()
    sender = connected_camera(network)
    network.send(sender, range(100))
    sender.write(encode_record(sdcam.Drop(7, "queue full", 123)))
    network.send(sender, [100, 101], side=1100)  # Several pieces each.
    sender.close()
    assert sender.spool.written_frames == 0
    assert sender.synced_frames == sender.status().acknowledged_frames == 102
    assert network.received() == list(range(102))
    assert sdcam.open(network.folder / "host/garden").drops == [sdcam.Drop(7, "queue full", 123)]
    assert len(network.cable.carried) > 2 * 1100**2
    assert network.frame(5).packed_codes.tobytes()[:32] not in network.cable.carried


def test_a_host_that_is_absent_at_the_start_gets_everything_later(network):
    sender = network.camera(spool={"segment_bytes": 5000})
    network.send(sender, range(50))
    assert len(sdcam.open(sender.spool.folder)) == 50
    network.until(lambda: sender.status().problem)
    network.start_host()
    network.send(sender, range(50, 80))
    network.catch_up(sender)
    assert network.received() == list(range(80))
    assert not segments(sender)


def test_earlier_runs_are_sent_first_and_local_recordings_stay(network):
    for run in range(3):
        with network.camera() as sender:
            network.send(sender, range(10 * run, 10 * run + 10))
    local = sender.spool.folder / "000004_20200101T000000Z.sdc"
    with sdcam.create(local) as writer:
        writer.write(network.frame(999))
    network.start_host()
    sender = network.camera()
    network.send(sender, range(30, 40))
    network.catch_up(sender)
    assert network.received() == list(range(40))
    assert segments(sender) == [local]


def test_cuts_and_host_restarts_at_random_moments_lose_and_repeat_nothing(network):
    chance = random.Random(5)
    network.start_host()
    sender = network.camera(memory_bytes=6000, spool={"segment_bytes": 9000})
    sent = 0
    for _ in range(12):
        network.until(lambda: sender.status().connected)
        count = chance.randrange(1, 60)
        network.send(sender, range(sent, sent + count))
        sent += count
        network.cable.cut()
        network.until(lambda: not sender.status().connected)
        if chance.random() < 0.5:
            network.stop_host()
            network.start_host()
        network.cable.target = network.receiver.address
    network.catch_up(sender)
    assert network.received() == list(range(sent))


def test_a_silent_link_spills_to_disk_and_catches_up(network, monkeypatch):
    network.start_host()
    sender = connected_camera(network, memory_bytes=3000, spool={"sync_seconds": 0.01})
    network.cable.flowing.clear()
    network.send(sender, range(30))
    assert sender.spool.written_frames >= 26
    network.until(lambda: sender.synced_frames == 30)
    assert sender.status().acknowledged_frames == 0
    with monkeypatch.context() as patch:
        patch.setattr("sdcam.link.sender_connection.SILENCE_SECONDS", 0.1)
        network.until(lambda: "does not answer" in sender.status().problem)
    network.cable.flowing.set()
    network.catch_up(sender)
    assert network.received() == list(range(30))


def test_a_frame_crosses_a_link_of_4_kb_a_second_though_it_outlasts_the_silence_limit(
    network, monkeypatch
):
    monkeypatch.setattr("sdcam.link.sender_connection.SILENCE_SECONDS", 2.0)
    network.cable.bytes_a_second = 4000
    network.start_host()
    sender = connected_camera(network, drain_seconds=0)
    network.send(sender, [0], side=110)
    network.catch_up(sender)
    assert network.received() == [0]


def test_pieces_grow_on_a_fast_link(network, monkeypatch):
    sizes, hear = [], Inbox.hear
    monkeypatch.setattr(Inbox, "hear", lambda *call: sizes.append(len(call[2])) or hear(*call))
    network.start_host()
    sender = connected_camera(network)
    network.send(sender, [0], side=3000)
    network.catch_up(sender)
    assert network.received() == [0] and len(sizes) < 3000**2 / 16_000


def test_nothing_is_acknowledged_or_deleted_before_the_host_has_synced(network, monkeypatch):
    with network.camera() as sender:
        network.send(sender, range(5))
    asked, allowed, fdatasync = threading.Event(), threading.Event(), os.fdatasync

    def slow_on_the_host(descriptor):
        if threading.current_thread() is not threading.main_thread():
            asked.set()
            allowed.wait()
        fdatasync(descriptor)

    monkeypatch.setattr(os, "fdatasync", slow_on_the_host)
    network.start_host()
    sender = network.camera()
    backlog = sum(encode_record(network.frame(number)).nbytes for number in range(5))
    try:
        network.until(asked.is_set)
        rounds = iter(range(20))
        network.until(lambda: next(rounds, None) is None)
        assert segments(sender) and sender.status().backlog_bytes == backlog
    finally:
        allowed.set()
    network.catch_up(sender)
    assert not segments(sender)


def test_a_spool_that_was_acknowledged_but_not_deleted_is_not_stored_twice(network):
    with network.camera() as sender:
        network.send(sender, range(10))
    copy = shutil.copytree(sender.spool.folder, network.folder / "copy")
    for _ in range(2):
        network.start_host()
        with network.camera() as sender:
            network.catch_up(sender)
        network.stop_host()
        assert not segments(sender)
        shutil.copytree(copy, sender.spool.folder, dirs_exist_ok=True)
    assert network.received() == list(range(10))


def test_a_host_killed_within_a_record_gets_it_again(network):
    with network.camera() as sender:
        network.send(sender, range(10))
    copy = shutil.copytree(sender.spool.folder, network.folder / "copy")
    network.start_host()
    with network.camera() as sender:
        network.catch_up(sender)
    network.stop_host()
    (stored,) = (network.folder / "host/garden").iterdir()
    os.truncate(stored, stored.stat().st_size // 2)
    shutil.copytree(copy, sender.spool.folder, dirs_exist_ok=True)
    network.start_host()
    network.catch_up(network.camera())
    assert network.received() == list(range(10))


def test_one_host_takes_several_cameras(network):
    network.start_host()
    senders = {name: network.camera(name) for name in ("garden", "roof", "shed")}
    for number in range(60):
        network.send(list(senders.values())[number % 3], [number])
    for first, (name, sender) in enumerate(senders.items()):
        network.catch_up(sender)
        assert network.received(name) == list(range(first, 60, 3))


@pytest.mark.parametrize("wrong", ["secret_key", "host_key"])
def test_an_unknown_key_is_refused(network, wrong):
    network.start_host()
    stranger = replace(network.pairing("garden"), **{wrong: zmq.curve_keypair()[1].decode()})
    sender = network.camera(pairing=stranger)
    network.send(sender, range(3))
    expected = "refused this camera's key" if wrong == "secret_key" else "hung up"
    network.until(lambda: expected in sender.status().problem)
    assert not list((network.folder / "host").iterdir())
    assert len(sdcam.open(sender.spool.folder)) == 3


@pytest.mark.parametrize("fault", ["no encryption", "too long"])
def test_a_peer_that_breaks_the_rules_is_hung_up_on(network, fault):
    network.start_host()
    pairing = network.pairing("garden")
    with zmq.Context() as context, context.socket(zmq.DEALER) as peer:
        peer.linger, peer.reconnect_ivl = 0, -1
        if fault == "too long":
            peer.curve_secretkey = pairing.secret_key.encode()
            peer.curve_publickey = zmq.curve_public(pairing.secret_key.encode())
            peer.curve_serverkey = pairing.host_key.encode()
        with peer.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
            peer.connect(network.receiver.address.endpoint)
            if fault == "too long":
                peer.send(bytes(2 * LONGEST_MESSAGE))
            assert monitor.poll(30_000)
            peer.disable_monitor()
    assert not list((network.folder / "host").iterdir())


def test_a_full_host_leaves_frames_on_the_camera_until_there_is_room(network):
    network.start_host(quota_bytes=8000)
    sender = network.camera()
    network.send(sender, range(30))
    network.until(lambda: "disk is full" in sender.status().problem)
    kept = network.received()
    assert 0 < len(kept) < 30
    network.stop_host()
    network.start_host()
    network.catch_up(sender)
    assert network.received() == list(range(30))


def test_a_full_spool_refuses_frames_but_still_notes_drops(network):
    sender = network.camera(spool={"quota_bytes": 5000})
    with pytest.raises(StorageFull):
        network.send(sender, range(30))
    sender.write(encode_record(sdcam.Drop(1, "disk full")))
    network.start_host()
    network.catch_up(sender)
    assert network.received() == list(range(sender.written_frames))
    assert sdcam.open(network.folder / "host/garden").drops == [sdcam.Drop(1, "disk full")]


def test_frames_deleted_from_the_spool_are_counted_on_the_host(network):
    sender = network.camera(spool={"quota_bytes": 20_000, "delete_oldest": True})
    network.send(sender, range(100))
    network.start_host()
    network.catch_up(sender)
    (drop,) = sdcam.open(network.folder / "host/garden").drops
    assert network.received() == list(range(drop.count, 100))


def test_damage_in_the_spool_costs_only_the_damaged_frames(network):
    with network.camera() as sender:
        network.send(sender, range(10))
    (path,) = segments(sender)
    data = bytearray(path.read_bytes())
    for number in (4, 9):
        data[data.index(network.frame(number).packed_codes.tobytes())] ^= 1
    path.write_bytes(data)
    network.start_host()
    sender = network.camera()
    network.send(sender, [10])
    network.catch_up(sender)
    assert network.received() == [0, 1, 2, 3, 5, 6, 7, 8, 10]
    assert [drop.count for drop in sdcam.open(network.folder / "host/garden").drops] == [1, 1]
    assert not segments(sender)


def test_a_frame_that_no_host_would_take_is_refused_before_it_blocks_the_spool(
    network, monkeypatch
):
    monkeypatch.setattr("sdcam.link.sender.LONGEST_RECORD", 5000)
    sender = network.camera()
    with pytest.raises(sdcam.Error, match="too large to send"):
        network.send(sender, [0], side=100)
    assert not segments(sender)


def test_a_folder_may_be_moved_away_while_the_host_runs(network):
    network.start_host()
    sender = network.camera()
    network.send(sender, range(5))
    network.catch_up(sender)
    (network.folder / "host/garden").rename(network.folder / "host/yesterday")
    network.send(sender, range(5, 9))
    network.catch_up(sender)
    assert network.received("yesterday") == [0, 1, 2, 3, 4]
    assert network.received() == [5, 6, 7, 8]
