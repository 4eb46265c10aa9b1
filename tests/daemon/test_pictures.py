import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

import sdcam
from sdcam.common.worker import Worker
from sdcam.config.settings import Pictures, Storage
from sdcam.live_pictures.folder import PictureFolder
from sdcam.live_pictures.on_device import PictureWriter
from tests.daemon.rig import read, size_of
from tools.command import wait_for

SIM = {"size": "64x48", "picture_type": "npy"}


def pictures(capture):
    return [np.load(path).squeeze() for path in sorted(capture.output.glob("pictures/0*"))]


@pytest.mark.parametrize("codec", [{}, {"step": "auto"}])
def test_every_nth_frame_is_decoded(start, codec):
    capture = start(frames=11, picture_every=5, **codec, **SIM)
    capture.join()
    expected = [sdcam.decode(frame) for frame in read(capture.output)[0][::5]]
    assert np.array_equal(pictures(capture), expected)
    assert np.array_equal(np.load(capture.output / "pictures/latest.npy").squeeze(), expected[-1])


@pytest.mark.parametrize(("every", "stack"), [(4, 4), (6, 2), (3, 9)])
def test_a_stack_is_the_mean_of_the_last_frames(start, every, stack):
    capture = start(frames=19, picture_every=every, picture_stack=stack, scheme="temporal", **SIM)
    capture.join()
    values = np.array([frame.values() for frame in read(capture.output)[0]])
    expected = [values[max(0, end - stack) : end].mean(axis=0) for end in range(every, 20, every)]
    np.testing.assert_allclose(pictures(capture), expected, atol=1e-3)


def test_a_rolling_stack_weighs_deep_frames_by_their_exposures(tmp_path):
    write = PictureWriter(Pictures(every=1, stack=3, type="npy"))
    for period, (level, coadded) in enumerate([(100.5, 8), (200, 8), (1000, 2)]):
        metadata = sdcam.Metadata(coadded=coadded)
        frame = sdcam.encode(np.full((8, 8), level, np.float32), step=0.5, metadata=metadata)
        write(frame, period, tmp_path / "a.npy")
    np.testing.assert_allclose(np.load(tmp_path / "a.npy"), (804 + 1600 + 2000) / 18, rtol=1e-6)


def test_pictures_count_against_the_quota(start):
    capture = start(frames=400, picture_every=40, quota="300kB", when_full="delete-oldest", **SIM)
    capture.join()
    assert 250_000 < size_of(capture.output) <= 300_000
    assert [path.name[:6] for path in sorted(capture.output.glob("pictures/0*"))] == [
        "000009",
        "000010",
    ]


def worker_of(capture):
    return wait_for("the worker", lambda: capture.service._pictures._worker._child).pid


def test_a_stuck_then_killed_worker_costs_pictures_and_no_frame(start, hand, caplog):
    capture = start(hand, picture_every=1, picture_type="npy")
    hand.give()
    capture.wait_until(lambda status: status["pictures"])
    worker = worker_of(capture)
    own = os.getpriority(os.PRIO_PROCESS, 0)
    assert os.getpriority(os.PRIO_PROCESS, worker) == min(19, own + 19)
    os.kill(worker, signal.SIGSTOP)
    hand.give(20, image=np.zeros((1500, 2000), np.uint8))
    capture.settle()
    status = capture.status()
    assert (status["stored"], status["pictures"]) == (21, 1)
    assert status["picture_frames_skipped"] > 0
    capture.service._pictures._jobs.clear()
    os.kill(worker, signal.SIGKILL)
    hand.give()
    capture.wait_until(lambda status: status["pictures"] == 2)
    capture.stop()
    assert "the recording goes on" in caplog.text
    assert (len(read(capture.output)[0]), len(pictures(capture))) == (22, 2)


def test_a_worker_reports_errors_and_carries_on():
    worker = Worker(int, niceness=0)
    with pytest.raises(sdcam.Error, match="invalid literal"):
        worker.call("x")
    assert worker.call("7") == 7
    worker.close()


def add(picture_folder, size=1000):
    picture_folder.make_room()
    picture_folder.draft.write_bytes(bytes(size))
    picture_folder.admit()


def numbers(picture_folder):
    return sorted(int(path.name[:6]) for path in picture_folder.folder.glob("0*"))


def test_numbers_carry_on_after_a_restart_and_only_our_files_are_deleted(tmp_path):
    settings = Pictures(every=1, keep=3), Storage(min_free=0)
    first = PictureFolder(tmp_path, *settings)
    add(first)
    add(first)
    first.draft.write_bytes(b"torn")
    Path(first.folder, "mine.jpg").touch()
    picture_folder = PictureFolder(tmp_path, *settings)
    assert not picture_folder.draft.exists()
    add(picture_folder)
    add(picture_folder)
    assert numbers(picture_folder) == [2, 3, 4]
    assert Path(picture_folder.folder, "mine.jpg").exists()


@pytest.mark.parametrize("storage", [Storage(quota=25_000, min_free=0), Storage(min_free=1 << 60)])
def test_at_a_limit_pictures_stop_and_none_is_deleted(tmp_path, storage):
    earlier = PictureFolder(tmp_path, Pictures(every=1), Storage(min_free=0))
    add(earlier)
    add(earlier, size=10)
    picture_folder = PictureFolder(tmp_path, Pictures(every=1), storage)
    with pytest.raises(sdcam.Error, match="room"):
        add(picture_folder, size=2000)
    assert numbers(picture_folder) == [1, 2]
    assert not picture_folder.draft.exists()


def test_pictures_go_on_once_the_earlier_ones_are_moved_away(tmp_path):
    picture_folder = PictureFolder(tmp_path, Pictures(every=1), Storage(quota=25_000, min_free=0))
    add(picture_folder)
    add(picture_folder)
    with pytest.raises(sdcam.Error, match="room"):
        add(picture_folder)
    shutil.rmtree(picture_folder.folder)
    add(picture_folder)
    assert numbers(picture_folder) == [3]


def test_a_picture_from_a_run_with_more_room_does_not_stop_smaller_ones(tmp_path):
    add(PictureFolder(tmp_path, Pictures(every=1), Storage(min_free=0)), size=5000)
    storage = Storage(quota=25_000, min_free=0, when_full="delete-oldest")
    add(picture_folder := PictureFolder(tmp_path, Pictures(every=1), storage))
    assert numbers(picture_folder) == [2]
