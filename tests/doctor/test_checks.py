"""The doctor's checks, one at a time."""

import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from sdcam.codec.raw import unpack
from sdcam.doctor import cameras, capacity, device, storage
from sdcam.doctor.capacity import Cost
from sdcam.doctor.isolation import run_isolated
from sdcam.errors import Error
from sdcam.sources.camera import driver
from sdcam.sources.camera.mode import ListedCamera, ListedMode

PI_5 = {
    "proc/device-tree/model": "Raspberry Pi 5 Model B Rev 1.0\0",
    "proc/device-tree/compatible": "raspberrypi,5-model-b\0brcm,bcm2712\0",
    "proc/meminfo": "MemTotal: 4194304 kB\nMemAvailable: 2097152 kB\n"
    "CmaTotal: 65536 kB\nCmaFree: 32768 kB\n",
    "etc/os-release": 'PRETTY_NAME="Debian GNU/Linux 13 (trixie)"\n',
    "sys/class/hwmon/hwmon2/name": "rpi_volt\n",
    "sys/class/hwmon/hwmon2/in0_lcrit_alarm": "0\n",
    "sys/class/thermal/thermal_zone0/temp": "51250\n",
    "sys/module/imx477/parameters/dpc_enable": "1\n",
}


@pytest.mark.parametrize(
    ("changes", "problems"),
    [
        ({}, []),
        ({"sys/class/hwmon/hwmon2/in0_lcrit_alarm": "1\n"}, ["power"]),
        ({"sys/devices/platform/soc/soc:firmware/get_throttled": "50000\n"}, ["power"]),
        ({"sys/class/thermal/thermal_zone0/temp": "84000\n"}, ["temperature"]),
    ],
)
def test_the_boards_health(tmp_path, monkeypatch, changes, problems):
    monkeypatch.setattr(device, "ROOT", tmp_path)
    for name, text in (PI_5 | changes).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    findings = {finding.label: finding for finding in device.describe_device()}
    assert [label for label, finding in findings.items() if finding.is_problem] == problems
    assert device.delivers_16_bit_words()
    assert "trixie" in findings["system"].text
    assert findings["memory"].text == "2048 of 4096 MiB available; CMA, 32 of 64 MiB free"
    assert "defect correction is on" in findings["imx477"].text


def test_a_denied_device_is_the_only_problem_named(tmp_path, monkeypatch):
    (tmp_path / "media0").touch()
    monkeypatch.setattr(driver, "DEVICES", tmp_path)
    monkeypatch.setattr(os, "access", lambda path, mode: False)
    nothing = SimpleNamespace(results=[], failure=None, messages=[])
    monkeypatch.setattr(cameras, "run_isolated", lambda check, timeout_s: nothing)
    (finding,) = cameras.find_cameras(wanted=True).findings
    assert finding.is_problem
    assert "usermod -aG video" in finding.text


def test_a_check_that_hangs_is_ended(tmp_path, monkeypatch):
    (tmp_path / "hanging.py").write_text("import time\ndef check():\n    yield time.sleep(100)\n")
    monkeypatch.syspath_prepend(tmp_path)
    outcome = run_isolated(SimpleNamespace(__module__="hanging", __name__="check"), 0.3)
    assert outcome.failure == "gave no answer in 0.3 s"


@pytest.mark.parametrize(
    ("name", "bits"), [("SBGGR8", 8), ("SBGGR10_CSI2P", 10), ("SBGGR12_CSI2P", 12), ("SBGGR16", 12)]
)
def test_the_timed_frames_hold_the_scene(name, bits):
    tile = np.random.default_rng(1).integers(0, 4096, (6, 8), np.uint16)
    frame = capacity.as_delivered(tile, name)
    assert np.array_equal(unpack(frame), np.tile(tile >> (12 - bits), capacity.TILES))


def test_each_rate_names_what_limits_it():
    mode = ListedMode((2000, 1000), 12, 40.0)
    speeds = {1: 500e6, 2: 100e6, 3: 500e6, 4: 500e6}
    costs = {bits: Cost(speed, bits / 8) for bits, speed in speeds.items()}
    disk = storage.Storage(Path(), "ext4", 21e6 * 3 * 3600, bytes_per_s=30e6, longest_sync_s=0)
    _, row = capacity.capacity_table([ListedCamera(0, "imx", [mode])], {mode: costs}, disk)
    assert [cell.strip() for cell in row[3:]] == ["40", "40", "35 cpu", "28 disk", "21 disk", "3 h"]


def test_storage_is_synced_and_a_nearly_full_disk_is_spared(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_size))
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=70 << 20))
    measured = storage.measure_storage(tmp_path / "not/yet", seconds=100)
    assert synced == [8 << 20, 16 << 20]
    assert measured.folder == tmp_path
    assert not list(tmp_path.iterdir())

    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=20e6))
    with pytest.raises(Error, match="only 20 MB free"):
        storage.measure_storage(tmp_path, seconds=100)


def test_the_file_system_is_the_innermost_mount(tmp_path, monkeypatch):
    (tmp_path / "my disk").mkdir()
    (tmp_path / "mounts").write_text(f"a / ext4 rw 0 0\nb {tmp_path}/my\\040disk exfat rw 0 0\n")
    monkeypatch.setattr(storage, "MOUNTS", tmp_path / "mounts")
    assert storage.measure_storage(tmp_path / "my disk", 1e-9).file_system == "exfat"
