import errno
import os
import time
from types import SimpleNamespace

import pytest

import sdcam
from sdcam.recording import encode_record
from sdcam.recording.segments import DISK_RESERVE, SegmentWriter, StorageFull
from sdcam.recording.summary import summarise
from sdcam.recording.verify import verify
from tests.recording.samples import frame, frame_entries, numbers, overwrite


def fill(writer, frames):
    for number in frames:
        writer.write(encode_record(frame(number, (40, 40))))


def stored_bytes(folder):
    return sum(path.stat().st_size for path in folder.glob("*.sdc"))


def whole(folder):
    recording = sdcam.open(folder)
    assert not verify(recording).gaps
    return numbers(recording)


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=1000.0)
    monkeypatch.setattr(
        "sdcam.recording.segments.time", SimpleNamespace(monotonic=lambda: clock.now)
    )
    return clock


def test_segments_rotate_by_size_and_by_time(tmp_path, clock):
    with SegmentWriter(tmp_path, segment_bytes=3000, segment_seconds=60) as writer:
        fill(writer, range(9))
        clock.now += 61
        writer.tick()
        assert not summarise(sdcam.open(tmp_path)).growing
        fill(writer, [9])
    assert [len(sdcam.open(path)) for path in sorted(tmp_path.iterdir())] == [4, 4, 1, 1]
    assert writer.stored_bytes == stored_bytes(tmp_path) and whole(tmp_path) == list(range(10))


def test_data_and_names_are_synced_on_a_timer(tmp_path, clock, monkeypatch):
    with SegmentWriter(tmp_path, sync_seconds=2) as writer:
        synced = []
        monkeypatch.setattr(os, "fdatasync", lambda _: synced.append("data"))
        monkeypatch.setattr(os, "fsync", lambda _: synced.append("name"))
        fill(writer, range(3))
        clock.now += 1.9
        writer.tick()
        assert (writer.synced_frames, synced) == (0, [])
        clock.now += 0.2
        writer.tick()
        clock.now += 9
        writer.tick()
        assert (writer.synced_frames, synced) == (3, ["data", "name"])


def test_the_order_survives_restarts_and_a_clock_that_goes_back(tmp_path, monkeypatch):
    gmtime = time.gmtime
    for run, seconds in enumerate([2e9, 0, 1e9]):
        monkeypatch.setattr(time, "gmtime", lambda seconds=seconds: gmtime(seconds))
        with SegmentWriter(tmp_path) as writer:
            fill(writer, [run])
    assert whole(tmp_path) == [0, 1, 2]


def test_a_second_writer_is_refused(tmp_path):
    with SegmentWriter(tmp_path), pytest.raises(sdcam.Error, match="already writing"):
        SegmentWriter(tmp_path)
    SegmentWriter(tmp_path).close()
    (tmp_path / "file").touch()
    with pytest.raises(sdcam.Error, match="is a file"):
        SegmentWriter(tmp_path / "file")


@pytest.mark.parametrize("kept", [0, 20, 36, 50, 706, 1000, 1376, 1400])
def test_a_restart_closes_the_segment_of_a_killed_writer(tmp_path, kept):
    with SegmentWriter(tmp_path) as writer:
        fill(writer, range(2))
    (path,) = tmp_path.iterdir()
    before = [entry.frame for entry in frame_entries(path) if entry.end <= kept]
    os.truncate(path, kept)
    with SegmentWriter(tmp_path) as writer:
        fill(writer, [7])
    assert whole(tmp_path) == [*before, 7]
    assert summarise(sdcam.open(tmp_path)).interruptions == 1


def test_a_restart_removes_only_what_a_power_cut_left_unwritten(tmp_path):
    with SegmentWriter(tmp_path) as writer:
        fill(writer, range(5))
    (path,) = tmp_path.iterdir()
    entries = frame_entries(path)
    overwrite(path, entries[1].end - 9, bytes(9))
    overwrite(path, entries[4].end - 99, bytes(5000))
    SegmentWriter(tmp_path).close()
    recording = sdcam.open(tmp_path)
    assert len(recording) == 4 and numbers(recording) == [0, 2, 3]


def test_the_quota_stops_frames_but_not_the_note_of_their_loss(tmp_path):
    with SegmentWriter(tmp_path, quota_bytes=10_000, segment_bytes=3000) as writer:
        with pytest.raises(StorageFull, match="quota"):
            fill(writer, range(99))
        writer.write(encode_record(sdcam.Drop(5, "disk full")))
    assert 8000 < stored_bytes(tmp_path) <= 10_000
    assert whole(tmp_path) == list(range(writer.written_frames))
    assert sdcam.open(tmp_path).drops == [sdcam.Drop(5, "disk full")]
    with SegmentWriter(tmp_path, quota_bytes=10_000) as writer:
        with pytest.raises(StorageFull):
            fill(writer, [0])
        min(tmp_path.iterdir()).unlink()
        fill(writer, [0])


def test_the_oldest_segments_make_room_if_asked(tmp_path):
    (keepsake := tmp_path / "keep.txt").write_text("mine")
    with SegmentWriter(tmp_path, quota_bytes=20_000, delete_oldest=True) as writer:
        for number in range(100):
            fill(writer, [number])
            assert stored_bytes(tmp_path) <= 20_000
        with pytest.raises(StorageFull):
            writer.write(encode_record(frame(0, (300, 300))))
    kept = whole(tmp_path)
    assert len(kept) > 20 and kept == list(range(100 - len(kept), 100)) and keepsake.exists()


@pytest.mark.parametrize("delete_oldest", [False, True])
def test_the_free_space_floor_holds(tmp_path, monkeypatch, delete_oldest):
    def disk(_):
        return SimpleNamespace(f_bavail=1_080_000 - stored_bytes(tmp_path), f_frsize=1, f_flag=0)

    monkeypatch.setattr(os, "statvfs", disk)
    options = {"min_free_bytes": 1_000_000, "segment_bytes": 3000, "delete_oldest": delete_oldest}
    with SegmentWriter(tmp_path, **options) as writer:
        if delete_oldest:
            fill(writer, range(60))
        else:
            with pytest.raises(StorageFull, match="floor"):
                fill(writer, range(60))
    assert stored_bytes(tmp_path) < 80_000 and (whole(tmp_path)[0] > 0) == delete_oldest


def test_a_disk_that_frees_space_late_does_not_cost_the_whole_recording(tmp_path, monkeypatch):
    with SegmentWriter(tmp_path, segment_bytes=3000) as writer:
        fill(writer, range(30))
    full = stored_bytes(tmp_path)
    disk = SimpleNamespace(f_bavail=DISK_RESERVE, f_frsize=1, f_flag=0)

    def commit(_):
        disk.f_bavail = DISK_RESERVE + full - stored_bytes(tmp_path)

    monkeypatch.setattr(os, "statvfs", lambda _: disk)
    monkeypatch.setattr(time, "sleep", commit)
    with SegmentWriter(tmp_path, delete_oldest=True) as writer:
        fill(writer, [30])
    assert writer.deleted_segments == 2
    assert whole(tmp_path)[-20:] == list(range(11, 31))


def test_a_segment_that_is_open_elsewhere_costs_another_but_no_wait(tmp_path, monkeypatch):
    with SegmentWriter(tmp_path, segment_bytes=3000) as writer:
        fill(writer, range(30))
    capacity = DISK_RESERVE + stored_bytes(tmp_path) - min(tmp_path.iterdir()).stat().st_size

    def disk(_):
        free = max(DISK_RESERVE, capacity - stored_bytes(tmp_path))
        return SimpleNamespace(f_bavail=free, f_frsize=1, f_flag=0)

    monkeypatch.setattr(os, "statvfs", disk)
    monkeypatch.setattr(time, "sleep", lambda _: pytest.fail("it waited"))
    with SegmentWriter(tmp_path, delete_oldest=True) as writer:
        fill(writer, [30])
    assert writer.deleted_segments == 2


def test_short_writes_are_finished_and_a_full_disk_leaves_no_half_record(tmp_path, monkeypatch):
    def small_disk(descriptor, pieces, offset):
        if offset >= 2500:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return os.pwrite(descriptor, b"".join(pieces)[:37], offset)

    monkeypatch.setattr(os, "pwritev", small_disk)
    with SegmentWriter(tmp_path) as writer, pytest.raises(StorageFull, match="is full"):
        fill(writer, range(9))
    assert whole(tmp_path) == [0, 1, 2]


def test_a_failed_sync_is_never_followed_by_one_that_seems_to_succeed(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    with SegmentWriter(tmp_path) as writer:
        fill(writer, range(2))
        with monkeypatch.context() as patch, pytest.raises(sdcam.Error, match="check the disk"):
            patch.setattr(os, "fdatasync", fail)
            writer.sync()
        with pytest.raises(sdcam.Error):
            writer.sync()
        with pytest.raises(sdcam.Error):
            fill(writer, [2])
    assert writer.synced_frames == 0


def test_frames_do_not_go_on_into_a_deleted_segment(tmp_path):
    with SegmentWriter(tmp_path) as writer:
        fill(writer, range(2))
        writer.segments[-1].path.unlink()
        fill(writer, range(2, 4))
    assert whole(tmp_path) == [2, 3]


@pytest.mark.parametrize(("deleted", "is_damage"), [((0, 1), False), ((1,), True)])
def test_only_the_oldest_segments_may_go_while_a_recording_is_checked(tmp_path, deleted, is_damage):
    with SegmentWriter(tmp_path, segment_bytes=3000) as writer:
        fill(writer, range(20))
        recording = sdcam.open(tmp_path)
        for segment in [writer.segments[place] for place in deleted]:
            writer.delete(segment)
        assert bool(verify(recording).gaps) == bool(summarise(recording).gaps) == is_damage
