"""Buffers, lost frames, silence and shutdown."""

import threading

import pytest

from sdcam.codec.raw import unpack
from sdcam.errors import Error
from sdcam.sources.base import Lost
from sdcam.sources.camera import session
from sdcam.sources.camera import source as camera_source
from sdcam.sources.camera.source import MISSED, SILENT
from tests.sources.camera.shots import MANUAL, first, keep, story, take

AT_10_FPS = {"fps": 10, **MANUAL}


def test_a_shot_is_the_cameras_own_buffer_until_it_is_released(pi):
    shot = next(iter(pi.open(**AT_10_FPS)))
    pi.sleep(2)
    assert unpack(shot.image)[0, 0] == 0
    assert not shot.image.data.obj.flags.owndata
    queued = len(pi.camera.queued)
    shot.release()
    shot.release()
    assert len(pi.camera.queued) == queued + 1
    with pytest.raises(Error):
        unpack(shot.image)  # Rather than a later frame's pixels.


@pytest.mark.parametrize("buffers", [3, 6, 20])
def test_buffers_ride_out_a_stall_and_the_rest_is_counted(pi, buffers):
    frames = iter(pi.open(buffers=buffers, **AT_10_FPS))
    take(frames, 1)
    pi.sleep(3.05)
    kept = buffers - 2
    items = take(frames, kept + 3)
    assert story(items) == [*range(1, kept + 1), Lost(30 - kept, MISSED), 31, 32]
    assert items[-1].metadata.sequence == 32


def test_frames_that_the_receiver_missed_are_counted_at_200_fps(pi):
    pi.plug(sensor_skips=(2, 5, 6, 7))
    items = take(pi.open(exposure_s=0.001, gain=1, colour_gains=(1, 1)), 7)
    assert story(items) == [0, 1, Lost(1, MISSED), 3, 4, Lost(3, MISSED), 8]


def test_losses_are_counted_by_the_clock_if_the_receiver_gives_no_count(pi, monkeypatch):
    monkeypatch.setattr(session, "_receiver_count", lambda request: None)
    pi.plug(sensor_skips=(1, 2))
    assert story(take(pi.open(**AT_10_FPS), 3)) == [0, Lost(2, MISSED), 3]


def test_losses_are_exact_while_the_frame_length_changes(pi):
    pi.plug(sensor_skips=range(8, 17))
    assert story(take(pi.open(), 3)) == [7, Lost(9, MISSED), 17]


def test_a_silent_camera_is_reopened_and_the_outage_counted(pi, caplog):
    pi.plug(silent_after=[3, 0, 0])
    items, shots = [], []
    for item in pi.open(**AT_10_FPS):
        items.append(keep(item))
        shots = [item for item in items if not isinstance(item, Lost)]
        if len(shots) == 5:
            break
    lost = [item for item in items if isinstance(item, Lost)]
    assert story(shots) == [0, 1, 2, 0, 1]
    assert pi.board.starts == 4
    assert {item.cause for item in lost} == {SILENT}
    outage_ns = shots[3].metadata.sensor_timestamp_ns - shots[2].metadata.sensor_timestamp_ns
    assert sum(item.count for item in lost) == round(outage_ns / 1e8) - 1
    assert shots[-1].metadata.sequence + 1 == len(shots) + sum(item.count for item in lost)
    assert shots[-1].metadata.gain == MANUAL["gain"]
    assert caplog.text.count("ribbon cable, the power supply") == 3


def test_reopening_needs_no_more_memory_even_if_a_shot_is_kept(pi):
    pi.plug(silent_after=[1, 1, 1])
    frames = iter(pi.open(**AT_10_FPS))
    kept = [next(frames)]
    pi.plug(cma_bytes=pi.cma_in_use())
    while len(kept) < 4:
        if not isinstance(item := next(frames), Lost):
            kept.append(item)
    assert pi.board.starts == 4


def test_a_camera_that_is_busy_for_a_while_is_waited_for(pi, caplog):
    pi.plug(silent_after=[1])
    frames = iter(pi.open(**AT_10_FPS))
    take(frames, 1)
    pi.plug(busy=True)
    assert all(isinstance(item, Lost) for item in take(frames, 4))
    pi.plug(busy=False)
    assert next(item for item in frames if not isinstance(item, Lost)).metadata.sequence > 50
    assert "in use by another program" in caplog.text


def test_a_camera_that_never_gives_a_frame_is_given_up_soon(pi):
    pi.plug(silent_after=[0] * 9)
    with pytest.raises(Error, match=r"silent for 3 s; check the ribbon.*3 attempts"):
        first(pi.open(**AT_10_FPS))
    assert not pi.board.acquired


def test_a_camera_that_stays_silent_is_given_up_with_its_losses_counted(pi, monkeypatch):
    monkeypatch.setattr(camera_source, "RETRIES", 3)
    pi.plug(silent_after=[1] + [0] * 9)
    frames = iter(pi.open(**AT_10_FPS))
    take(frames, 1)
    since_s, lost = pi.monotonic(), []
    with pytest.raises(Error, match="4 attempts"):
        lost.extend(item.count for item in frames)
    assert sum(lost) == pytest.approx(10 * (pi.monotonic() - since_s), abs=1)


def test_a_buffer_that_the_camera_will_not_take_back_does_not_end_the_capture(pi, monkeypatch):
    def refuse(request):
        raise RuntimeError("Failed to queue request: No such device")

    frames = iter(pi.open(**AT_10_FPS))
    shot = next(frames)
    with monkeypatch.context() as patch:
        patch.setattr(pi.camera, "queue_request", refuse)
        shot.release()
    assert next(item for item in frames if not isinstance(item, Lost)).metadata.sequence > 0
    assert pi.board.starts == 2


@pytest.mark.parametrize("hangs", [True, False])
def test_a_camera_that_cannot_be_stopped_ends_the_capture(pi, monkeypatch, hangs):
    freed = threading.Event()
    monkeypatch.setattr(camera_source, "CLOSE_S", 0.1 if hangs else 10)
    pi.plug(silent_after=[1])
    frames = iter(pi.open(**AT_10_FPS))
    take(frames, 1)
    stop = pi.camera.stop

    def stop_badly():
        if not (freed.wait() if hangs else freed.is_set()):
            raise RuntimeError("Failed to stop camera: Input/output error")
        stop()

    monkeypatch.setattr(pi.camera, "stop", stop_badly)
    try:
        with pytest.raises(Error, match="stuck and cannot be closed"):
            take(frames, 5)
    finally:
        freed.set()
        pi.close_abandoned()


def test_stop_does_not_wait_for_a_long_exposure(pi, monkeypatch):
    source = pi.open(exposure_s=600, gain=1)
    started_s, sleep = pi.monotonic(), pi.sleep

    def stop_after_a_while(*arguments, **options):
        if pi.monotonic() > started_s + 10:
            source.stop()
        sleep(*arguments, **options)

    monkeypatch.setattr(pi, "sleep", stop_after_a_while)
    assert list(source) == []
    source.close()
    assert pi.monotonic() - started_s < 12
    assert not pi.board.acquired


def test_close_frees_everything_whatever_is_still_held(pi, caplog):
    threads, memory = set(threading.enumerate()), pi.cma_in_use()
    source = pi.open(**AT_10_FPS)
    shot = next(iter(source))
    pi.sleep(1)
    source.close()
    shot.release()
    assert not pi.board.acquired
    assert pi.cma_in_use() <= memory
    assert set(threading.enumerate()) <= threads
    assert "closing" not in caplog.text
