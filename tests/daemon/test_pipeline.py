import time
from dataclasses import replace

import numpy as np
import pytest

import sdcam
from sdcam.daemon.frame_queue import FrameQueue
from sdcam.daemon.health import Health
from sdcam.recording import Drop
from sdcam.sources import paced
from sdcam.sources.base import Lost, Shot
from sdcam.sources.paced import PacedSource
from tests.daemon.rig import read, scene, sequences, size_of

FIXED = {"window": "100:400"}


def test_frames_are_quantized_before_their_buffer_goes_back(start, hand):
    capture = start(hand, **FIXED)
    hand.give(5)
    capture.stop()
    frames, drops = read(capture.output)
    assert (sequences(frames), drops, hand.lent) == ([0, 1, 2, 3, 4], {}, 0)
    for number, frame in enumerate(frames):
        assert (frame.codes == sdcam.encode(scene(number), window=(100, 400)).codes).all()


def test_a_stalled_disk_holds_neither_capture_nor_a_buffer(start, hand, disk):
    capture = start(hand, queue_size="20kB", **FIXED)
    disk.clear()
    hand.give(50)
    status = capture.status()
    assert (hand.lent, status["captured"], status["stored"]) == (0, 50, 0)
    assert 15_000 < status["queue_bytes"] <= 20_000
    disk.set()
    capture.settle()
    hand.give(2)
    capture.stop()
    frames, drops = read(capture.output)
    assert sequences(frames) == [*range(status["queued"]), 50, 51]
    assert drops == {"queue full": 52 - len(frames)}


def test_a_temporal_run_survives_drops_before_the_quantizer(start, hand, disk):
    capture = start(hand, queue_size="20kB", scheme="temporal", bits=2, **FIXED)
    for _ in range(3):
        disk.clear()
        hand.give(20)
        disk.set()
        capture.settle()
    capture.stop()
    frames, drops = read(capture.output)
    assert drops["queue full"] == 60 - len(frames) > 0
    assert [frame.run_position for frame in frames] == list(range(len(frames)))
    error = sum(frame.values() - scene(frame.metadata.sequence) for frame in frames)
    assert np.abs(error).max() <= frames[0].step / 2 + 1e-6


def test_a_sources_losses_are_recorded_and_count_towards_the_limit(start, hand):
    capture = start(hand, frames=10)
    hand.give(2)
    hand.put(Lost(3, "missed by the camera"))
    hand.give(1)
    hand.put(Lost(100, "camera silent"))
    capture.join()
    frames, drops = read(capture.output)
    assert (len(frames), drops) == (3, {"missed by the camera": 3, "camera silent": 4})
    assert capture.counts.captured == 10


def test_stopping_stores_what_is_queued(start, hand, disk):
    capture = start(hand)
    disk.clear()
    hand.give(20)
    capture.service.stop()
    disk.set()
    capture.join()
    assert sequences(read(capture.output)[0]) == list(range(20))


def test_a_source_that_fails_leaves_its_frames_in_a_closed_recording(start, hand):
    capture = start(hand)
    hand.give(3)
    hand.put(sdcam.Error("the camera is stuck"))
    capture.join()
    assert "the camera is stuck; stopped, having captured 3 frames" in str(capture.error)
    assert len(read(capture.output)[0]) == 3


def test_a_source_without_a_rate_waits_for_the_disk(start, disk):
    disk.clear()
    capture = start(frames=40, size="64x48", queue_size="10kB")
    capture.wait_until(lambda status: status["queued"] >= 2)
    time.sleep(0.3)
    disk.set()
    capture.join()
    frames, drops = read(capture.output)
    assert (sequences(frames), drops) == (list(range(40)), {})


def test_delete_oldest_keeps_the_newest_within_the_quota(start):
    capture = start(frames=200, size="64x48", quota="50kB", when_full="delete-oldest")
    capture.join()
    kept = sequences(read(capture.output)[0])
    assert kept == list(range(kept[0], 200))
    assert 35_000 < size_of(capture.output) <= 50_000


def test_segments_rotate_and_sync_while_no_frame_comes(start, hand):
    capture = start(hand, segment_time="100ms", sync_time="1h")
    for count in 1, 2:
        hand.give()
        capture.wait_until(lambda status, count=count: status["synced"] == count)
    assert len(list(capture.output.glob("*.sdc"))) == 2


def test_drops_take_no_more_room_the_longer_a_stall_lasts():
    queue = FrameQueue(1)
    for _ in range(1000):
        queue.put(Drop(1, "one"))
        queue.put(Drop(2, "other"))
    assert list(iter(lambda: queue.take(0), None)) == [Drop(1000, "one"), Drop(2000, "other")]


class Clock:
    now = 0.0

    def monotonic(self):
        return self.now

    def monotonic_ns(self):
        return round(self.now * 1e9)

    time_ns = monotonic_ns

    def sleep(self, seconds):
        self.now += max(seconds, 1e-9)


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(paced, "time", Clock())
    return paced.time


def test_a_replay_keeps_its_rate_and_loses_what_a_camera_would(clock):
    times, lost = [], 0
    for item in PacedSource([Shot(scene(0))] * 50, fps=10, slack_s=0.3, restamp=False):
        if isinstance(item, Lost):
            lost += item.count
        else:
            times.append(item.metadata.timestamp_ns / 1e9)
            clock.sleep(1.05 if len(times) == 10 else 0.02)
    assert (lost, len(times)) == (7, 43)
    assert times[:3] + times[-1:] == pytest.approx([0, 0.1, 0.2, 4.9])


def test_a_source_catches_up_on_its_own_hiccup(clock):
    hiccup = (clock.sleep(0.8 * (number == 5)) or Shot(scene(0)) for number in range(50))
    assert all(isinstance(item, Shot) for item in PacedSource(hiccup, 10, 0.3, restamp=False))
    assert clock.now == pytest.approx(4.9)


def test_a_slow_source_runs_slower_and_says_so(clock, caplog):
    slow = (clock.sleep(0.2) or Shot(scene(0)) for _ in range(50))
    assert all(isinstance(item, Shot) for item in PacedSource(slow, 10, 0.3, restamp=False))
    assert caplog.messages == ["the source supplies only 5 of 10 frames a second"]


def test_long_exposures_are_healthy_and_a_hang_is_not():
    exposing = Health(frame_s=230, started=True, since_shot_s=460, since_heard_s=460, disk_busy_s=0)
    assert (exposing.problem, exposing.hung) == (None, False)
    assert replace(exposing, frame_s=0.1).hung
    reopening = replace(exposing, frame_s=0.1, since_heard_s=30)
    assert reopening.problem and not reopening.hung
    assert replace(exposing, disk_busy_s=200).hung
