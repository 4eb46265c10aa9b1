"""pair and receive."""

import os
import re
import socket
import subprocess
import sys
import threading

import numpy as np
import pytest

import sdcam
from sdcam.cli.main import main
from sdcam.common.values import Address, parse_address
from sdcam.config.settings import Pictures, Storage
from sdcam.link.keys import load_pairing
from sdcam.live_pictures.on_host import HostPictures


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))

    def run(*arguments, status=0):
        assert main(list(arguments)) == status
        output = capsys.readouterr()
        assert len(output.err.splitlines()) == status
        return output.out + output.err

    return run


def test_one_command_pairs_a_camera_and_keeps_secrets_private(run, tmp_path):
    assert "--send garden.key" in run("pair", "garden", "--address", "127.0.0.1:9")
    run("pair", "roof", "--address", "127.0.0.1")
    garden, roof = (load_pairing(tmp_path / f"{name}.key") for name in ("garden", "roof"))
    assert (garden.address.port, roof.address.port) == (9, 8471)
    assert garden.host_key == roof.host_key and garden.secret_key != roof.secret_key
    assert garden.secret_key not in repr(garden)
    for secret in ("garden.key", "config/sdcam/keys/host.secret"):
        assert (tmp_path / secret).stat().st_mode & 0o077 == 0
    assert "--force" in run("pair", "garden", "--address", "127.0.0.1", "-o", "b.key", status=1)
    run("pair", "garden", "--address", "127.0.0.1", "--force")
    assert load_pairing(tmp_path / "garden.key").secret_key != garden.secret_key


@pytest.mark.parametrize("name", ["../up", "a/b", ".hidden", "", "a b", "x" * 65, "a\n"])
def test_a_name_cannot_be_a_path(run, tmp_path, name):
    assert "cannot name a camera" in run("pair", name, "--address", "127.0.0.1", status=1)
    assert not list(tmp_path.iterdir())


def test_addresses():
    assert parse_address("tcp://[::1]:5") == Address("[::1]", 5)
    assert parse_address("localhost") == Address("localhost", 8471)
    for text in ("", "a:99999", "ipc://x", 'a"b', "a;b:1"):
        with pytest.raises(sdcam.Error, match="HOST:PORT"):
            parse_address(text)


@pytest.mark.parametrize("text", [None, "", "\xff[", f'host_key="{"#" * 40}"\nsecret_key=1'])
def test_a_wrong_pairing_file_is_named(tmp_path, text):
    if text is not None:
        (tmp_path / "a.key").write_text(text)
    with pytest.raises(sdcam.Error, match="sdcam pair"):
        load_pairing(tmp_path / "a.key")


def test_receive_names_what_is_in_its_way(run, network, tmp_path):
    receive = ["receive", "-o", "host", "--listen", "127.0.0.1:0"]
    assert "sdcam pair" in run(*receive, status=1)
    assert "in use" in run(*receive[:-1], str(network.cable.address), "--keys", "keys", status=1)
    assert not (tmp_path / "host").exists()
    network.start_host()
    assert "already writing" in run(*receive, "--keys", "keys", status=1)


def test_receive_serves_systemd_decodes_and_stops_cleanly(network, tmp_path):
    options = [
        "-o",
        "host",
        "--listen",
        "127.0.0.1:0",
        "--keys",
        "keys",
        "--picture-every",
        "4",
        "--picture-type",
        "npy",
    ]
    service = {"NOTIFY_SOCKET": str(tmp_path / "notify"), "WATCHDOG_USEC": "2000000"}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(service["NOTIFY_SOCKET"])
        manager.settimeout(60)
        command = [sys.executable, "-m", "sdcam", "receive", *options]
        environment = {**os.environ, **service}
        with subprocess.Popen(
            command, cwd=tmp_path, env=environment, stderr=subprocess.PIPE, text=True
        ) as host:
            try:
                assert [manager.recv(99), manager.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
                port = re.search(r":(\d+)$", host.stderr.readline())[1]
                network.cable.target = Address("127.0.0.1", int(port))
                sender = network.camera()
                network.send(sender, range(9))
                network.catch_up(sender)
            finally:
                host.terminate()
            assert "stored 9 frames from garden" in host.stderr.read()
    assert host.returncode == 0 and network.received() == list(range(9))
    pictures = tmp_path / "host/garden/pictures"
    assert len(list(pictures.glob("0*.npy"))) == 3
    latest = np.load(pictures / "latest.npy").squeeze()
    np.testing.assert_array_equal(latest, sdcam.decode(network.frame(8)))


def test_slow_decoding_never_holds_up_the_link(network, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr("sdcam.live_pictures.on_host.WAITING_BYTES", 2000)
    monkeypatch.setattr(
        "sdcam.export.picture.decode",
        lambda *call, **more: released.wait() and sdcam.decode(*call, **more),
    )
    pictures = HostPictures(network.folder / "host", Pictures(every=1, type="npy"), Storage())
    network.start_host(on_record=pictures.offer)
    try:
        sender = network.camera()
        network.send(sender, range(20))
        network.catch_up(sender)
    finally:
        released.set()
        pictures.close()
    made = len(list(network.folder.glob("host/garden/pictures/0*.npy")))
    assert network.received() == list(range(20)) and 0 < made == 20 - pictures.skipped < 20


def test_the_hosts_pictures_keep_to_their_tenth_of_the_quota(network):
    storage = Storage(quota=40 * sdcam.decode(network.frame(0)).nbytes, when_full="delete-oldest")
    pictures = HostPictures(network.folder / "host", Pictures(every=1, type="npy"), storage)
    network.start_host(on_record=pictures.offer)
    sender = network.camera()
    network.send(sender, range(20))
    network.catch_up(sender)
    pictures.close()
    pictures = sorted(network.folder.glob("host/garden/pictures/0*.npy"))
    assert 0 < sum(path.stat().st_size for path in pictures) <= storage.quota / 10
    assert pictures[-1].name.startswith("000020_")
