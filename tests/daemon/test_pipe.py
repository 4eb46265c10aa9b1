"""`capture` from standard input and from a FIFO."""

import os
import shutil
import subprocess
import sys
import threading
import time
from contextlib import suppress

import numpy as np
import pytest

import sdcam
from sdcam.cli.main import main
from sdcam.sources import schedule
from tests.daemon.rig import read, scene, sequences
from tools.command import wait_for

GREY = {"size": "64x48", "format": "R12"}


@pytest.fixture
def fifo(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    return tmp_path / "fifo"


@pytest.fixture
def piped(tmp_path, monkeypatch):
    """Runs `capture --source -` on these bytes."""

    def write(descriptor, data):
        with suppress(BrokenPipeError), os.fdopen(descriptor, "wb") as pipe:
            pipe.write(data)

    def run(data, flags):
        reading, writing = os.pipe()
        threading.Thread(target=write, args=(writing, data)).start()
        command = ["capture", "--source", "-", "-o", str(tmp_path / "night"), "--min-free", "0"]
        with os.fdopen(reading) as stdin:
            monkeypatch.setattr(sys, "stdin", stdin)
            return main([*command, "--page", "off", *flags.split()])

    return run


def frames(count):
    return b"".join(scene(number).tobytes() for number in range(count))


def test_frames_are_exact_and_timed_at_the_stated_rate(piped, tmp_path):
    flags = "--size 64x48 --format R12 --step 1 --fps 0.5 --black-level 64 --roi 8,4,32,16"
    assert piped(frames(30), f"{flags} --queue-size 1kB") == 0
    stored, drops = read(tmp_path / "night")
    assert (sequences(stored), drops) == (list(range(30)), {})
    for number, frame in enumerate(stored):
        np.testing.assert_array_equal(frame.values(), scene(number)[4:20, 8:40])
    assert list(sdcam.open(tmp_path / "night").table()["seconds"]) == list(range(0, 60, 2))
    assert stored[0].metadata.black_levels == (64,) * 4


def test_intervals_and_deep_frames_follow_the_stated_rate(piped, tmp_path):
    flags = "--size 64x48 --format R12 --step auto --fps 10 --interval 1s --coadd 4 --frames 25"
    assert piped(frames(40), flags) == 0
    stored, _ = read(tmp_path / "night")
    assert (sequences(stored), {frame.metadata.coadded for frame in stored}) == ([0, 10, 20], {4})


def test_a_usb_cameras_yuyv_gives_its_brightness(piped, tmp_path):
    pairs = np.random.default_rng(0).integers(0, 256, (48, 64, 2), np.uint8)
    assert piped(pairs.tobytes(), "--size 64x48 --format YUYV --step 1") == 0
    np.testing.assert_array_equal(sdcam.open(tmp_path / "night")[0].values(), pairs[..., 0])


def test_a_torn_last_frame_is_reported_and_the_rest_are_kept(piped, tmp_path, capsys):
    assert piped(frames(4)[:-100], "--size 64x48 --format R12") == 1
    assert "ended within a frame" in capsys.readouterr().err
    stored, drops = read(tmp_path / "night")
    assert (len(stored), drops) == (3, {"cut short in the pipe": 1})


def padded():
    rows = np.zeros((3 * 48, 64), np.uint16)
    rows[:, :56] = np.linspace(100, 4000, 56)
    return rows.tobytes()


@pytest.mark.parametrize(
    ("data", "flags", "message"),
    [
        (b"", "--size 64x48 --format R12", "ended without a frame"),
        (b"x", "", "--size"),
        (padded(), "--size 56x48 --format R12", "pass --stride 128"),
        (padded(), "--size 64x48 --format R10", "do not fit the 10 bits"),
    ],
    ids=["empty", "undescribed", "padded", "deeper"],
)
def test_a_wrong_description_is_refused(piped, tmp_path, capsys, data, flags, message):
    assert piped(data, flags) != 0
    assert message in capsys.readouterr().err
    assert not list(tmp_path.glob("night/*.sdc"))


def test_a_fifo_is_awaited_and_its_frames_are_timed_as_they_come(start, fifo):
    capture = start(source=fifo, **GREY)
    with fifo.open("wb", buffering=0) as pipe:
        times = []
        for number in range(3):
            times.append(time.time_ns())
            pipe.write(scene(number).tobytes())
            capture.wait_until(lambda status, due=number + 1: status["stored"] == due)
        pipe.write(bytes(10))
        capture.stop()
    assert capture.error is None
    stamps = [frame.metadata.timestamp_ns for frame in read(capture.output)[0]]
    assert times[0] < stamps[0] < times[1] < stamps[1] < times[2] < stamps[2]


def test_a_fifo_without_a_writer_can_be_stopped(start, fifo):
    capture = start(source=fifo, duration="50ms", **GREY)
    capture.join()
    assert (capture.error, capture.counts.captured) == (None, 0)


def test_outside_the_schedule_frames_are_discarded_and_not_held_back(start, fifo, monkeypatch):
    night = threading.Event()
    monkeypatch.setattr(schedule.Hours, "is_on", lambda *_: night.is_set())
    monkeypatch.setattr(schedule, "describe_wait", lambda *_: "waiting")
    monkeypatch.setattr(schedule, "CHECK_S", 0.01)
    capture = start(source=fifo, schedule="21:00-05:00", step=1, **GREY)
    with fifo.open("wb") as pipe:
        pipe.write(bytes(400 * scene(0).nbytes))  # More than the pipe holds.
        night.set()
        wait_for("a frame", lambda: pipe.write(frames(1)) and capture.status()["stored"])
    capture.join()
    assert capture.error is None
    assert sequences(read(capture.output)[0])[0] > 200


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_ffmpeg_pipes_a_film_and_its_meteor_is_kept(tmp_path, monkeypatch):
    film = np.random.default_rng(0).normal(40, 3, (200, 120, 160))
    for number in range(120, 132):
        x = 20 + 8 * (number - 120)
        film[number, 50 + x // 8 : 52 + x // 8, x : x + 8] += 120
    raw = ["-f", "rawvideo", "-pix_fmt", "gray"]
    write = ["ffmpeg", "-v", "error", *raw, "-s", "160x120", "-i", "-", "-c:v", "ffv1", "film.mkv"]
    subprocess.run(write, input=film.astype(np.uint8).tobytes(), cwd=tmp_path, check=True)
    play = ["ffmpeg", "-v", "error", "-nostdin", "-i", tmp_path / "film.mkv", *raw, "-"]
    flags = "--source - --size 160x120 --format R8 --fps 25 --step 1 --trigger --page off"
    with subprocess.Popen(play, stdout=subprocess.PIPE) as ffmpeg:
        monkeypatch.setattr(sys, "stdin", ffmpeg.stdout)
        assert main(["capture", *flags.split(), "-o", str(tmp_path / "night")]) == 0
    kept, _ = read(tmp_path / "night")
    assert set(range(100, 150)) <= set(sequences(kept)) <= set(range(85, 170))
    for frame in kept:
        np.testing.assert_array_equal(
            frame.values(), film[frame.metadata.sequence].astype(np.uint8)
        )
