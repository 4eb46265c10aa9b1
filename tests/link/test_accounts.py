"""Random captures: every frame of the sensor is counted once, on the camera and on the host.

SDCAM_TEST_SEEDS=300 plays more of them.
"""

import os
import random
import shutil
from collections import Counter, defaultdict
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest

import sdcam
from sdcam.daemon.service import Service
from sdcam.link.sender import Sender
from sdcam.recording.recovery import inspect_segment
from sdcam.recording.segments import SegmentWriter
from sdcam.recording.summary import summarise
from sdcam.recording.verify import verify
from tests.daemon.rig import configure
from tests.daemon.test_deep_and_trigger import Replay, shot

FRAMES = 160
TEXTURE = np.random.default_rng(0).integers(0, 2000, (8, 96), np.uint16)


class Live(Replay):
    live = True


def random_flags(chance):
    flags = {"step": "auto", "sync_time": chance.choice(["1ms", "2s"]), "segment_size": "20kB"}
    flags["scheme"] = chance.choice(["2d", "spacetime"])
    if chance.random() < 0.7:
        flags |= {"trigger": True, "pre_roll": "0.3s", "post_roll": "0.2s"}
        flags |= {"event_budget": chance.choice(["30kB", "1GB"])}
    if chance.random() < 0.8:
        flags["coadd"] = chance.choice([3, 10, 25])
    if chance.random() < 0.3 and ("coadd" in flags or "trigger" not in flags):
        flags["interval"] = chance.choice(["0.4s", "1.5s"])
    if chance.random() < 0.7:
        flags["quota"] = chance.choice(["30kB", "60kB"])
        flags["when_full"] = chance.choice(["stop", "delete-oldest"])
    return flags


def capture(folder, chance, flags, kill):
    """Returns the daemon's counts. A kill leaves the folder as it was at a random write."""
    image, writes_left = folder.with_name("image"), chance.randrange(1, 25)
    sink = Sender if "send" in flags else SegmentWriter
    write, streams = sink.write, []

    def dying(self, *arguments, **keywords):
        nonlocal writes_left
        write(self, *arguments, **keywords)
        streams.append(self._outbox.end.stream if sink is Sender else None)
        if kill and not (writes_left := writes_left - 1):
            if sink is Sender:
                self._uplink.stop()
                self._uplink.stop = self._uplink.wake = lambda: None
                self._uplink.problem = "killed"
            shutil.copytree(folder, image)

    meteors = chance.sample(range(20, FRAMES, 30), 3)
    source = chance.choice([Live, Replay])(shot(number, meteors) for number in range(FRAMES))
    for each in source:
        each.image[40:] += TEXTURE  # So that spacetime has references.
    service = Service(configure(folder, **flags), source)
    with pytest.MonkeyPatch.context() as patch, suppress(sdcam.Error):  # It may end on a full disk.
        patch.setattr(sink, "write", dying)
        service.run()
    if killed := image.exists():
        shutil.rmtree(folder)
        image.rename(folder)
    counts = service.pipeline.counters.counts()
    assert counts.captured == counts.stored + counts.left_out + counts.dropped
    failed, stream = service.pipeline.failure, next(iter(streams), None)
    return SimpleNamespace(counts=counts, killed=killed, failed=failed, stream=stream)


def check(paths, run, *, whole, flags):
    """`whole` is false where the oldest were deleted, and nobody was to be told."""
    captured, left_out, dropped, singles, in_means = 0, Counter(), 0, [], []
    for path in paths:
        summary = summarise(recording := sdcam.open(path))
        captured, dropped = captured + summary.captured, dropped + summary.dropped
        left_out += summary.left_out
        for each in (frame.metadata for frame in recording):
            numbers = range(each.sequence, each.sequence + (each.coadded or 1))
            (in_means if each.coadded else singles).extend(numbers)
    assert len(set(singles)) == len(singles) and len(set(in_means)) == len(in_means)
    only_in_means = len(set(in_means) - set(singles))
    assert left_out["co-added"] <= only_in_means
    assert captured <= run.counts.captured
    if not whole:
        return
    assert left_out["co-added"] >= only_in_means - dropped - (
        left_out.total() - left_out["co-added"]
    )
    assert captured >= len({*singles, *in_means})
    if not run.killed:
        assert captured == run.counts.captured
    if not run.killed and flags.get("when_full") != "delete-oldest":
        counts = run.counts
        assert (len(singles), dropped) == (counts.stored, counts.dropped)
        assert left_out == counts.left_out_by_cause


SEEDS = range(int(os.environ.get("SDCAM_TEST_SEEDS", "8")))


@pytest.mark.parametrize("seed", SEEDS)
def test_on_the_camera(tmp_path, seed):
    chance = random.Random(seed)
    flags = random_flags(chance)
    run = capture(tmp_path / "night", chance, flags, kill=chance.random() < 0.5)
    SegmentWriter(tmp_path / "night").close()
    assert not verify(sdcam.open(tmp_path / "night")).gaps
    whole = flags.get("when_full") != "delete-oldest"
    check(sorted(tmp_path.glob("night/*.sdc")), run, whole=whole, flags=flags)


@pytest.mark.parametrize("seed", SEEDS)
def test_on_the_host(network, seed):
    chance, runs, spool = random.Random(seed), [], network.folder / "spool-garden"
    flags = random_flags(chance) | {"send": network.folder / "garden.key"}
    for _ in range(3):
        network.stop_host()
        if chance.random() < 0.4:
            network.start_host()
        runs.append(capture(spool, chance, flags, kill=chance.random() < 0.4))
    network.stop_host()
    network.start_host()
    sender = network.camera()
    network.until(lambda: sender.status().connected and not list(spool.iterdir()))
    assert not verify(sdcam.open(network.folder / "host/garden")).gaps
    by_stream = defaultdict(list)
    for path in sorted(network.folder.glob("host/garden/*.sdc")):
        by_stream[inspect_segment(path).first.stream].append(path)
    for run in runs:
        # A run that fails for want of room before its first frame leaves nothing behind.
        if run.counts.stored_bytes or not run.failed:
            check(by_stream[run.stream], run, whole=True, flags=flags)


def test_deep_frames_pruned_from_a_spool_are_counted_in_the_sensors_frames(network):
    flags = {"coadd": 10, "quota": "20kB", "when_full": "delete-oldest"}
    config = configure(network.folder / "spool-garden", send=network.folder / "garden.key", **flags)
    Service(config, Replay(map(shot, range(300)))).run()
    network.start_host()
    network.catch_up(network.camera())
    summary = summarise(sdcam.open(network.folder / "host/garden"))
    assert summary.coadded == summary.left_out["co-added"] == 300 - summary.dropped < 100


def test_a_full_host_deletes_the_oldest_frames_of_any_camera(network, monkeypatch):
    def room(_):
        return 150_000 - sum(path.stat().st_size for path in network.folder.glob("host/*/*.sdc"))

    monkeypatch.setattr(SegmentWriter, "_disk_room", room)
    for name, numbers in ("idle", range(400)), ("garden", range(150)):
        network.start_host(delete_oldest=True)
        with network.camera(name) as sender:
            network.until(lambda: sender.status().connected)
            network.send(sender, numbers)
        network.stop_host()
    assert network.received() == list(range(150))
    idle = network.received("idle")
    assert 30 < len(idle) < 80 and idle == list(range(400 - len(idle), 400))
