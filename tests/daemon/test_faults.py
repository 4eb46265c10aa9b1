"""Whatever fails, the log says so, and frames captured = frames stored + frames dropped."""

import contextlib
import errno
import logging
import os
import shutil
import threading
import time

import numpy as np
import pytest

from sdcam.cli.main import main
from sdcam.common.values import Address
from sdcam.link.keys import HostKeys
from sdcam.link.receiver import Receiver
from sdcam.sources.base import Lost
from tests import fake_pi
from tests.daemon.proxy import Proxy
from tests.daemon.rig import read, scene, sequences, size_of
from tools.command import Command, wait_for

CUT_S = float(os.environ.get("SDCAM_TEST_CUT_S", 1.5))
CAMERA = {"size": "64x48", "fps": 50, "buffers": 64}


def check_accounts(capture, folder=None):
    frames, drops = read(folder or capture.output)
    status = capture.status()
    assert (len(frames), drops) == (status["stored"], status["drops"])
    assert status["captured"] == len(frames) + sum(drops.values())
    assert sequences(frames) == sorted(set(sequences(frames)))
    assert main(["verify", str(folder or capture.output)]) == 0
    return frames, drops


def fill(folder):
    with contextlib.suppress(OSError), (folder / "filler").open("wb", buffering=0) as file:
        while True:
            file.write(bytes(4096))


def test_a_disk_that_fills_up(start, small_disk):
    capture = start(output=small_disk / "night", fps=100, size="320x240")
    capture.join()
    frames, drops = check_accounts(capture)
    assert "is full; free some space; stopped, having captured" in str(capture.error)
    assert len(frames) > 20 and drops["disk full"]


@pytest.mark.parametrize("segment_size", ["1kB", "1GB"])
def test_a_disk_that_another_program_fills(start, hand, disk, small_disk, segment_size):
    capture = start(hand, small_disk / "night", segment_size=segment_size)
    hand.give(3)
    capture.settle()
    disk.clear()
    hand.give(30)
    fill(small_disk)
    assert shutil.disk_usage(small_disk).free == 0
    disk.set()
    capture.join()
    assert check_accounts(capture)[1]["disk full"] > 25


def test_the_free_space_floor_holds(start, small_disk):
    capture = start(output=small_disk / "night", frames=500, size="128x96", min_free="600kB")
    capture.join()
    check_accounts(capture)
    assert "free-space floor" in str(capture.error)
    assert 600_000 <= shutil.disk_usage(small_disk).free < 800_000


@pytest.mark.parametrize(("code", "cause"), [(errno.ENOSPC, "full"), (errno.EIO, "failed")])
def test_a_write_that_fails(start, hand, monkeypatch, code, cause):
    write = os.pwritev

    def refuse_frames(descriptor, pieces, offset):
        if len(pieces) > 1:
            write(descriptor, pieces[:1], offset)
            raise OSError(code, os.strerror(code))
        return write(descriptor, pieces, offset)

    capture = start(hand)
    hand.give(3)
    capture.settle()
    monkeypatch.setattr(os, "pwritev", refuse_frames)
    hand.give()
    capture.join()
    assert check_accounts(capture)[1] == {f"disk {cause}": 1}
    assert os.strerror(code) in str(capture.error)


@pytest.mark.parametrize("linked", [False, True])
def test_a_sync_that_fails(start, hand, host, monkeypatch, linked):
    def refuse(_):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    capture = start(hand, sync_time="1s", send=host.pairing if linked else "none")
    hand.give(3)
    hand.put(Lost(1, "sensor"))
    monkeypatch.setattr(os, "fdatasync", refuse)
    capture.join()
    assert "cannot sync" in str(capture.error) and "stopped, having" in str(capture.error)


def test_restarts_on_a_full_quota_add_nothing(start):
    first = start(frames=100, size="64x48", quota="30kB")
    first.join()
    check_accounts(first)
    before = sorted(first.output.iterdir())
    again = start(frames=100, size="64x48", quota="30kB")
    again.join()
    assert "has reached its quota" in str(again.error)
    assert sorted(first.output.iterdir()) == before
    assert size_of(first.output) <= 30_000


@pytest.mark.parametrize("queue_size", ["80MB", "50kB"])
def test_a_disk_that_stalls_for_two_seconds(start, disk, caplog, queue_size):
    caplog.set_level(logging.INFO)
    capture = start(queue_size=queue_size, **CAMERA)
    capture.wait_until(lambda status: status["stored"])
    disk.clear()
    before = capture.status()["captured"]
    capture.wait_until(lambda status: status["captured"] >= before + 100)
    wait_for("the warning", lambda: "the disk is not answering" in caplog.text)
    assert not capture.status()["healthy"]
    disk.set()
    wait_for("the recovery", lambda: "back to normal" in caplog.text)
    capture.stop()
    _, drops = check_accounts(capture)
    assert ("queue full" in drops) == (queue_size == "50kB") == ("(queue full)" in caplog.text)


class Host:
    def __init__(self, folder):
        self.proxy = Proxy()
        self.pairing, self.recording = folder / "pairing.toml", folder / "host" / "garden"
        self._keys = HostKeys(folder / "keys")
        self._keys.pair("garden", Address("127.0.0.1", self.proxy.port), self.pairing)
        self._thread = None

    def start(self):
        self._receiver = Receiver(self.recording.parent, self._keys, Address("127.0.0.1", 0))
        self.proxy.target_port = self._receiver.address.port
        self._thread = threading.Thread(target=self._receiver.run)
        self._thread.start()

    def stop(self):
        if thread := self._thread:
            self._thread = None
            self._receiver.stop()
            thread.join()
            self._receiver.close()


@pytest.fixture
def host(tmp_path):
    host = Host(tmp_path)
    yield host
    host.stop()
    host.proxy.close()


def finish(capture, host):
    captured = capture.status()["captured"]
    capture.wait_until(lambda status: status["link_connected"] and status["synced"] > 0)
    wait_for("the spool to empty", lambda: not list(capture.output.glob("*.sdc")))
    capture.stop()
    host.stop()
    assert capture.error is None and capture.counts.captured >= captured
    return check_accounts(capture, host.recording)


def test_a_link_that_is_cut(start, host, caplog):
    host.start()
    capture = start(send=host.pairing, sync_time="1s", **CAMERA)
    capture.wait_until(lambda status: status["link_connected"] and status["synced"])
    host.proxy.cut()
    time.sleep(CUT_S)
    wait_for("the spill", lambda: list(capture.output.glob("*.sdc")))
    host.proxy.mend()
    _, drops = finish(capture, host)
    assert "disk full" not in drops and "queue full" not in drops
    assert "keeping frames on disk" in caplog.text


def test_a_host_that_is_absent_at_the_start(start, host, caplog):
    capture = start(send=host.pairing, **CAMERA)
    capture.wait_until(lambda status: status["stored"] > 10)
    status = capture.status()
    assert not status["link_connected"] and status["unsent_bytes"] > 10_000
    assert "the host is not taking frames" in status["problem"]
    assert "keeping frames on disk" in caplog.text
    host.start()
    assert sequences(finish(capture, host)[0])[:10] == list(range(10))


def test_a_full_spool_drops_frames_and_restarts_the_run_until_the_host_comes(start, hand, host):
    capture = start(hand, send=host.pairing, quota="20kB", scheme="temporal", window="100:400")
    hand.give(40)
    capture.settle()
    spooled = capture.status()["stored"]
    assert "full of unsent frames" in capture.status()["problem"]
    host.start()
    capture.wait_until(lambda status: status["link_connected"] and not status["unsent_bytes"])
    while capture.status()["stored"] < spooled + 3:
        hand.give()
        capture.settle()
    frames, drops = finish(capture, host)
    assert list(drops) == ["disk full"]
    assert [frame.run_position for frame in frames] == [*range(spooled), 0, 1, 2]
    error = sum(frame.values() - scene(frame.metadata.sequence) for frame in frames[spooled:])
    assert np.abs(error).max() <= frames[0].step / 2 + 1e-6


def test_files_are_sent_whole_before_the_command_ends(start, host):
    host.start()
    capture = start(send=host.pairing, frames=300, size="64x48")
    capture.join()
    assert (capture.error, list(capture.output.iterdir())) == (None, [])
    host.stop()
    assert sequences(check_accounts(capture, host.recording)[0]) == list(range(300))


def test_a_camera_that_falls_silent(tmp_path, monkeypatch):
    fake_pi.plug_in(monkeypatch, silent_after=[3])
    flags = ["--size", "640x480", "--fps", 10, "--exposure", "10ms", "--gain", 1, "--page", 0]
    night = tmp_path / "night"
    with Command(tmp_path / "log", "capture", "--source", "picamera2", "-o", night, *flags) as run:
        run.wait_for_output("the camera was silent for .*reopening")
        wait_for("more frames", lambda: (run.status() or {}).get("stored", 0) > 4)
        assert run.terminate() == 0
    frames, drops = read(night)
    assert drops["camera silent"] >= 20
    assert f"captured {len(frames) + sum(drops.values())} frames" in run.output
    assert frames[-1].metadata.sequence + 1 == len(frames) + sum(drops.values())
