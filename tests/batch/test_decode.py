import errno
import time
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest

import sdcam
from sdcam.common import progress, workers
from sdcam.export import PICTURE_SUFFIXES, SEQUENCE_SUFFIXES, Picture, develop
from sdcam.recording.walk import RecordFile


def decoded(frames, method="fast"):
    return np.stack([sdcam.decode(frame, method) for frame in frames])


def visible():
    return sorted(path.name for path in Path().iterdir() if path.name != "night.sdc")


@pytest.fixture
def two_hours_east(monkeypatch):
    monkeypatch.setenv("TZ", "EAST-2")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize("method", ["fast", "exact"])
def test_an_array_holds_every_decoded_frame(record, run, method):
    _, frames = record(count=3)
    run(f"decode night.sdc -o out.npy --method {method}")
    assert np.load("out.npy").dtype == np.float32
    np.testing.assert_array_equal(np.load("out.npy"), decoded(frames, method))
    run("decode night.sdc -o out.npy", fails="--force")
    run("decode night.sdc -o out.npy --force --frame 0")
    assert np.load("out.npy").shape == (1, 24, 32)


def test_one_frame_goes_to_exactly_the_name_given(record, run):
    _, (frame,) = record(count=1)
    run("decode night.sdc -o out.png")
    run("decode night.sdc -o 100%dark.png")
    assert visible() == ["100%dark.png", "out.png"]
    expected = develop(Picture.of(frame, sdcam.decode(frame)), dtype=np.uint16)
    np.testing.assert_array_equal(cv2.imread("out.png", cv2.IMREAD_UNCHANGED)[..., ::-1], expected)


@pytest.mark.parametrize("suffix", PICTURE_SUFFIXES)
def test_every_format_is_written(record, run, suffix):
    record(count=3)
    run(f"decode night.sdc -o out{suffix.upper()}")
    numbers = [""] if suffix in SEQUENCE_SUFFIXES else ["_000000", "_000001", "_000002"]
    files = sorted(Path().glob("out*"))
    assert [file.name for file in files] == [f"out{n}{suffix.upper()}" for n in numbers]
    assert all(file.stat().st_size > 100 for file in files)


@pytest.mark.usefixtures("two_hours_east")
@pytest.mark.parametrize(
    ("flags", "numbers"),
    [
        ("--frames 2:5", [2, 3, 4]),
        ("--frames=-2:", [8, 9]),
        ("--frames -3:-1", [7, 8]),
        ("--frames 1::4", [1, 5, 9]),
        ("--frames 8:99", [8, 9]),
        ("--frame -1", [9]),
        ("--from 90 --to 4m", [2, 3]),
        ("--from 0h7m30s", [8, 9]),
        ("--from 23:00 --to 0:02", [0, 1]),
        ("--from 00:07 --to 06:00", [7, 8, 9]),
        ("--from 2025-08-13T00:08", [8, 9]),
        ("--to 2025-08-12T22:02Z", [0, 1]),
        ("--frames 1::3 --from 2m --to 8m", [4, 7]),
    ],
)
def test_ranges_choose_frames(record, run, flags, numbers):
    _, frames = record()
    run(f"decode night.sdc -o out.npy {flags}")
    np.testing.assert_array_equal(np.load("out.npy"), decoded(frames)[numbers])


def test_a_range_of_dates_follows_a_clock_that_jumps_back(record, run):
    def jump(number, image, metadata):
        back = 5 * 60 * 10**9 * (number >= 5)
        return image, replace(metadata, timestamp_ns=metadata.timestamp_ns - back)

    _, frames = record(change=jump)
    done = run("decode night.sdc -o out.npy --from 2025-08-12T22:01Z --to 2025-08-12T22:03Z")
    assert "the clock jumps at frame 5" in done.log
    np.testing.assert_array_equal(np.load("out.npy"), decoded(frames)[[1, 2, 6, 7]])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--frames 5", "--frame 5"),
        ("--frames a:b", "START:STOP"),
        ("--frames ::0", "step"),
        ("--frames 7:3", "0 to 9"),
        ("--frames 3:3", "ends before its STOP"),
        ("--frame 10", "no frame was chosen"),
        ("--frame -11", "0 to 9"),
        ("--from dusk", "cannot read the time"),
        ("--from 25:00", "cannot read the time"),
        ("--from 2h", "runs from"),
        ("-o out.gif", ".png"),
        ("-o .", "is a folder"),
        ("-o nowhere/out.png", "does not exist"),
    ],
)
def test_bad_requests_are_named_and_leave_nothing(record, run, flags, cause):
    record()
    run(f"decode night.sdc -o out.png {flags}", fails=cause)
    assert visible() == []


def test_frames_without_times_refuse_a_time_range(record, run):
    record(change=lambda _, image, metadata: (image, replace(metadata, timestamp_ns=None)))
    run("decode night.sdc -o out.npy --to 1m", fails="have no times")


def test_a_seek_reads_only_the_payloads_asked_for(record, run, monkeypatch):
    Path("night").mkdir()
    frames = [frame for part in range(3) for frame in record(f"night/{part}.sdc", seed=part)[1]]
    read, payload = [], RecordFile.payload
    monkeypatch.setattr(RecordFile, "payload", lambda *args: read.append(1) or payload(*args))
    run("decode night -o out.npy --frames 8:25:8")
    assert len(read) == 1 + 3  # The first is looked at once more.
    np.testing.assert_array_equal(np.load("out.npy"), decoded(frames[8:25:8]))


@pytest.mark.parametrize("header", [False, True])
def test_damage_is_reported_and_passed_over(record, run, damage, header):
    _, frames = record()
    damage(frames[0], header=header)
    damage(frames[4], header=header)
    assert "2 of the 10 frames" in run("decode night.sdc -o out.npy").log
    np.testing.assert_array_equal(np.load("out.npy"), decoded(frames[1:4] + frames[5:]))
    assert "1 of the 3 frames" in run("decode night.sdc -o %d.npy --frames 4:7").log
    np.testing.assert_array_equal(np.load("5.npy"), sdcam.decode(frames[5]))
    assert not Path("4.npy").exists()
    run("decode night.sdc -o lost.png --frame 4", fails="sdcam verify")


def test_a_cut_file_is_reported(record, run):
    record()
    Path("night.sdc").write_bytes(Path("night.sdc").read_bytes()[:-100])
    assert "ends early" in run("decode night.sdc -o out.npy").log
    assert len(np.load("out.npy")) == 9


def test_frames_that_change_shape_need_a_file_each_or_a_range(record, run):
    record(change=lambda number, image, metadata: (image[: 24 - number // 6 * 8], metadata))
    run("decode night.sdc -o out.npy", fails="--frames 0:6")
    run("stack night.sdc -o out.npy", fails="32x16 BGGR at frame 6")
    assert visible() == []
    run("decode night.sdc -o out.npy --frames 6:")
    run("decode night.sdc -o f%02d.npy")
    assert [np.load(name).shape for name in ("f05.npy", "f06.npy")] == [(24, 32), (16, 32)]


def test_threads_and_processes_give_the_same_files(record, run, monkeypatch):
    record(count=300, scheme="temporal")
    monkeypatch.setattr(workers, "usable_cores", lambda: 2)
    for name, flags, worth in [
        ("one", "--threads 1", 1),
        ("threads", "", 999),
        ("processes", "", 1),
    ]:
        monkeypatch.setattr(workers, "_WORTH_PROCESSES", worth)
        run(f"decode night.sdc -o {name}.npy {flags}")
        run(f"stack night.sdc -o {name}.fits --every 70 {flags}")
    for suffix in (".npy", ".fits"):
        assert len({path.read_bytes() for path in Path().glob(f"*{suffix}")}) == 1


def test_progress_is_shown_on_a_terminal_only(capsys, monkeypatch):

    monkeypatch.setattr(progress, "_DELAY_S", 0)
    for terminal in (False, True):
        monkeypatch.setattr("sys.stderr.isatty", lambda terminal=terminal: terminal)
        with progress.progress(10, done=4) as advance:
            advance(1)
        assert ("4/10 [00:00<" in capsys.readouterr().err) == terminal


def test_a_full_disk_names_the_file_that_was_asked_for(record, run, monkeypatch):
    def full(path, _):
        raise OSError(errno.ENOSPC, "No space left on device", str(path))

    record(count=2)
    monkeypatch.setattr(Path, "write_bytes", full)
    run("decode night.sdc -o f.png --threads 1", fails="error: f_000000.png: No space left")
    assert visible() == []


def test_a_width_without_its_zero_pads_as_in_ffmpeg(record, run):
    record(count=2)
    run("decode night.sdc -o f%3d.npy")
    assert sorted(Path().glob("f*")) == [Path("f000.npy"), Path("f001.npy")]
