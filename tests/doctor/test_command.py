"""`sdcam doctor` from start to end."""

import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from sdcam.cli.main import main
from sdcam.doctor import capacity, device
from sdcam.doctor import run as examination
from sdcam.sources.camera import driver
from tests import fake_pi

DEPLOY = Path(__file__).parents[2] / "deploy"
NUMPY_CLASH = "raise ValueError('numpy.dtype size changed, may indicate binary incompatibility')"


@pytest.fixture
def doctor(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(device, "ROOT", tmp_path / "root")
    monkeypatch.setattr(examination, "SERVICE_SETTINGS", tmp_path / "sdcam.toml")
    monkeypatch.setattr(capacity, "TILE_SIZE", (64, 48))

    def run(*arguments, packages=False):
        if not packages:
            monkeypatch.setattr(examination, "describe_packages", list)
        status = main(["doctor", "-o", str(tmp_path), "--seconds", "0.01", *arguments])
        printed = capsys.readouterr()
        assert printed.err == ""
        assert status == ("PROBLEM" in printed.out) == ("No problems" not in printed.out)
        assert "can sustain" in printed.out
        return printed.out

    return run


@pytest.fixture
def plug(monkeypatch):
    def plug_in(**board):
        fake_pi.plug_in(monkeypatch, **board)
        monkeypatch.syspath_prepend(fake_pi.FOLDER)

    return plug_in


@pytest.fixture
def shadow(tmp_path, monkeypatch):
    """Replaces modules by ones with the given text."""

    def write(**modules):
        (tmp_path / "modules").mkdir()
        for name, text in modules.items():
            (tmp_path / "modules" / f"{name}.py").write_text(text)
        monkeypatch.syspath_prepend(tmp_path / "modules")

    return write


def make_it_a_pi(tmp_path):
    tree = tmp_path / "root/proc/device-tree"
    tree.mkdir(parents=True)
    (tree / "model").write_text("Raspberry Pi 4 Model B Rev 1.4\0")


def test_a_machine_without_a_camera_is_still_measured(doctor, shadow, tmp_path):
    shadow(picamera2="import libcamera_is_missing")
    before = set(tmp_path.rglob("*"))
    report = doctor(packages=True)
    assert "No problems" in report
    assert re.search(r"numpy +\d\.\d+.* in /", report)
    assert re.search(r"OpenCV +\d", report)
    assert re.search(r"imx477 \(HQ\) +2028x1520 +12 +40 +\d", report)
    assert {path for path in set(tmp_path.rglob("*")) - before if "cache" not in str(path)} == set()


@pytest.mark.parametrize(("board", "delivered"), [("pi4", "SBGGR10_CSI2P"), ("pi5", "SBGGR16")])
def test_a_camera_is_listed_tried_and_timed_in_its_own_format(doctor, plug, board, delivered):
    plug(model=board, sensors=["imx219", "webcam"], cma_bytes=120 << 20)
    report = doctor()
    assert "No problems" in report
    assert f"imx219, 640x480 at 10 bits, as {delivered}" in report
    assert re.search(rf"by default +imx219, 3280x2464 at 10 bits, as {delivered}", report)
    assert re.search(r"levels \d+ to 7\d\d, median 4\d\d, black 64", report)
    assert "webcam gives no raw frames" in report
    assert re.search(rf"^  {delivered} +\d", report, re.MULTILINE)
    assert re.search(r"imx219 +3280x2464 +10 +21 ", report)
    assert "usual cameras" not in report


@pytest.mark.parametrize(
    ("board", "said"),
    [
        ({"sensors": []}, "PROBLEM: no camera was found"),
        ({"busy": True}, "PROBLEM: tiny: camera 0 is in use"),
        ({"cma_bytes": 1000}, "(errno 12)"),
        ({"crashes": True}, "FATAL default assertion failed"),
    ],
)
def test_a_pi_whose_camera_fails(doctor, plug, tmp_path, board, said):
    make_it_a_pi(tmp_path)
    plug(**board)
    report = doctor()
    assert said in report
    assert "1 problem found" in report


def test_libcamera_is_not_started_while_a_camera_records(doctor, plug, tmp_path, monkeypatch):
    plug(crashes=True)
    monkeypatch.setattr(driver, "DEVICES", tmp_path)
    (tmp_path / "media0").touch()
    hold = "import os; os.lockf(os.open('media1', os.O_CREAT | os.O_RDWR), os.F_TLOCK, 0); input(1)"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold], cwd=tmp_path, **pipes) as recorder:
        recorder.stdout.read(1)
        report = doctor()
        recorder.communicate(b"\n")
    assert "one is in use" in report
    assert "FATAL" not in report
    assert not driver.is_any_camera_in_use()


def test_a_follower_is_tried_by_its_id_without_its_leader(doctor, plug, tmp_path):
    plug(sensors=["tiny", "tiny_af"], leader_ready_at=10**9)
    (settings := tmp_path / "east.toml").write_text(
        'capture.fps = 20\ncamera = { index = "i2c@80000", controls = { SyncMode = 2 } }'
    )
    report = doctor("--report", "--config", str(settings))
    assert "its id is base/axi/i2c@80000/tiny_af" in report
    assert re.search(r"as set +tiny_af, 100x64", report)
    assert "No problems" in report


def test_a_mode_that_will_not_fit_is_found_though_the_smallest_works(doctor, plug, tmp_path):
    plug(sensors=["imx219"], cma_bytes=40 << 20)
    (tmp_path / "small.toml").write_text('camera.size = "640x480"\ncapture.fps = 0.01')
    (tmp_path / "whole.toml").write_text('camera.exposure = "10s"')
    report = doctor("--config", str(tmp_path / "small.toml"), str(tmp_path / "whole.toml"))
    assert re.search(r"test frames +imx219, 640x480", report)
    assert re.search(r"as set +imx219, 640x480", report)
    assert re.search(r"as set +PROBLEM: .* cannot hold 3 buffers of 3280x2464", report)


def test_what_each_example_needs_of_the_card(doctor, shadow):
    shadow(picamera2="import libcamera_is_missing")
    report = doctor("--config", *map(str, DEPLOY.glob("*.toml")), "--step", "40", "--max-bits", "2")
    assert re.search(r"sensor +step 40, max 2 +1 bit", report)
    assert float(re.search(r"^  SBGGR12_CSI2P .* ([\d.]+)$", report, re.MULTILINE)[1]) < 2.05
    for name, pixels, apart_s in [
        ("all-sky", 4056 * 3040, 30),
        ("meteors", 2028 * 1520, 10),
        ("telescope", 4056 * 3040, 10),
    ]:
        needs = report.partition(f"What {name}.toml needs")[2].partition("\n\n")[0]
        bits = float(re.search(rf"one every {apart_s} s, at about ([\d.]+) bits", needs)[1])
        hourly_gb = float(re.search(r"([\d.]+) GB an hour", needs)[1])
        assert hourly_gb == pytest.approx(pixels * bits / 8 * 3600 / apart_s / 1e9, rel=0.07)
        assert ("for each second kept" in needs) == (name == "meteors")


@pytest.mark.parametrize(
    ("line", "said"),
    [("capture.fps = 0.1", "one every 10 s"), ('capture.location = "51.29"', "have a mistake")],
)
def test_the_services_settings_are_read_unasked(doctor, shadow, tmp_path, line, said):
    shadow(picamera2="import libcamera_is_missing")
    (tmp_path / "sdcam.toml").write_text(line)
    report = doctor()
    assert said in report
    assert "51.29" not in report


def test_a_report_for_others_has_nothing_private(doctor, shadow, tmp_path, monkeypatch):
    make_it_a_pi(tmp_path)
    monkeypatch.setattr(socket, "gethostname", lambda: "elmtree.example.org")
    monkeypatch.setenv("USER", "hopper")
    shadow(
        picamera2="print('hopper@elmtree: 192.168.7.31 fe80::ba27:ebff:fe12 b8:27:eb:4c:5d:6e')\n"
        "print('serial 10000000c0ffee42 in /home/lovelace/libcamera.so:12 on attic.local')\n"
        "raise OSError('cannot load ~/babbage/x.so')"
    )
    (folder := tmp_path / "Ada Byron" / "back garden").mkdir(parents=True)
    (folder / "ockham park.toml").write_text(
        '[capture]\noutput = "/srv/noether"\nschedule = "night"\nlocation = "51.2977,-0.4712"\n'
        '[camera]\nexposure = "10s"\n[link]\nsend = "somerville.key"\n'
        '[page]\nlisten = "10.9.8.7:8470"\ntoken = "correct-horse-battery"\n'
    )
    flags = "-o", str(folder), "--config", str(folder / "ockham park.toml")
    private = "hopper elmtree 192.168 fe80 4c:5d c0ffee lovelace attic babbage Byron garden ockham"
    report, plain = doctor(*flags, "--report", packages=True), doctor(*flags)
    assert [word for word in private.split() if word not in plain] == []
    private += f" park noether 51.29 0.471 somerville 10.9.8 horse {tmp_path.name}"
    assert [word for word in private.split() if word in report] == []
    assert "location = (set); exposure = 10.0" in report
    assert "Raspberry Pi 4 Model B Rev 1.4" in report
    assert re.search(r"numpy +\d\.\d+\.\d+ in ", report)


def test_the_numpy_clash_is_named_for_both_of_its_victims(doctor, shadow):
    shadow(picamera2=NUMPY_CLASH, cv2="raise ImportError('numpy.core.multiarray failed to import')")
    report = doctor(packages=True)
    assert re.search(r"OpenCV +PROBLEM: numpy clash: numpy \d", report)
    assert re.search(r"picamera2 +PROBLEM: numpy clash: numpy \d", report)


def test_a_pi_without_picamera2_and_with_packages_that_crash(doctor, shadow, tmp_path):
    make_it_a_pi(tmp_path)
    shadow(
        picamera2="import libcamera_is_missing",
        zmq="import absent",
        cv2="import os; os.kill(os.getpid(), 9)",
    )
    report = doctor(packages=True)
    assert re.search(r"OpenCV +PROBLEM: importing it crashed.*python3-opencv", report)
    assert re.search(r"pyzmq +PROBLEM: it fails to import.*python3-zmq", report)
    assert "apt install python3-picamera2" in report


def test_a_folder_that_cannot_be_written(doctor, shadow, tmp_path):
    shadow(picamera2="import libcamera_is_missing")
    (tmp_path / "file").touch()
    report = doctor("-o", str(tmp_path / "file/night"))
    assert "PROBLEM: cannot write in" in report
    assert "storage was not measured" in report


@pytest.mark.parametrize("seconds", ["0", "nan", "1e9"])
def test_an_impossible_time_is_refused(capsys, seconds):
    assert main(["doctor", "--seconds", seconds]) == 1
    assert "--seconds must be" in capsys.readouterr().err
