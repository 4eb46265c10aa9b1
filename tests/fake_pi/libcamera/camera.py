"""Cameras and their manager."""

import json
import os
import threading
import weakref
from collections import deque
from dataclasses import replace
from pathlib import Path

from . import board
from .configuration import CameraConfiguration
from .sensors import SENSORS
from .stream import Stream
from .surroundings import cma_in_use
from .values import (
    ControlId,
    ControlInfo,
    ControlType,
    FrameMetadata,
    Rectangle,
    Request,
    control_id,
)

# vc4 tops the raw buffers that it made itself up to this many, and picamera2 brings its own.
INTERNAL_RAW_BUFFERS = 4


class CameraManager:
    """It lasts for as long as anyone holds it, and only a new one looks at the sensors again."""

    version = "v0.0.0+simulated"
    _instance = None

    @classmethod
    def singleton(cls):
        manager = cls._instance and cls._instance()
        if manager is None or manager.board is not board.current:
            manager = cls()
            cls._instance = weakref.ref(manager)
        return manager

    def __init__(self):
        self.board = board.current
        if self.board.crashes:
            os.write(2, b"FATAL default assertion failed\n")
            os._exit(134)
        # The tuning is read once, as the cameras are found.
        tuning = os.environ.get("LIBCAMERA_RPI_TUNING_FILE")
        self.board.tuning = json.loads(Path(tuning).read_text()) if tuning else None
        self.event_fd = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        weakref.finalize(self, os.close, self.event_fd)
        self.ready = []
        self._lock = threading.Lock()
        self.cameras = [Camera(self, *entry) for entry in enumerate(self.board.sensors)]

    def complete(self, request, status):
        with self._lock:
            request.status = status
            self.ready.append(request)
            os.eventfd_write(self.event_fd, 1)

    def get_ready_requests(self):
        with self._lock:
            ready, self.ready = self.ready, []
            if ready:
                os.eventfd_read(self.event_fd)
        return ready


class Camera:
    def __init__(self, manager, port, model):
        self._manager, self._board = weakref.proxy(manager), manager.board
        self.sensor = SENSORS[model]
        if self._board.hdr and self.sensor.hdr_modes:
            self.sensor = replace(self.sensor, modes=self.sensor.hdr_modes)
        # What the camera's algorithms were last told, which outlasts a stop.
        self._settings = {}
        self._started_before = False
        bus = "usb" if self.sensor.is_usb else "i2c"
        self.id = f"/base/axi/{bus}@{88000 - 8000 * port}/{model}"
        self.properties = {ControlId("Model"): model}
        if not self.sensor.is_usb:
            self.properties[ControlId("ColorFilterArrangement")] = 0 if self.sensor.cfa else 4
        # Until a mode is configured, the limits are placeholders.
        self.controls = self._controls(33_333, 120_000, 66_666)
        self.queued = deque()
        self.stream = None
        self.timed_out = False
        self._lock = threading.RLock()

    def _controls(self, shortest_us, longest_us, exposure_us):
        limits = {
            "FrameDurationLimits": (shortest_us, longest_us),
            "ExposureTime": (15, exposure_us),
            "AnalogueGain": (1.0, self.sensor.advertised_gain),
            "NoiseReductionMode": (0, 4),
            "AeEnable": (False, True),
            "ExposureValue": (-8.0, 8.0),
            "SyncMode": (0, 2),
            "StatsOutputEnable": (False, True),
        }
        if self.sensor.cfa:
            limits |= {"ColourGains": (0.0, 32.0), "ColourCorrectionMatrix": (0.0, 8.0)}
        if self.sensor.has_focus_motor:
            limits |= {"AfMode": (0, 2), "AfTrigger": (0, 1), "LensPosition": (0.0, 15.0, 1.0)}
        crop = ControlInfo(Rectangle(0, 0, 64, 64), Rectangle(0, 0, 4056, 3040))
        return {control_id(name): ControlInfo(*ends) for name, ends in limits.items()} | {
            ControlId("ScalerCrop", ControlType.Rectangle): crop
        }

    def acquire(self):
        if self._board.busy or self in self._board.acquired:
            raise RuntimeError("Failed to acquire camera: Device or resource busy")
        self._board.acquired.append(self)

    def release(self):
        if self.stream:
            raise RuntimeError("Failed to release camera: Device or resource busy")
        self._board.acquired.remove(self)
        self._board.internal_bytes = 0

    def generate_configuration(self, roles):
        return CameraConfiguration(self.sensor, roles)

    def configure(self, configuration):
        self.configuration = configuration
        self._board.internal_bytes = 0
        if configuration.raw:
            longest_us = round(self.sensor.longest_exposure_s * 1e6)
            shortest_us = round(1e6 / configuration.mode.fps)
            self.controls = self._controls(shortest_us, longest_us + 500, longest_us)

    def create_request(self, cookie):
        return Request(cookie)

    def start(self, controls):
        if self._board.model == "pi4" and not self._board.internal_bytes:
            needed = INTERNAL_RAW_BUFFERS * self.configuration.raw.frame_size
            if cma_in_use() + needed > self._board.cma_bytes:
                raise RuntimeError("Failed to start camera: Cannot allocate memory")
            self._board.internal_bytes = needed
        self._board.starts += 1
        self._frames_left = self._board.silent_after.pop(0) if self._board.silent_after else -1
        self.timed_out = False
        self._settings |= {control.name: value for control, value in controls.items()}
        self.stream = Stream(self.configuration, self._settings, first=not self._started_before)
        self._started_before = True
        self._stopped = threading.Event()
        if self._board.virtual_ns is None:
            threading.Thread(target=self._run, args=[self._stopped], daemon=True).start()

    def stop(self):
        with self._lock:
            self._stopped.set()
            self.stream = None
            self._cancel_requests()

    def queue_request(self, request):
        with self._lock:
            if self.stream is None:
                raise RuntimeError("Failed to queue request: Permission denied")
            self.stream.scribble(request)
            self.queued.append(request)
            if self.timed_out:
                self._cancel_requests()

    def end_frame(self):
        """The sensor has sent a frame. It is lost unless a buffer is waiting."""
        stream = self.stream
        settled = stream.number >= stream.withheld
        if settled and self._frames_left == 0:
            self.timed_out = True
            self._cancel_requests()
        shown = settled or self._board.marks_startup_frames
        if shown and self.queued and stream.number not in self._board.sensor_skips:
            request = self.queued.popleft()
            stream.fill(request)
            for buffer in request.buffers.values():
                buffer.metadata.status = FrameMetadata.Status["Success" if settled else "Startup"]
            self._frames_left -= settled
            self._manager.complete(request, Request.Status.Complete)
        stream.advance()

    def _cancel_requests(self):
        while self.queued:
            self._manager.complete(self.queued.popleft(), Request.Status.Cancelled)

    def _run(self, stopped):
        stream = self.stream
        while not stopped.wait((stream.due_ns - self._board.now_ns()) / 1e9):
            with self._lock:
                if not stopped.is_set():
                    self.end_frame()
