"""A real Dask cluster of two worker processes on the loopback address."""

import os
import signal
import socket
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import sdcam
from sdcam.common import cluster
from sdcam.recording.jobs import Frames
from tests.analysis.skies import Sky

distributed = pytest.importorskip("distributed")


@pytest.fixture
def client(tmp_path):
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=str(tmp_path / "dask"),
        ) as local,
        distributed.Client(local, set_as_default=False) as connected,
    ):
        yield connected


def kill_when_busy(client):
    """Freezes a worker, so that it surely dies holding a job. Returns the thread that kills it."""
    address, process = client.run(os.getpid).popitem()
    os.kill(process, signal.SIGSTOP)

    def kill():
        deadline = time.monotonic() + 10
        try:
            while not client.processing()[address] and time.monotonic() < deadline:
                time.sleep(0.01)
        finally:
            os.kill(process, signal.SIGKILL)

    killer = threading.Thread(target=kill)
    killer.start()
    return killer


def test_a_cluster_that_loses_a_worker_writes_what_this_machine_does(
    record, run, client, monkeypatch
):
    def dusk(number, image, metadata):
        return image + np.uint16(4 * number), metadata

    record(count=80, scene=np.full((64, 96), 100.0), scheme="temporal", change=dusk)
    remote = f"--scheduler {client.scheduler.address}"
    with monkeypatch.context() as patch:
        patch.setattr(cluster, "__version__", "0.0.0")
        run(f"decode night.sdc -o out.npy {remote}", fails="lacks sdcam 0.0.0")

    with sdcam.create("sky.sdc") as writer:
        for frame in Sky().frames():
            writer.write(frame)
    for command in ("stack --align --reject -o {}.npy", "photometry --star 120,90 -o {}.csv"):
        names = [command.format(name).split()[-1] for name in ("near", "far")]
        run(f"{command.format('near')} sky.sdc")
        run(f"{command.format('far')} sky.sdc {remote}")
        assert Path(names[0]).read_bytes() == Path(names[1]).read_bytes()

    jobs, killers = Frames.split, []

    def small_jobs(self, numbers, _):
        for index, job in enumerate(jobs(self, numbers, 4 * self.samples)):
            if self.resources.scheduler and index == 12:
                killers.append(kill_when_busy(client))
            yield job

    monkeypatch.setattr(Frames, "split", small_jobs)
    commands = {
        "decode night.sdc --frames :20": "all.fits",
        "stack night.sdc --frames :40": "stack.npy",
        "stack night.sdc --max --every 10 --frames :20": "max.npy",
        "photometry night.sdc --aperture 3,3,9,9 --every 7 --frames :20": "curve.csv",
        "decode night.sdc": "f.png",
    }
    for folder, flags in [("here", ""), ("there", remote)]:
        Path(folder).mkdir()
        for command, name in commands.items():
            run(f"{command} -o {folder}/{name} {flags}")
    (killer,) = killers
    killer.join()
    here, there = (
        {path.name: path.read_bytes() for path in Path(folder).iterdir()}
        for folder in ("here", "there")
    )
    assert len(here) > 80
    assert here == there


def test_frames_that_four_workers_died_with_are_given_up_with_both_remedies(tmp_path):
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=5, threads_per_worker=1, processes=False, local_directory=str(tmp_path), **options
    ) as local:

        class Reaper(distributed.SchedulerPlugin):
            def transition(self, key, start, finish, *_, **__):
                if finish == "processing":
                    worker = local.scheduler.tasks[key].processing_on.address
                    local.loop.add_callback(local.scheduler.remove_worker, worker, stimulus_id="x")

        local.scheduler.add_plugin(Reaper())
        with (
            cluster.cluster_workers(local.scheduler_address) as workers,
            pytest.raises(sdcam.Error, match=r"after 4 workers died.*memory.*allowed-failures"),
        ):
            list(workers.map(time.sleep, [0.1]))
        assert len(local.scheduler.workers) == 1


def test_a_missing_scheduler_or_extra_is_named(record, run, monkeypatch):
    record()
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.2)
    run("decode night.sdc -o f.png --scheduler 127.0.0.1", fails="has no port")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        command = f"decode night.sdc -o f.png --scheduler 127.0.0.1:{deaf.getsockname()[1]}"
        run(command, fails="found no Dask scheduler")
        run(command.replace("127.", "http://127."), fails="found no Dask scheduler")
        monkeypatch.setitem(sys.modules, "distributed", None)
        run(command, fails="dask[distributed]")
    assert [path.name for path in Path().iterdir()] == ["night.sdc"]
