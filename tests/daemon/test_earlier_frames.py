"""Neither a failed run nor `delete-oldest` may cost more frames than it must."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import sdcam
from sdcam.cli.main import main
from sdcam.recording.segments import SegmentWriter
from tests.daemon.rig import read, scene, sequences

CAPTURE = ["capture", "--source", "frames", "-o", "night"]
RECYCLE = [*CAPTURE, "--quota", "20kB", "--when-full", "delete-oldest"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("frames").mkdir()
    for number in range(30):
        np.save(f"frames/frame{number}.npy", scene(number))


def contents():
    return {path: path.read_bytes() for path in Path("night").iterdir()}


def spoil():
    Path("frames/frame29.npy").write_bytes(b"\x93NUMPY")


def during_the_run(monkeypatch, action):
    write = SegmentWriter.write

    def write_and_act(*arguments, **options):
        monkeypatch.setattr(SegmentWriter, "write", write)
        write(*arguments, **options)
        action()

    monkeypatch.setattr(SegmentWriter, "write", write_and_act)


@pytest.mark.parametrize("fault", ["unreadable", "not finite"])
def test_a_bad_file_costs_no_earlier_frame_though_the_oldest_may_go(fault, capsys):
    assert main([*RECYCLE, "--frames", "10"]) == 0
    before = contents()
    spoil() if fault == "unreadable" else np.save("frames/frame29.npy", np.full((48, 64), np.nan))
    assert main(RECYCLE) == 1
    assert "frame29.npy" in capsys.readouterr().err
    assert contents() == before
    assert main([*RECYCLE, "--frames", "29"]) == 0


def test_frames_that_have_replaced_earlier_ones_stay_if_a_file_goes_bad_later(monkeypatch, capsys):
    assert main([*RECYCLE, "--frames", "10"]) == 0
    during_the_run(monkeypatch, spoil)
    assert main([*RECYCLE, "--queue-size", "4kB"]) == 1
    assert "29 stored" in capsys.readouterr().err
    assert sequences(read("night")[0])[-10:] == list(range(19, 29))


def test_the_clean_up_holds_the_lock_and_removes_only_its_own_segments(monkeypatch):
    assert main(["encode", "frames/frame0.npy", "-o", "kept.sdc"]) == 0
    spoil()
    moved_in = Path("night/000009_20200101T000000Z.sdc")
    during_the_run(monkeypatch, lambda: shutil.copy("kept.sdc", moved_in))
    unlink, locked = os.unlink, []

    def try_the_lock(path, **options):
        if str(path).endswith(".sdc"):
            with pytest.raises(sdcam.Error, match="already writing"):
                SegmentWriter(Path("night")).close()
            locked.append(path)
        unlink(path, **options)

    with monkeypatch.context() as patch:
        patch.setattr(os, "unlink", try_the_lock)
        assert main(CAPTURE) == 1
    assert locked and list(contents()) == [moved_in]
    SegmentWriter(Path("night")).close()


@pytest.mark.parametrize("quota", ["none", "1GB"])
def test_a_small_disk_keeps_most_of_what_fits(start, small_disk, quota):
    flags = {"output": small_disk / "night", "size": "176x128", "frames": 110}
    start(**flags).join()
    fitting = len(read(small_disk / "night")[0])
    shutil.rmtree(small_disk / "night")
    start(**flags, when_full="delete-oldest", quota=quota).join()
    kept = sequences(read(small_disk / "night")[0])
    assert 0.8 * fitting < len(kept) <= fitting < 110 and kept == list(range(110 - len(kept), 110))


def test_pictures_take_their_tenth_of_the_room_not_of_the_disk(start, small_disk):
    (small_disk / "other").write_bytes(bytes(700_000))
    flags = {"size": "64x48", "picture_every": 1, "picture_type": "png"}
    start(output=small_disk / "night", frames=20, when_full="delete-oldest", **flags).join()
    sizes = [path.stat().st_size for path in small_disk.glob("night/pictures/0*")]
    assert 0 < sum(sizes) <= (2**20 - 700_000) / 10
