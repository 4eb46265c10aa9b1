import threading

import numpy as np
import pytest

import sdcam
from tests.daemon.rig import scene, sequences


def record(folder, **options):
    return sdcam.record(folder, min_free=0, **options)


def test_each_frame_arrives_before_the_next_is_added(tmp_path):
    frames = sdcam.follow(tmp_path / "run", patience_s=0)
    with record(tmp_path / "run", segment_size="5kB") as recorder:
        for number in range(30):
            added = recorder.add(scene(number))
            np.testing.assert_array_equal(next(frames).values(), added.values())
    assert list(frames) == []
    assert len(list(tmp_path.glob("run/*.sdc"))) > 3


def test_it_waits_for_an_idle_writer_and_can_skip_what_is_there(tmp_path):
    with record(tmp_path, segment_time=0.01) as recorder:
        recorder.add(scene(0))
        frames, found = sdcam.follow(tmp_path, only_new=True, patience_s=0), []
        reading = threading.Thread(target=found.extend, args=[frames])
        reading.start()
        reading.join(0.3)
        recorder.add(scene(1))
    reading.join()
    assert sequences(found) == [1]


def test_a_torn_frame_is_passed_over_when_the_next_run_appends(tmp_path):
    with record(tmp_path) as recorder:
        for number in range(3):
            recorder.add(scene(number))
    (segment,) = tmp_path.glob("*.sdc")
    segment.write_bytes(segment.read_bytes()[:-200])
    frames = sdcam.follow(tmp_path, patience_s=0)
    assert sequences([next(frames), next(frames)]) == [0, 1]
    with record(tmp_path) as recorder:
        recorder.add(scene(7), metadata=sdcam.Metadata(sequence=7))
        assert sequences([next(frames)]) == [7]
    assert list(frames) == []


def test_damage_and_deleted_segments_are_reported(tmp_path, caplog):
    with record(tmp_path, step=1, segment_size="1kB") as recorder:
        for number in range(5):
            recorder.add(scene(number))
    segments = sorted(tmp_path.glob("*.sdc"))
    segments[1].unlink()
    damaged = bytearray(segments[3].read_bytes())
    damaged[1000] ^= 1
    segments[3].write_bytes(damaged)
    assert sequences(sdcam.follow(tmp_path, patience_s=0)) == [0, 2, 4]
    assert "were deleted" in caplog.text
    assert "fails its checksum" in caplog.text


def test_a_wrong_name_is_an_error(tmp_path):
    with pytest.raises(sdcam.Error, match="holds no recording"):
        list(sdcam.follow(tmp_path / "absent", patience_s=0))


def test_marks_are_in_the_table_beside_their_frames(tmp_path):
    with record(tmp_path, segment_size="1kB") as recorder:
        for number, names in enumerate([["start"], [], ["a", "b"], []]):
            for name in names:
                recorder.mark(name)
            recorder.add(scene(number))
    recording = sdcam.open(tmp_path)
    assert list(recording.table()["mark"]) == ["start", "", "a; b", ""]
    assert list(recording[[2, 1]].table()["mark"]) == ["a; b", ""]
    assert list(recording[2:3].table()["mark"]) == ["a; b"]
