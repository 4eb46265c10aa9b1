"""`sdcam capture --source picamera2`, from the sensor to the decoded picture."""

import threading

import cv2
import numpy as np
import pytest

import sdcam
from sdcam.cli.main import main
from sdcam.recording.segments import SegmentWriter
from sdcam.sources.camera.source import MISSED, SILENT


@pytest.fixture
def night(tmp_path):
    return tmp_path / "night"


@pytest.fixture
def capture(pi, night):
    def run(flags):
        fixed = ["--source", "picamera2", "--page", "off", "--min-free", "0", "-o", str(night)]
        status = main(["capture", *fixed, *flags.split()])
        assert not pi.board.acquired
        return status

    return run


@pytest.mark.parametrize("board", ["pi4", "pi5"])
def test_the_decoded_frames_are_what_the_sensor_saw(pi, capture, night, tmp_path, board):
    pi.plug("imx219", model=board)
    exposure = "--exposure 90ms --gain 2 --colour-gains 1,1"
    assert capture(f"--size 640x480 --frames 3 --bits 4 {exposure}") == 0
    sensor = pi.libcamera.sensors.SENSORS["imx219"]
    seen = pi.libcamera.sensors.scene(sensor, sensor.modes[0])[::-1, ::-1]
    with sdcam.open(night) as recording:
        assert (len(recording), recording.drops) == (3, [])
        frame = recording[2]
    assert (frame.cfa, frame.metadata.camera, frame.metadata.exposure_s) == ("BGGR", "imx219", 0.09)
    assert np.sqrt(np.mean((sdcam.decode(frame) - seen).flat[1:] ** 2)) < frame.step

    assert main(["stack", str(night), "-o", str(tmp_path / "night.png")]) == 0
    blue, green, red = cv2.imread(str(tmp_path / "night.png")).mean(axis=(0, 1))
    assert red > green > blue


@pytest.mark.parametrize("board", ["pi4", "pi5"])
def test_a_mono_sensor_with_exposures_of_seconds(pi, capture, night, board):
    pi.plug("imx296_mono", model=board)
    assert capture("--frames 2 --exposure 10s --gain 1 --scheme temporal --bits 2") == 0
    with sdcam.open(night) as recording:
        assert [(frame.shape, frame.cfa) for frame in recording] == [((1088, 1456), None)] * 2
        assert sdcam.stack(recording).mean() == pytest.approx(0.45 * 1024 + 7, abs=1)


@pytest.mark.parametrize(("flags", "dioptres"), [("", 1), ("--focus 0", 0)])
def test_the_lens_position_and_other_controls(pi, capture, night, monkeypatch, flags, dioptres):
    pi.plug("tiny_af")
    started, start = [], pi.libcamera.Camera.start
    monkeypatch.setattr(pi.libcamera.Camera, "start", lambda *a: started.append(a[1]) or start(*a))
    others = "--control SyncMode=1 --control ExposureValue=-0.5,StatsOutputEnable=True"
    assert capture(f"--frames 2 --step 1 --roi 10,4,40,20 {others} {flags}") == 0
    sent = {control.name: value for control, value in started[0].items()}
    assert {"SyncMode": 1, "ExposureValue": -0.5, "StatsOutputEnable": True}.items() <= sent.items()
    sensor = pi.libcamera.sensors.SENSORS["tiny_af"]
    seen = pi.libcamera.sensors.scene(sensor, sensor.modes[0])[::-1, ::-1]
    with sdcam.open(night) as recording:
        assert recording[1].metadata.lens_position == dioptres
        assert np.array_equal(recording[1].values(), seen[4:24, 10:50])


def test_every_frame_is_stored_or_reported_across_a_silence(pi, capture, night, caplog):
    pi.plug(silent_after=[5], sensor_skips=(9,))
    assert capture("--fps 10 --frames 80") == 0
    with sdcam.open(night) as recording:
        assert len(recording) + sum(drop.count for drop in recording.drops) == 80
        assert {drop.cause for drop in recording.drops} == {MISSED, SILENT}
        assert recording[-1].metadata.sequence == 79
    assert "reopening the camera" in caplog.text


def test_a_stalled_disk_holds_none_of_the_cameras_buffers(pi, capture, night, monkeypatch):
    write, sleep, far_ahead = SegmentWriter.write, pi.sleep, threading.Event()

    def write_late(writer, record):
        assert far_ahead.wait(60)
        write(writer, record)

    def watch(*arguments, **options):
        sleep(*arguments, **options)
        if pi.camera.stream and pi.camera.stream.number > 40:
            far_ahead.set()

    monkeypatch.setattr(SegmentWriter, "write", write_late)
    monkeypatch.setattr(pi, "sleep", watch)
    assert capture("--fps 100 --frames 50 --buffers 3") == 0
    with sdcam.open(night) as recording:
        assert (len(recording), recording.drops) == (50, [])


@pytest.mark.parametrize(
    ("board", "flags", "said"),
    [
        ({"busy": True}, "", "in use by another program"),
        ({}, "--camera 1", "there is no camera 1"),
        ({}, "--exposure 1h", "cannot expose for 3600 s"),
        ({"silent_after": [0, 0, 0]}, "", "check the ribbon cable"),
    ],
)
def test_a_camera_that_fails_gives_one_line_and_leaves_nothing(
    pi, capture, night, capsys, board, flags, said
):
    pi.plug(**board)
    assert capture(flags) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert said in line
    assert not night.exists()
