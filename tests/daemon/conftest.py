import os
import subprocess
import threading

import pytest

from tests.daemon.rig import Capture, Hand


@pytest.fixture
def hand():
    return Hand()


@pytest.fixture
def start(tmp_path):
    """Starts a capture into `night`, with flags as keywords."""
    captures = []

    def start_capture(given=None, output=tmp_path / "night", **flags):
        captures.append(Capture(output, given, **flags))
        return captures[-1]

    yield start_capture
    for capture in captures:
        capture.stop()


@pytest.fixture
def disk(start, monkeypatch):
    """An event that stalls every write to a recording while it is clear."""
    answering, write = threading.Event(), os.pwritev
    monkeypatch.setattr(os, "pwritev", lambda *call: answering.wait() and write(*call))
    answering.set()
    yield answering
    answering.set()


@pytest.fixture
def small_disk(tmp_path):
    """A real file system of one megabyte."""
    folder = tmp_path / "disk"
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", folder]
    if os.geteuid() or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("cannot mount a tmpfs")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)
