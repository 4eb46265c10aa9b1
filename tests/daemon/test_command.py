import contextlib
import re
import signal
import socket
import time
from pathlib import Path

import numpy as np
import pytest

import sdcam
from sdcam.cli.main import main
from sdcam.daemon import health
from sdcam.sources.files import FileSource
from tests.daemon.rig import read, scene, sequences, size_of
from tools.command import Command, wait_for

SIM = ["capture", "--source", "sim", "--size", "64x48", "-o", "night"]


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("frames").mkdir()
    for number in range(12):
        np.save(f"frames/frame{number}.npy", scene(number))


def test_a_folder_is_played_once_in_natural_order(capsys):
    assert main(["capture", "--source", "frames", "-o", "night", "--window", "100:400"]) == 0
    assert "captured 12 frames: 12 stored" in capsys.readouterr().out
    for number, frame in zip(range(12), read("night")[0], strict=True):
        assert (frame.codes == sdcam.encode(scene(number), window=(100, 400)).codes).all()


def test_a_restart_carries_on_in_a_new_segment():
    assert main([*SIM, "--frames", "3"]) == 0
    (first,) = Path("night").iterdir()
    before = first.read_bytes()
    assert main([*SIM, "--frames", "2"]) == 0
    assert first.read_bytes() == before
    assert sequences(read("night")[0]) == [0, 1, 2, 0, 1]


def test_a_duration_ends_it():
    assert main([*SIM, "--duration", "1s", "--page", "off"]) == 0
    assert main(["verify", "night"]) == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--source missing.dng", "missing.dng does not exist"),
        ("--source picamera", "did you mean picamera2"),
        ("--source short.raw --size 64x48 --format SBGGR10_CSI2P", "short.raw"),
        ("--source frames --bits 1", "at least 2 bits"),
        ("--source frames --window 9:1", "reversed"),
        ("--source frames", "frame12.npy.*NaN"),
        ("--source frames --segment-size 2kB --picture-every 20", "frame12.npy.*NaN"),
        ("--source frames --fps 0", "--fps '0'"),
        ("--source frames --frames 0", "the nearest is 1"),
        ("--source sim --config missing.toml", "missing.toml"),
        ("--source sim --send missing.toml", "sdcam pair"),
        ("--source sim --picture-every 10 --picture-stack 25", "the nearest to 25 is 20"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(flags, message, capsys, caplog):
    Path("short.raw").write_bytes(bytes(1000))
    np.save("frames/frame12.npy", np.full((48, 64), np.nan))
    assert main(["capture", "-o", "new/night", *flags.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines() + caplog.messages
    assert re.search(message, line)
    assert not Path("new").exists()


def test_bad_input_leaves_an_earlier_recording_as_it_was():
    assert main([*SIM, "--frames", "3"]) == 0
    before = {path: path.read_bytes() for path in Path("night").iterdir()}
    Path("frames/frame12.npy").write_bytes(b"\x93NUMPY")
    assert main(["capture", "--source", "frames", "-o", "night"]) == 1
    assert {path: path.read_bytes() for path in Path("night").iterdir()} == before


def test_a_second_daemon_is_refused(start, hand, capsys):
    first = start(hand)
    assert main([*SIM, "--frames", "1"]) == 1
    assert "already writing" in capsys.readouterr().err
    hand.give(2)
    first.stop()
    assert len(read("night")[0]) == 2


@pytest.fixture
def systemd(monkeypatch):
    """Returns the messages that have come since it was last called."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as inbox:
        inbox.bind("")
        inbox.setblocking(False)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + inbox.getsockname()[1:].decode())
        monkeypatch.setenv("WATCHDOG_USEC", "200000")
        monkeypatch.delenv("WATCHDOG_PID", raising=False)

        def messages():
            found = []
            with contextlib.suppress(BlockingIOError):
                while True:
                    found.append(inbox.recv(4096).decode())
            return found

        yield messages


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_drains_and_closes(number):
    with Command(Path("log"), *SIM, "--fps", 100, "--sync-time", "1h", "--page", 0) as run:
        wait_for("frames", lambda: (run.status() or {}).get("captured", 0) > 5)
        run.process.send_signal(number)
        assert run.process.wait(60) == 0
    frames, drops = read("night")
    assert f"captured {len(frames) + sum(drops.values())} frames" in run.output
    assert main(["verify", "night"]) == 0


def test_it_is_ready_and_fed_before_a_slow_first_frame(start, hand, systemd):
    start(hand, fps=1 / 300)
    assert wait_for("readiness", systemd)[0] == "READY=1"
    for _ in range(2):
        wait_for("the watchdog", lambda: "WATCHDOG=1" in systemd())


def test_the_watchdog_starves_while_storage_hangs(start, disk, systemd, monkeypatch, caplog):
    monkeypatch.setattr(health, "SLOW_DISK_S", 0.1)
    monkeypatch.setattr(health, "HUNG_S", 0.3)
    disk.clear()
    start(fps=5, size="64x48")
    wait_for("the verdict", lambda: "capture hangs: the disk" in caplog.text)
    systemd()
    time.sleep(0.6)
    assert "WATCHDOG=1" not in systemd()
    disk.set()
    wait_for("the watchdog", lambda: "WATCHDOG=1" in systemd())


def test_a_burst_is_small_and_closer_to_the_scene_than_raw(burst):
    Path("burst").mkdir()
    for path in burst:
        Path("burst", path.name).symlink_to(path)
    assert main(["capture", "--source", "burst", "-o", "night", "--bits", "3"]) == 0
    raw = np.array([shot.image for shot in FileSource([Path("burst")])])
    assert 8 * size_of("night") / raw.size < 3.2
    error = sdcam.decode(read("night")[0][0]) - raw[1:].mean(axis=0)
    assert np.sqrt(np.mean(error**2)) < 1.1


def test_advice_names_flags_and_not_pythons_arguments(tmp_path, caplog):
    flags = ["--source", "sim", "--size", "320x240", "--frames", "1", "-o", str(tmp_path / "night")]
    assert main(["capture", *flags]) == 0
    assert "; --scheme spacetime ties it to the noise" in caplog.text
