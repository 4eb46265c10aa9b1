"""`sdcam.record`, as a script uses it."""

import os
import random
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import numpy as np
import pytest

import sdcam
from tests.daemon.rig import read, scene, sequences, size_of
from tests.daemon.test_control import info, marks
from tools.command import wait_for


def record(folder, **options):
    return sdcam.record(folder, **{"min_free": 0} | options)


def test_an_exception_keeps_every_frame_and_the_next_run_appends(tmp_path, capsys):
    buffer, extra = scene(0), {"stage": [0]}
    with pytest.raises(ZeroDivisionError), record(tmp_path, step=1, segment_size="30kB") as first:
        for number in range(20):
            buffer[:], extra["stage"][0] = scene(number), number
            first.add(buffer, metadata=sdcam.Metadata(extra=extra))
        buffer.fill(0)
        _ = 1 / 0
    with record(tmp_path, step=1) as second:
        second.mark("again")
        second.add(scene(20), metadata=sdcam.Metadata(extra={"stage": [20]}))

    frames, drops = read(tmp_path)
    assert (first.stored, second.stored, drops) == (20, 1, {})
    assert sequences(frames) == [*range(20), 0]
    for number, frame in enumerate(frames):
        np.testing.assert_array_equal(frame.values(), scene(number))
        assert frame.metadata.extra == {"stage": [number]}
        assert frame.metadata.timestamp_ns == pytest.approx(time.time_ns(), abs=60e9)
    assert len(list(tmp_path.glob("*.sdc"))) > 3
    assert marks(info(tmp_path, capsys, "--json")) == [("again", 20, None)]


def test_a_script_that_never_closes_loses_nothing(tmp_path):
    script = (
        "import sdcam, numpy, sys\n"
        "recorder = sdcam.record(sys.argv[1], min_free=0)\n"
        "for _ in range(200): recorder.add(numpy.random.rand(16, 16))\n"
        "raise KeyboardInterrupt"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True)
    assert len(read(tmp_path)[0]) == 200


@pytest.mark.parametrize("closing_in_the_handler", [False, True])
def test_an_interrupt_may_land_anywhere(tmp_path, closing_in_the_handler):
    def interrupt(*_):
        fired.append(True)
        if closing_in_the_handler:
            recorder.close()
        raise KeyboardInterrupt

    earlier, image = signal.signal(signal.SIGVTALRM, interrupt), scene(0, (8, 8))
    try:
        for trial in range(25):
            added, fired = 0, []
            # Python swallows an exception that lands in a finalizer.
            with suppress(KeyboardInterrupt), record(tmp_path / str(trial)) as recorder:
                recorder.add(image)
                signal.setitimer(signal.ITIMER_VIRTUAL, random.uniform(0.001, 0.005))
                while not fired:
                    added += 1
                    recorder.add(image)
            assert len(read(tmp_path / str(trial))[0]) - added in (0, 1)
    finally:
        signal.signal(signal.SIGVTALRM, earlier)


@pytest.mark.parametrize("limit", [{"queue_size": "20kB"}, {"sync_time": 0.02}])
def test_a_slow_disk_makes_it_wait(tmp_path, disk, limit):
    def script():
        for number in range(1, 40):
            recorder.add(scene(number))
            added.append(time.sleep(0.002))

    with record(tmp_path, **limit) as recorder:
        recorder.add(scene(0))
        assert len(sdcam.open(tmp_path)) == 1
        disk.clear()
        added, adding = [], threading.Thread(target=script)
        adding.start()
        adding.join(0.3)
        waiting = len(added)
        disk.set()
        adding.join()
    assert waiting < 10
    assert sequences(read(tmp_path)[0]) == list(range(40))


def test_an_idle_recorder_syncs(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fdatasync", lambda file: synced.append(os.fstat(file).st_size))
    with record(tmp_path, sync_time="50ms") as recorder:
        recorder.add(scene(0))
        wait_for("a sync", lambda: size_of(tmp_path) in synced)


def test_a_full_quota_is_an_error_with_an_honest_count(tmp_path):
    added = 0
    with pytest.raises(sdcam.Error, match="quota") as caught:  # noqa: SIM117
        with record(tmp_path, step=1, quota="50kB") as recorder:
            for added in range(1, 31):
                recorder.add(scene(added))
            added += 1
    frames, drops = read(tmp_path)
    assert (len(frames), drops) == (recorder.stored, {"disk full": recorder.dropped})
    assert recorder.stored + recorder.dropped == added - 1
    assert f"stored {len(frames)} frames and dropped {recorder.dropped}" in str(caught.value)
    assert size_of(tmp_path) <= 50_000


def test_bad_input_fails_its_own_call_and_no_other(tmp_path):
    with record(tmp_path) as recorder:
        for metadata in (
            {"gain": 2},
            sdcam.Metadata(extra={"stage": object()}),
            sdcam.Metadata(original={"name": object()}),
            sdcam.Metadata(exposure_s="long"),
        ):
            with pytest.raises(sdcam.Error):
                recorder.add(scene(0), metadata=metadata)
        with pytest.raises(sdcam.Error, match="already writing"):
            record(tmp_path)
        recorder.add(scene(0))
    with pytest.raises(sdcam.Error, match="closed"):
        recorder.add(scene(0))
    with pytest.raises(sdcam.Error, match="did you mean sync_time"):
        record(tmp_path, sync_seconds=1)
    assert sequences(read(tmp_path)[0]) == [0]


def test_the_scheme_is_spacetime_unless_another_is_implied(tmp_path):
    for options, scheme in ({}, "spacetime"), ({"step": 4}, "spacetime"), ({"bits": 3}, "2d"):
        with record(tmp_path, **options) as recorder:
            assert recorder.add(scene(0)).codec.scheme == scheme
