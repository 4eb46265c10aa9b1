import os
import socket

import pytest

from sdcam.common import systemd


@pytest.mark.parametrize("abstract", [False, True])
def test_notify_reaches_the_socket_that_systemd_names(tmp_path, monkeypatch, abstract):
    name = f"@sdcam-test-{os.getpid()}" if abstract else str(tmp_path / "notify")
    monkeypatch.setenv("NOTIFY_SOCKET", name)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(name.replace("@", "\0"))
        for _ in range(2000):  # More than its queue holds, which must not block.
            systemd.notify("READY=1")
        assert manager.recv(99) == b"READY=1"
    systemd.notify("nobody listens any more")


@pytest.mark.parametrize(
    ("microseconds", "process", "expected"),
    [("30000000", os.getpid(), 15), ("30000000", 0, None), ("0", os.getpid(), None), ("", 0, None)],
    ids=["ours", "another's", "zero", "unset"],
)
def test_the_watchdog_is_fed_twice_in_its_period(monkeypatch, microseconds, process, expected):
    monkeypatch.setenv("WATCHDOG_USEC", microseconds)
    monkeypatch.setenv("WATCHDOG_PID", str(process))
    assert systemd.watchdog_interval() == expected
