"""A running sensor: its timing, its pixels and its metadata."""

import os

import numpy as np

from . import board
from .sensors import flipped, scene, to_bytes
from .values import ControlId

LINE_US = 15
IDLE_US = 22 * LINE_US
CONTROL_DELAY_FRAMES = 3
PADDING = 0xA5
AUTOMATIC_EXPOSURES_US = (8_000, 30_000, 66_000, 30_000)
AUTOMATIC_GAIN = 4.0
AUTOMATIC_COLOUR_GAINS = (1.75, 1.5)
COLOUR_MATRIX = (1.5, -0.25, -0.25, -0.5, 2.0, -0.5, 0.0, -0.75, 1.75)


class Stream:
    """From one start to the next stop. Each frame's first sample is its number."""

    def __init__(self, configuration, controls):
        self.sensor, self.mode = configuration.sensor, configuration.mode
        self.raw = configuration.raw
        self.controls = {control.name: value for control, value in controls.items()}
        self.late_controls = {}
        self.image = flipped(scene(self.sensor, self.mode), *configuration.flips)
        self._bytes = self._padded(self.image)
        self.withheld = self._frames_to_settle()
        self.number = 0
        self.due_ns = board.current.now_ns() + 1000 * self._timing_us()[1]

    def _frames_to_settle(self):
        if not (self.controls.get("ExposureTime") and self.controls.get("AnalogueGain")):
            return 7
        return 4 if self.sensor.cfa and "ColourGains" not in self.controls else 0

    def _timing_us(self):
        """The exposure and the frame's length."""
        fastest, slowest = round(1e6 / self.mode.fps), self.sensor.longest_exposure_s * 1e6
        shortest, longest = np.clip(self.controls["FrameDurationLimits"], fastest, slowest)
        automatic = AUTOMATIC_EXPOSURES_US[self.number // 4 % len(AUTOMATIC_EXPOSURES_US)]
        wanted = self.controls.get("ExposureTime") or automatic
        exposure = max(min(wanted, longest - IDLE_US) // LINE_US, 1) * LINE_US
        return int(exposure), int(max(exposure + IDLE_US, shortest))

    def advance(self):
        self.number += 1
        self.controls |= self.late_controls.pop(self.number, {})
        self.due_ns += 1000 * self._timing_us()[1]

    def fill(self, request):
        self.late_controls[self.number + CONTROL_DELAY_FRAMES] = {
            control.name: value for control, value in request.controls.items()
        }
        first_row = self.image[:1].copy()
        first_row[0, 0] = self.number % (1 << self.mode.depth)
        self._write(request, self._bytes)
        self._write(request, self._padded(first_row))
        request.buffers[self.raw.stream].metadata.sequence = self.number
        request.metadata = {ControlId(name): value for name, value in self._metadata().items()}

    def scribble(self, request):
        """A queued buffer is the camera's again, at once."""
        self._write(request, b"\xff" * 4 * self.raw.stride)

    def _write(self, request, data):
        os.pwrite(request.buffers[self.raw.stream].planes[0].fd, data, 0)

    def _padded(self, samples):
        rows = to_bytes(samples, self.raw.pixel_format, self.mode.depth)
        padded = np.full((len(rows), self.raw.stride), PADDING, np.uint8)
        padded[:, : rows.shape[1]] = rows
        return padded

    def _metadata(self):
        exposure_us, frame_us = self._timing_us()
        gain = self.controls.get("AnalogueGain") or AUTOMATIC_GAIN
        metadata = {
            "SensorTimestamp": self.due_ns,
            "ExposureTime": exposure_us,
            "FrameDuration": frame_us,
            "AnalogueGain": min(gain, self.sensor.highest_gain),
            "DigitalGain": 1.5,
            "SensorBlackLevels": self.sensor.black_levels,
        }
        if self.sensor.cfa:
            metadata["ColourGains"] = self.controls.get("ColourGains", AUTOMATIC_COLOUR_GAINS)
            metadata["ColourCorrectionMatrix"] = COLOUR_MATRIX
            metadata["SensorTemperature"] = 31.0
        return metadata
