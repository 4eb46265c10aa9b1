import os
import random
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import sdcam
from sdcam.recording import encode_record
from sdcam.recording.segments import SegmentWriter
from sdcam.recording.summary import summarise
from sdcam.recording.writer import create_records
from tests.recording.samples import frame, numbers, write


def night(folder, count, segment_bytes):
    with SegmentWriter(folder, segment_bytes=segment_bytes) as writer:
        for number in range(count):
            writer.write(encode_record(frame(number)))
    return folder


def test_indices_and_slices_cross_segments_from_any_thread(tmp_path, monkeypatch):
    monkeypatch.setattr("sdcam.recording.index.FEWEST_FRAMES_APART", 2)
    monkeypatch.setattr("sdcam.recording.index.MOST_MARKS", 4)
    with sdcam.open(str(night(tmp_path / "night", 200, 6000))) as recording:
        assert len(recording) == 200 and numbers(recording) == list(range(200))
        indices = random.Random(0).sample(range(-200, 200), 400)
        with ThreadPoolExecutor(3) as pool:
            assert numbers(pool.map(recording.__getitem__, indices)) == [i % 200 for i in indices]
        assert numbers(recording[190:20:-7][1:]) == list(range(200))[190:20:-7][1:]
        assert numbers([recording[np.int64(3)], recording[5:][-1]]) == [3, 199]
        assert len(recording[150:999]) == 50
        for outside in (200, -201):
            with pytest.raises(IndexError) as raised:
                recording[outside]
            assert isinstance(raised.value, sdcam.Error)


def test_files_are_in_natural_order_and_strays_are_ignored(tmp_path):
    for name, number in {"clip10.sdc": 2, "clip9.SDC": 1, ".partial.sdc": 7, "a é.sdc": 0}.items():
        write(tmp_path / name, [frame(number)])
    (tmp_path / "notes.txt").write_text("clear sky")
    (tmp_path / "folder.sdc").mkdir()
    assert numbers(sdcam.open(tmp_path)) == [0, 1, 2]


def test_files_joined_with_cat_are_one_recording(tmp_path):
    segments = sorted(night(tmp_path / "night", 30, 900).iterdir())
    (tmp_path / "all.sdc").write_bytes(b"".join(path.read_bytes() for path in segments))
    recording = sdcam.open(tmp_path / "all.sdc")
    assert len(recording) == 30 and numbers(recording[::-1]) == list(range(30))[::-1]
    assert not recording.gaps


def test_times_select_frames_even_if_the_clock_jumps(tmp_path):
    times = [100, 110, 120, 5, None, 115, 130]
    items = [frame(number, timestamp_ns=time) for number, time in enumerate(times)]
    recording = sdcam.open(write(tmp_path / "a.sdc", [sdcam.Drop(4, "x"), *items]))
    assert list(recording.select(110, 130)) == [1, 2, 5]
    assert list(recording.select(end_ns=110)) == [0, 3]
    assert list(recording.select(131)) == []
    assert recording.select() == range(7)


def test_a_recording_can_be_read_while_it_is_written(tmp_path):
    with SegmentWriter(tmp_path) as writer:
        for number in range(5):
            writer.write(encode_record(frame(number)))
        with writer.segments[-1].path.open("ab") as file:
            file.write(b"".join(encode_record(frame(5)).pieces())[:20])  # A write in progress.
        recording = sdcam.open(tmp_path)
        assert numbers(recording) == list(range(5)) and not recording.gaps
        assert summarise(recording).growing
        writer.write(encode_record(frame(5)))
    assert len(recording) == 5 and len(list(recording)) == 5 and not recording.gaps
    assert len(sdcam.open(tmp_path)) == 6


def test_missing_and_vanishing_segments_are_gaps(tmp_path):
    segments = sorted(night(tmp_path, 5, 1).iterdir())
    segments[1].unlink()
    recording = sdcam.open(tmp_path)
    assert len(recording) == 4
    segments[3].unlink()
    assert numbers(recording) == [0, 2, 4]
    assert [gap.path for gap in recording.gaps] == [segments[2], segments[3]]
    with pytest.raises(sdcam.DamagedFrameError, match="deleted"):
        recording[2]


def test_many_segments_take_one_descriptor(tmp_path):
    recording = sdcam.open(night(tmp_path, 40, 1))

    def open_segments():
        return sum(path.resolve().parent == tmp_path for path in Path("/proc/self/fd").iterdir())

    assert max(open_segments() for _ in recording) == 1
    assert len(list(recording[:])) == 40 and open_segments() == 0


def repeated(path, record, count):
    with create_records(path, overwrite=False) as appender:
        for _ in range(count):
            appender.append(record)
    return path


def test_counting_and_seeking_read_no_payloads(tmp_path, monkeypatch):
    record = encode_record(frame(0, (600, 600)))
    path, sizes, pread = repeated(tmp_path / "a.sdc", record, 50), [], os.pread
    monkeypatch.setattr(os, "pread", lambda *call: sizes.append(call[1]) or pread(*call))
    recording = sdcam.open(path)
    assert len(recording) == summarise(recording).frames == 50 and recording[-1].nbytes
    assert sum(sizes) < 2 * record.nbytes


def test_memory_does_not_grow_with_the_frames(tmp_path, monkeypatch):
    monkeypatch.setattr("sdcam.recording.summary.CHUNK_FRAMES", 200)
    monkeypatch.setattr("sdcam.recording.index.MOST_MARKS", 8)
    peaks = []
    for count in (1500, 4500):
        recording = sdcam.open(repeated(tmp_path / f"{count}.sdc", encode_record(frame(0)), count))
        tracemalloc.start()
        assert recording[-1].nbytes and summarise(recording).frames == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 20_000


def test_what_is_not_a_recording_is_named(tmp_path):
    (tmp_path / "photo.png").write_bytes(b"\x89PNG" + bytes(500))
    (tmp_path / "host/garden").mkdir(parents=True)
    (tmp_path / "empty").mkdir()
    os.mkfifo(tmp_path / "pipe")
    write(tmp_path / "host/garden/a.sdc", [])
    causes = {
        "absent": "does not exist",
        "photo.png": "not an sdcam recording",
        "pipe": "not an sdcam recording",
        "empty": "no .sdc files",
        "host": "did you mean .*garden",
    }
    for name, cause in causes.items():
        with pytest.raises(sdcam.Error, match=cause):
            sdcam.open(tmp_path / name)


def test_a_file_appears_whole_and_is_replaced_only_on_request(tmp_path):
    path = tmp_path / "a.sdc"
    with sdcam.create(path) as writer:
        writer.write(frame(1))
        assert not path.exists()
    with pytest.raises(sdcam.Error, match="closed"):
        writer.write(frame(2))
    with pytest.raises(sdcam.Error, match="already exists"):
        write(path, [frame(2)])
    with pytest.raises(KeyError), sdcam.create(path, overwrite=True):
        raise KeyError
    assert numbers(sdcam.open(path)) == [1]
    with sdcam.create(path, overwrite=True):
        pass
    assert len(sdcam.open(path)) == 0 and list(tmp_path.iterdir()) == [path]
