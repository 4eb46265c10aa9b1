"""A running sensor: its timing, its pixels and its metadata."""

import os

import numpy as np

from . import board
from .sensors import exposed, flipped, scene, to_bytes
from .values import control_id

LINE_US = 15
IDLE_US = 22 * LINE_US
CONTROL_DELAY_FRAMES = 3
PADDING = 0xA5
AUTOMATIC_EXPOSURES_US = (8_000, 30_000, 66_000, 30_000)
AUTOMATIC_GAIN = 4.0
# The last entry of the normal exposure mode, in every tuning that libcamera ships.
USUAL_LONGEST_US = 66_666
DEFAULT_LENS_POSITION = 1.0
SWEEP_FRAMES = 10
AF_AUTO, AF_START = 1, 0
AF_IDLE, AF_SCANNING, AF_FOCUSED, AF_FAILED = range(4)
AUTOMATIC_COLOUR_GAINS = (1.75, 1.5)
COLOUR_MATRIX = (1.5, -0.25, -0.25, -0.5, 2.0, -0.5, 0.0, -0.75, 1.75)


class Stream:
    """From one start to the next stop. Each frame's first sample is its number."""

    def __init__(self, configuration, controls, *, first):
        self.sensor, self.mode = configuration.sensor, configuration.mode
        self.raw = configuration.raw
        self.controls = controls
        self._flips = configuration.flips
        self._af_state, self._sweep_ends = AF_IDLE, None
        self.late_controls = {}
        self.image = flipped(scene(self.sensor, self.mode), *configuration.flips)
        self._bytes = self._padded(self.image)
        self.withheld = max(self._frames_to_settle() if first else 0, self.sensor.withheld)
        self.number = 0
        self._apply({})
        self.due_ns = board.current.now_ns() + self._true_length_ns()

    def _true_length_ns(self):
        """libcamera goes on reporting what it asked for."""
        if pulses := board.current.pulses_us:
            return 1000 * pulses[self.number % len(pulses)]
        return round(1000 * (self._timing_us()[1] % (1e6 * self.sensor.wraps_at_s)))

    def _frames_to_settle(self):
        if not (self.controls.get("ExposureTime") and self.controls.get("AnalogueGain")):
            return 7
        return 4 if self.sensor.cfa and "ColourGains" not in self.controls else 0

    def _timing_us(self):
        """The exposure and the frame's length."""
        fastest, slowest = round(1e6 / self.mode.fps), self.sensor.longest_exposure_s * 1e6
        shortest, longest = np.clip(self.controls["FrameDurationLimits"], fastest, slowest)
        wanted = self.controls.get("ExposureTime") or self._automatic_us()
        exposure = max(min(wanted, longest - IDLE_US) // LINE_US, 1) * LINE_US
        return int(exposure), int(max(exposure + IDLE_US, shortest))

    def _automatic_us(self):
        """However long a frame may be, it stops where the tuning's table does."""
        if board.current.light is None:
            return AUTOMATIC_EXPOSURES_US[self.number // 4 % len(AUTOMATIC_EXPOSURES_US)]
        longest = USUAL_LONGEST_US
        for algorithm in (board.current.tuning or {}).get("algorithms", []):
            if agc := algorithm.get("rpi.agc"):
                longest = agc.get("channels", [agc])[0]["exposure_modes"]["normal"]["shutter"][-1]
        return min(0.16e6 / AUTOMATIC_GAIN / self._light(board.current.now_ns() / 1e9), longest)

    def _light(self, seconds):
        light = board.current.light
        return light(seconds) if callable(light) else light

    def _apply(self, controls):
        """As the IPA does: a value counts only if its algorithm is in the manual mode."""
        now = self.controls
        if controls.get("AfMode", now.get("AfMode")):
            controls.pop("LensPosition", None)
        now |= controls
        for name in "ExposureTime", "AnalogueGain":
            if now.get(f"{name}Mode") == 0:
                now.pop(name, None)
        if now.get("AfMode") != AF_AUTO:
            self._af_state = AF_IDLE
        elif now.pop("AfTrigger", None) == AF_START:
            self._af_state, self._sweep_ends = AF_SCANNING, self.number + SWEEP_FRAMES
        if self._af_state == AF_SCANNING:
            now["LensPosition"] = float(self._sweep_ends - self.number + 1)
            if self.number == self._sweep_ends:
                sharp_at = board.current.sharp_at
                self._af_state = AF_FAILED if sharp_at is None else AF_FOCUSED
                now["LensPosition"] = 7.0 if sharp_at is None else sharp_at

    def _expose(self):
        metadata = self._metadata()
        seconds = metadata["ExposureTime"] / 1e6
        moments = self.due_ns / 1e9 - seconds * np.array([1, 3, 5]) / 6
        share = np.mean([self._light(moment) for moment in moments]) * seconds
        gain, electrons = metadata["AnalogueGain"], board.current.electrons_per_count
        image = exposed(self.sensor, self.mode, share * gain, electrons and electrons / gain)
        self.image = flipped(image, *self._flips)
        self._bytes = self._padded(self.image)

    def advance(self):
        self.number += 1
        self._apply(self.late_controls.pop(self.number, {}))
        self.due_ns += self._true_length_ns()

    def fill(self, request):
        self.late_controls[self.number + CONTROL_DELAY_FRAMES] = {
            control.name: value for control, value in request.controls.items()
        }
        if board.current.light is not None:
            self._expose()
        first_row = self.image[:1].copy()
        first_row[0, 0] = self.number % (1 << self.mode.depth)
        self._write(request, self._bytes)
        self._write(request, self._padded(first_row))
        request.buffers[self.raw.stream].metadata.sequence = self.number
        request.metadata = {control_id(name): value for name, value in self._metadata().items()}

    def scribble(self, request):
        """A queued buffer is the camera's again, at once."""
        self._write(request, b"\xff" * 4 * self.raw.stride)

    def _write(self, request, data):
        os.pwrite(request.buffers[self.raw.stream].planes[0].fd, data, 0)

    def _padded(self, samples):
        if self.mode.zero_columns:
            samples = samples.copy()
            samples[:, -self.mode.zero_columns :] = 0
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
        if self.controls.get("SyncMode") and board.current.leader_ready_at is not None:
            metadata["SyncReady"] = self.number >= board.current.leader_ready_at
        if self.sensor.has_focus_motor:
            metadata["LensPosition"] = self.controls.get("LensPosition", DEFAULT_LENS_POSITION)
            metadata["AfState"] = self._af_state
        return metadata
