"""The units' own commands and settings, with a test in systemd's place and a simulated Pi."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import sdcam
from sdcam.cli.main import main
from tests import fake_pi

DEPLOY = Path(__file__).parents[2] / "deploy"
PATIENCE_S = 90


def relocated(name, root):
    return re.sub(r"/(etc|var/lib)/sdcam", lambda path: f"{root}{path[0]}", read(name))


def read(name):
    return (DEPLOY / name).read_text()


def values(unit, key):
    return " ".join(re.findall(rf"^{key}=(.*)", unit, re.MULTILINE)).split()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(message, manager, process):
    deadline = time.monotonic() + PATIENCE_S
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(TimeoutError):
            if manager.recv(4096) == message:
                return
    raise AssertionError(f"the service did not say {message}")


@contextmanager
def service(name, root, *more):
    """Waits for readiness and two signs of life. At the end, SIGTERM must stop it cleanly."""
    unit = relocated(name, root)
    assert values(unit, "Type") == ["notify"]
    assert values(unit, "WatchdogSec")
    options = values(relocated("host.env", root), "RECEIVE_OPTIONS")
    command = [sys.executable, "-m", "sdcam"]
    for word in values(unit, "ExecStart")[1:]:
        command += options if word == "$RECEIVE_OPTIONS" else [word]
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("")
        manager.settimeout(0.2)
        address = "@" + manager.getsockname()[1:].decode()
        environment = os.environ | {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "200000"}
        with subprocess.Popen([*command, *more], env=environment, cwd=root) as process:
            try:
                for expected in b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1":
                    wait_for(expected, manager, process)
                yield
                process.send_signal(signal.SIGTERM)
                assert process.wait(PATIENCE_S) == 0
            finally:
                process.kill()


def test_a_camera_service_sends_to_a_host_service(tmp_path, monkeypatch):
    fake_pi.plug_in(monkeypatch, model="pi5")
    monkeypatch.setenv("HOME", str(tmp_path / "var/lib/sdcam"))
    monkeypatch.delenv("XDG_CONFIG_HOME", raising=False)
    settings, key = tmp_path / "etc/sdcam/sdcam.toml", tmp_path / "etc/sdcam/garden.key"
    settings.parent.mkdir(parents=True)
    settings.write_text(relocated("sdcam.toml", tmp_path))
    host, page = f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
    assert main(["pair", "garden", "--address", host, "-o", str(key)]) == 0

    received = tmp_path / "var/lib/sdcam/cameras/garden"
    camera = "--send", key, "--page", page, "--min-free", "0"
    with ExitStack() as services:
        services.enter_context(service("sdcam-host.service", tmp_path, "--listen", host))
        services.enter_context(service("sdcam-camera.service", tmp_path, *camera))
        deadline = time.monotonic() + PATIENCE_S
        while not any(received.glob("*.sdc")) and time.monotonic() < deadline:
            time.sleep(0.05)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://{page}/preview.jpg", timeout=PATIENCE_S) as preview:
            assert preview.read().startswith(b"\xff\xd8")
    with sdcam.open(received) as recording:
        assert recording[0].metadata.camera == "tiny"


def test_the_camera_unit_leaves_libcamera_what_it_needs():
    unit = read("sdcam-camera.service")
    assert "video" in values(unit, "SupplementaryGroups")
    assert {"char-video4linux", "char-media", "char-dma_heap"} <= {*values(unit, "DeviceAllow")}
    assert "AF_NETLINK" in values(unit, "RestrictAddressFamilies")
    assert not values(unit, "PrivateDevices")
    assert not values(unit, "PrivateNetwork")
    assert not values(unit, "RestrictNamespaces")


def test_the_unit_for_a_further_camera_differs_only_in_its_settings():
    first, further = (
        [line for line in read(name).splitlines() if not line.startswith(("#", "Description"))]
        for name in ("sdcam-camera.service", "sdcam-camera@.service")
    )
    assert further == [line.replace("/sdcam.toml", "/%i.toml") for line in first] != first
