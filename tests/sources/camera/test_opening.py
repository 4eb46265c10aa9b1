"""Choosing a camera, and the reasons why one does not open."""

import json
import os
import sys
from pathlib import Path

import pytest

from sdcam.errors import Error
from sdcam.sources.camera import driver, library
from sdcam.sources.camera.mode import list_cameras
from tests.sources.camera.shots import MANUAL, first


def test_cameras_are_numbered_with_webcams_last(pi):
    pi.plug("webcam", "imx477", "imx219")
    assert pi.open(index=1).mode.model == "imx219"
    assert pi.open(index=0).mode.model == "imx477"
    with pytest.raises(Error, match=r"\(webcam\) gives MJPEG, not raw frames"):
        pi.open(index=2)
    with pytest.raises(Error, match=r"no camera 3; choose one of 0 \(imx477\), 1 \(imx219\), 2"):
        pi.open(index=3)


def test_a_camera_is_chosen_by_any_part_of_its_id_that_only_it_has(pi):
    pi.plug("imx477", "imx219")
    assert [camera.id for camera in list_cameras()][1] == "/base/axi/i2c@80000/imx219"
    assert pi.open(index="i2c@80000").mode.model == "imx219"
    with pytest.raises(Error, match=r"more than one camera imx; choose one of /base/.*477, /base"):
        pi.open(index="imx")


@pytest.mark.parametrize("sensors", [("imx477", "imx219"), ("imx219",)])
def test_a_camera_chosen_by_id_gets_its_tuning(pi, tmp_path, monkeypatch, sensors):
    monkeypatch.setenv("LIBCAMERA_RPI_TUNING_FILE", "")
    pi.plug(*sensors)
    (path := tmp_path / "noir.json").write_text(json.dumps({"version": 2.0}))
    assert pi.open(index="imx219", tuning_file=path, **MANUAL).mode.model == "imx219"
    assert pi.board.tuning == {"version": 2.0}


def test_no_other_camera_stands_in_for_a_missing_id(pi):
    pi.plug("imx219")
    with pytest.raises(Error, match="no camera imx477; choose one of /base/axi/i2c@88000/imx219"):
        pi.open(index="imx477")


def test_no_camera(pi):
    pi.board.sensors = ()
    with pytest.raises(Error, match=r"no camera was found.*ribbon"):
        pi.open()


def test_a_busy_camera(pi):
    pi.plug(busy=True)
    with pytest.raises(Error, match=r"in use by another program.*systemctl stop sdcam-camera"):
        pi.open()


@pytest.mark.parametrize(
    ("node", "sensors"), [("media0", ()), ("dma_heap/vidbuf_cached", ("tiny",))]
)
def test_missing_permission_is_not_mistaken_for_a_missing_camera(pi, monkeypatch, node, sensors):
    denied = driver.DEVICES / node
    denied.parent.mkdir(parents=True)
    denied.touch()
    monkeypatch.setattr(os, "access", lambda path, mode: Path(path) != denied)
    pi.board.sensors = sensors
    with pytest.raises(Error, match=f"no permission to use {denied}; .*usermod -aG video"):
        pi.open()


@pytest.mark.parametrize(("megabytes", "buffers"), [(200, 6), (170, 4), (140, 3)])
def test_fewer_buffers_are_used_if_libcameras_own_do_not_fit_beside_them(pi, megabytes, buffers):
    pi.plug("imx477", cma_bytes=megabytes * 10**6)  # A frame is 18.6 MB, and libcamera takes four.
    frames = iter(pi.open(**MANUAL))
    assert len(pi.camera.queued) == 0
    next(frames).release()
    assert len(pi.camera.queued) == buffers


@pytest.mark.parametrize("megabytes", [40, 80])
def test_too_little_camera_memory_is_explained(pi, megabytes):
    pi.plug("imx477", cma_bytes=megabytes << 20)
    advice = r"cannot hold 3 buffers of 4056x3040 \(errno 12\).*--size.*vc4-kms-v3d,cma-"
    with pytest.raises(Error, match=advice):
        first(pi.open(**MANUAL))
    assert not pi.board.acquired
    assert first(pi.open(size=(1332, 990), **MANUAL)).samples.shape == (990, 1332)


@pytest.fixture
def imx708(plug_driver):
    plug_driver("imx708")


@pytest.mark.parametrize("left_on", [True, False])
def test_hdr_that_another_program_left_on_is_switched_off(pi, imx708, left_on):
    pi.board.hdr = left_on
    assert pi.open(size=(1536, 864), **MANUAL).mode.size == (1536, 864)
    assert not pi.board.hdr
    pi.close()
    pi.board.hdr = left_on
    assert [mode.size for mode in list_cameras()[0].modes] == [(1536, 864), (4608, 2592)]


def test_hdr_that_cannot_be_checked_is_not_recorded_as_linear(pi, imx708):
    (driver.DEVICES / "v4l-subdev1").unlink()
    with pytest.raises(Error, match="wide_dynamic_range=0"):
        pi.open()
    assert not pi.board.acquired


def test_opening_allocates_only_the_chosen_mode(pi):
    pi.plug("imx477", cma_bytes=20 << 20)
    pi.open(size=(1332, 990))
    assert pi.board.allocations == 2 * 6


def test_listing_the_modes_allocates_nothing(pi, picamera2):
    pi.plug("imx477", "webcam", cma_bytes=20 << 20)
    camera, webcam = list_cameras()
    assert pi.board.allocations == 0
    assert [(mode.size, mode.bit_depth, round(mode.fps)) for mode in camera.modes] == [
        ((1332, 990), 10, 120),
        ((2028, 1080), 12, 50),
        ((2028, 1520), 12, 40),
        ((4056, 3040), 12, 10),
    ]
    assert camera.modes[0].longest_exposure_s == 654
    assert (webcam.model, webcam.modes, webcam.problem) == ("webcam", [], None)
    with picamera2.Picamera2() as naive, pytest.raises(OSError, match="Errno 12"):
        assert naive.sensor_modes


@pytest.mark.parametrize("relative", [False, True])
def test_the_tuning_file_reaches_libcamera(pi, tmp_path, monkeypatch, relative):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LIBCAMERA_RPI_TUNING_FILE", "")
    path = tmp_path / "noir.json"
    path.write_text(json.dumps({"version": 2.0}))
    pi.open(tuning_file=Path(path.name) if relative else path)
    assert pi.board.tuning == {"version": 2.0}


@pytest.mark.parametrize("content", [None, "not json"])
def test_a_bad_tuning_file_is_named(pi, tmp_path, content):
    path = tmp_path / "noir.json"
    if content:
        path.write_text(content)
    with pytest.raises(Error, match=r"cannot read the tuning file .*noir\.json"):
        pi.open(tuning_file=path)


@pytest.mark.parametrize(
    ("body", "advice"),
    [
        (
            "raise ValueError('numpy.dtype size changed, may indicate binary incompatibility. "
            "Expected 96 from C header, got 88 from PyObject')",
            "numpy clash",
        ),
        ("raise ImportError('numpy.core.multiarray failed to import')", "numpy clash"),
        ("import libcamera_of_another_python", "--system-site-packages"),
        ("raise ImportError('libcamera.so.0.3: cannot open shared object file')", "full-upgrade"),
        ("class Picamera2: pass", "older than 0.3.20"),
    ],
)
def test_a_failed_import_is_diagnosed(tmp_path, monkeypatch, body, advice):
    (tmp_path / "picamera2.py").write_text(body)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "picamera2", None)  # So that it is put back afterwards.
    del sys.modules["picamera2"]
    with pytest.raises(Error, match=advice):
        library.import_picamera2()
