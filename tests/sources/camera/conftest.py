"""The real picamera2, with its own threads, over a simulated Pi whose clock the tests move."""

import gc
import importlib
import selectors
import struct
import sys
import threading
import time
import warnings
from pathlib import Path
from types import SimpleNamespace

import pytest

from sdcam.sources.camera import driver, metadata, source
from sdcam.sources.camera.settings import CameraSettings
from tests import fake_pi

BOOT_UNIX_NS = 1_700_000_000 * 10**9


@pytest.fixture(scope="session")
def camera_modules():
    """Imported once, then hidden, so that other tests still find no camera."""
    fake_pi.require_picamera2()
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(fake_pi.FOLDER)
        forget_camera_modules()  # A failed import leaves some behind.
        importlib.import_module("picamera2")
    sys.modules["libcamera"].surroundings.remove_stubs()
    return forget_camera_modules()


def forget_camera_modules():
    names = [name for name in sys.modules if name.split(".")[0] in ("picamera2", "libcamera")]
    return {name: sys.modules.pop(name) for name in names}


@pytest.fixture
def picamera2(camera_modules, monkeypatch):
    for name, module in camera_modules.items():
        monkeypatch.setitem(sys.modules, name, module)
    return camera_modules["picamera2"]


class BriskSelector(selectors.DefaultSelector):
    """picamera2's threads notice that they should end only when their wait does."""

    def select(self, timeout=None):
        return super().select(0.005 if timeout == 0.2 else timeout)


class Pi:
    """Time passes only in `sleep` and while the source waits, so every count is exact."""

    def __init__(self, picamera2, monkeypatch):
        self.libcamera = sys.modules["libcamera"]
        self.board = self.libcamera.board.Board(virtual_ns=10**12)
        self._upstream = picamera2.Picamera2
        self._sources = []
        self._processing = threading.Lock()
        monkeypatch.setattr(self.libcamera.board, "current", self.board)
        monkeypatch.setattr(self._upstream, "_cm", type(self._upstream._cm)())
        monkeypatch.setattr(selectors, "DefaultSelector", BriskSelector)
        for module in metadata, source:
            monkeypatch.setattr(module, "time", self)

        process, wait = self._upstream.process_requests, self._upstream.wait

        def process_visibly(camera, display):
            with self._processing:
                process(camera, display)

        def wait_in_virtual_time(camera, job, timeout):
            self.sleep(timeout, until=job._future.done)
            return wait(camera, job, timeout=0)

        monkeypatch.setattr(self._upstream, "process_requests", process_visibly)
        monkeypatch.setattr(self._upstream, "wait", wait_in_virtual_time)

    def plug(self, *sensors, **board):
        vars(self.board).update(board, sensors=sensors or self.board.sensors)

    def open(self, **settings):
        self._sources.append(source.CameraSource(CameraSettings(**settings)))
        return self._sources[-1]

    def close(self):
        while self._sources:
            self._sources.pop().close()

    def close_abandoned(self):
        for thread in threading.enumerate():
            if thread.name == "camera-close":
                thread.join()
        for camera in list(self._upstream._cm.cameras.values()):
            camera.close()

    @property
    def camera(self):
        (camera,) = self.board.acquired
        return camera

    def cma_in_use(self):
        return self.libcamera.surroundings.cma_in_use()

    def monotonic_ns(self):
        return self.board.virtual_ns

    def monotonic(self):
        return self.board.virtual_ns / 1e9

    def time_ns(self):
        return BOOT_UNIX_NS + self.board.virtual_ns

    def sleep(self, seconds, until=lambda: False):
        end_ns = self.board.virtual_ns + max(1, round(seconds * 1e9))
        while not until():
            stream = self.camera.stream if self.board.acquired else None
            if stream is None or stream.due_ns > end_ns:
                self.board.virtual_ns = end_ns
                return
            self.board.virtual_ns = stream.due_ns
            self.camera.end_frame()
            while not self._picamera2_is_idle():
                time.sleep(0.0002)

    def _picamera2_is_idle(self):
        manager = self._upstream._cm
        with self._processing, manager._lock:
            waiting = [camera._requests for camera in manager.cameras.values()]
            return not manager.cms.ready and not any(waiting)


@pytest.fixture
def pi(picamera2, monkeypatch, tmp_path):
    warnings.filterwarnings("ignore", "setDaemon", DeprecationWarning)
    monkeypatch.setattr(driver, "DEVICES", tmp_path / "dev")
    monkeypatch.setattr(driver, "SYSTEM", tmp_path / "sys")
    simulated = Pi(picamera2, monkeypatch)
    yield simulated
    simulated.close()
    if simulated.cma_in_use():
        gc.collect()


@pytest.fixture
def plug_driver(pi, monkeypatch):
    """Plugs in a sensor as the second of three subdevices. The numbers are linux/videodev2.h's."""

    def ioctl(node, request, argument):
        assert Path(node.name).name == "v4l-subdev1"
        assert pi.board.acquired, "the camera may be another program's"
        assert request >> 8 == 3 << 22 | len(argument) << 8 | ord("V")
        (control,) = struct.unpack_from("I", argument)
        if request & 255 == 36:
            assert control == 0x009E0900 + 1
            mode = pi.camera.configuration.mode
            idle = mode.idle_lines, pi.camera.sensor.most_lines - mode.size[1]
            return struct.pack("II32siiiiI2I", control, 1, b"Vertical Blanking", *idle, *[0] * 5)
        assert control == 0x009A0900 + 21
        if request & 255 == 28:
            pi.board.hdr = bool(struct.unpack("Ii", argument)[1])
        return struct.pack("Ii", control, pi.board.hdr)

    def plug(model):
        pi.plug(model)
        driver.DEVICES.mkdir()
        for number, place in enumerate(["88000/dw9807", f"88000/{model}", f"80000/{model}"]):
            node = driver.SYSTEM / f"firmware/devicetree/base/axi/i2c@{place}"
            node.mkdir(parents=True)
            device = driver.SYSTEM / f"class/video4linux/v4l-subdev{number}/device"
            device.mkdir(parents=True)
            (device / "of_node").symlink_to(node)
            (driver.DEVICES / f"v4l-subdev{number}").touch()

    monkeypatch.setattr(driver, "fcntl", SimpleNamespace(ioctl=ioctl))
    return plug
