import fcntl
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import sdcam
from sdcam.cli.main import main
from sdcam.cli.numbered_files import NumberedFiles


def files(pattern="f_*"):
    return {path.name: path.read_bytes() for path in sorted(Path().glob(pattern))}


def identities():
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in Path().glob("f_*")}


@pytest.fixture
def interrupted(monkeypatch):
    """Runs a command that is stopped by Ctrl-C after three files."""

    def command(line):
        accept = NumberedFiles.accept

        def accept_three(self, rendered):
            if self.written == 3:
                raise KeyboardInterrupt
            accept(self, rendered)

        with monkeypatch.context() as patch:
            patch.setattr(NumberedFiles, "accept", accept_three)
            assert main(line.split()) == 130

    return command


@pytest.mark.parametrize("command", ["decode night.sdc", "stack night.sdc --every 2"])
def test_an_interrupted_series_goes_on_where_it_stopped(record, run, interrupted, command):
    record(count=11, scheme="temporal")
    interrupted(f"{command} -o f.png")
    before = identities()
    assert len(before) == 3
    assert "resuming: 3 of" in run(f"{command} -o f.png").log
    assert before.items() < identities().items()
    run(f"{command} -o whole.png")
    assert list(files().values()) == list(files("whole_*").values())
    run(f"{command} -o f.png", fails="already exist")
    assert not list(Path().glob(".*partial*"))


def test_other_settings_or_another_recording_are_never_mixed_in(record, run, interrupted):
    record()
    interrupted("decode night.sdc -o f.png")
    before = files()
    run("decode night.sdc -o f.png --look auto", fails="other settings (look)")
    run("decode night.sdc -o f.png --method exact --frames 5:", fails="other settings (method)")
    run("stack night.sdc -o f.png --every 1", fails="--force")
    record(seed=1)
    run("decode night.sdc -o f.png", fails="another recording")
    assert files() == before


def test_stacks_of_another_range_or_dark_are_never_mixed_in(record, run, interrupted):
    record()
    np.save("dark.npy", np.full((24, 32), 64))
    command = "stack night.sdc -o f.png --every 2 --dark dark.npy"
    interrupted(command)
    run(f"{command} --frames ::2", fails="range")
    np.save("dark.npy", np.full((24, 32), 65))
    run(command, fails="dark")


def test_an_interrupted_overwrite_leaves_no_old_file_to_resume_from(record, run, interrupted):
    record()
    run("decode night.sdc -o f_%d.npy")
    _, frames = record(seed=1)
    interrupted("decode night.sdc -o f_%d.npy --force --frames :8")
    assert "2 files" in run("decode night.sdc -o f_%d.npy --frames :8").log
    for number in range(8):
        np.testing.assert_array_equal(np.load(f"f_{number}.npy"), sdcam.decode(frames[number]))
    run("decode night.sdc -o f_%d.npy", fails="f_8.npy already exists, and is left from other")


@pytest.mark.parametrize("note", [None, b"{", b"[]", b'{"frames": "x", "recording": 1}'])
def test_files_of_unknown_origin_are_kept(record, run, note):
    record()
    Path("f_000002.png").write_text("mine")
    if note:
        Path(".f_######.png.resume").write_bytes(note)
    run("decode night.sdc -o f.png", fails="--force")
    assert files() == {"f_000002.png": b"mine"}


def test_a_recording_that_has_grown_is_caught_up_with(record, run):
    Path("night").mkdir()
    record("night/1.sdc", 4)
    run("decode night -o f.png")
    record("night/2.sdc", 3, seed=1)
    assert "Decoded 3 frames" in run("decode night -o f.png").out
    Path("night/1.sdc").unlink()
    run("decode night -o f.png", fails="another recording")


def test_two_runs_do_not_share_a_series(record, run):
    record()
    Path(".f_######.png.partial").mkdir()
    descriptor = os.open(".f_######.png.partial", os.O_RDONLY)
    fcntl.flock(descriptor, fcntl.LOCK_EX)
    run("decode night.sdc -o f.png", fails="another sdcam")
    os.close(descriptor)


def stop_when(started, arguments, how):
    command = [sys.executable, "-m", "sdcam", *arguments.split()]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not started():
            time.sleep(0.002)
        process.send_signal(how)
        return process.communicate()[1], process.returncode


def test_a_killed_decode_resumes_and_a_terminated_one_leaves_nothing(record, run):
    _, frames = record(count=40, scene=np.full((256, 256), 150.0))
    stop_when(identities, "decode night.sdc -o f_%02d.npy", signal.SIGKILL)
    assert 0 < len(identities()) < 40
    run("decode night.sdc -o f_%02d.npy")
    for number, frame in enumerate(frames):
        np.testing.assert_array_equal(np.load(f"f_{number:02d}.npy"), sdcam.decode(frame))

    def partials():
        return list(Path().glob(".*partial*"))

    assert not partials()
    error, status = stop_when(
        partials, "decode night.sdc -o all.npy --method exact", signal.SIGTERM
    )
    assert (error, status) == ("sdcam: error: interrupted\n", 130)
    assert not partials()
    assert not Path("all.npy").exists()
