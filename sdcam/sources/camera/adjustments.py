"""What changes while the camera runs: automatic exposure, and whatever the user asks for."""

import logging
import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from sdcam.codec.metadata import Metadata
from sdcam.codec.raw import RawBuffer
from sdcam.common.options import options_of
from sdcam.errors import InputError
from sdcam.sources.camera import controls
from sdcam.sources.camera.controls import Controls, Limits
from sdcam.sources.camera.exposure import AutoExposure, Exposure, median_level
from sdcam.sources.camera.settings import LONGEST_AUTOMATIC_S, CameraSettings

log = logging.getLogger(__name__)

# Some sensors advertise far more than they have.
HIGHEST_AUTOMATIC_GAIN = 16.0
START_SWEEP = {"AfMode": 1, "AfTrigger": 0}
AF_SCANNING, AF_FOCUSED = 1, 2
MOST_SWEEP_FRAMES = 300
_OPTIONS = {option.key: option for option in options_of(CameraSettings)}
CHANGEABLE = {
    "exposure_s": _OPTIONS["exposure"],
    "gain": _OPTIONS["gain"],
    "focus": _OPTIONS["focus"],
}


@dataclass(frozen=True)
class CameraState:
    """What is asked of the camera now, and each range as (least, most)."""

    exposure_s: float | None
    """None is automatic. Each frame tells what it really had."""
    gain: float | None
    focus: float | None
    """None until it is set."""
    exposure_range: tuple[float, float]
    gain_range: tuple[float, float]
    focus_range: tuple[float, float] | None
    """None without a focus motor."""
    sweep: str | None
    """How the last autofocus sweep went: "sweeping", "focused" or "failed"."""


class Adjustments:
    """`state`, `change` and `autofocus` are safe from any thread, and never wait for the camera.

    What they set holds until the process ends, through outages too. The rest is for the source.
    """

    def __init__(self, settings: CameraSettings) -> None:
        self._lock = threading.Lock()
        self._configured = settings
        self._wanted = replace(settings, max_exposure_s=None, max_gain=None)
        self._limits: Limits = {}
        self._has_statistics = True
        self._auto: AutoExposure | None = None
        self._sent = self._wanted
        self._used: Exposure | None = None
        self._sweep: str | None = None
        self._sweep_frames = 0
        self._seen_scanning = False
        self._focus_controls: dict[str, Any] = {}
        self._lens_before: float | None = None

    def state(self) -> CameraState:
        with self._lock:
            wanted, limits = self._wanted, self._limits
            return CameraState(
                wanted.exposure_s,
                wanted.gain,
                wanted.focus,
                controls.exposure_range(wanted, limits),
                controls.gain_range(limits),
                limits["LensPosition"][:2] if "LensPosition" in limits else None,
                self._sweep,
            )

    def change(self, /, **changes: object) -> None:
        """Takes any of exposure_s, gain and focus, as numbers or as their flags' text.

        None or "auto" is automatic. Raises InputError, and then changes nothing.
        """
        if unknown := changes.keys() - CHANGEABLE.keys():
            raise InputError(f"{min(unknown)} cannot be changed while the camera runs")
        values: dict[str, Any] = {
            name: None if given is None else CHANGEABLE[name].value(given, CHANGEABLE[name].key)
            for name, given in changes.items()
        }
        if values.get("focus", 0) is None:
            raise InputError("focus must be 0 (infinity) or more dioptres")
        with self._lock:
            before, wanted = self._wanted, replace(self._wanted, **values)
            controls.exposure_controls(wanted, self._limits)
            if "focus" in changes:
                self._focus_controls = controls.focus_controls(wanted.focus, self._limits)
                self._sweep = None
            self._wanted = wanted
            if (wanted.exposure_s, wanted.gain) != (before.exposure_s, before.gain):
                self._auto = self._own_exposure(self._used)

    def autofocus(self) -> None:
        """Starts libcamera's sweep, and holds the lens where it ends. Raises InputError."""
        with self._lock:
            if "LensPosition" not in self._limits:
                raise InputError(controls.NO_MOTOR)
            if controls.exposure_controls(self._sent, self._limits)[1] > controls.LONG_FRAME_S:
                raise InputError("a sweep takes dozens of frames; set an exposure under a second")
            if self._sweep != "sweeping":
                self._sweep, self._sweep_frames, self._seen_scanning = "sweeping", 0, False
                self._focus_controls = dict(START_SWEEP)

    @property
    def wanted(self) -> CameraSettings:
        return self._wanted

    @property
    def searching(self) -> bool:
        """True while our automatic exposure is far from its target."""
        auto = self._auto
        return auto is not None and auto.searching

    def begin(self, limits: Limits, *, has_statistics: bool) -> Controls:
        """The controls for a camera that has just been configured."""
        with self._lock:
            self._limits, self._has_statistics = limits, has_statistics
            self._auto, self._focus_controls = self._own_exposure(None), {}
            self._sweep = "failed" if self._sweep == "sweeping" else self._sweep
            self._sent = self._effective()
            return controls.choose_controls(self._sent, limits, has_statistics=has_statistics)

    def due(self) -> tuple[dict[str, Any], float] | None:
        """The controls to send now, if any, with the longest that a frame can then take."""
        with self._lock:
            exposure_changed = self._exposure() != (self._sent.exposure_s, self._sent.gain)
            if not (exposure_changed or self._focus_controls):
                return None
            now = self._effective()
            values, frame_s = controls.exposure_controls(now, self._limits)
            # Zero hands one back to libcamera.
            values = {"ExposureTime": 0, "AnalogueGain": 0} | values if exposure_changed else {}
            values |= self._focus_controls
            self._sent, self._focus_controls = now, {}
            return values, frame_s

    def meter(self, raw: RawBuffer, frame: Metadata) -> None:
        """Takes each frame that was made with the latest controls."""
        with self._lock:
            seconds = frame.exposure_s or self._sent.exposure_s or LONGEST_AUTOMATIC_S
            self._used, auto = Exposure(seconds, frame.gain or self._sent.gain or 1.0), self._auto
            time_s = (frame.sensor_timestamp_ns or 0) / 1e9 + seconds / 2
            if auto and auto.is_due(time_s):
                auto.update(time_s, median_level(raw, frame), self._used)

    def follow_sweep(self, reported: Mapping[str, Any]) -> None:
        """Takes libcamera's metadata for every frame."""
        with self._lock:
            state, lens = reported.get("AfState"), reported.get("LensPosition")
            if self._sweep != "sweeping":
                self._lens_before = lens
                return
            self._sweep_frames += 1
            self._seen_scanning |= state == AF_SCANNING
            ended = self._seen_scanning and state != AF_SCANNING
            if not ended and self._sweep_frames < MOST_SWEEP_FRAMES:
                return
            focused = ended and state == AF_FOCUSED and lens is not None
            before = self._lens_before if self._wanted.focus is None else self._wanted.focus
            focus = max(0.0, (lens if focused else before) or 0.0)
            self._sweep = "focused" if focused else "failed"
            self._wanted = replace(self._wanted, focus=focus)
            self._focus_controls = controls.focus_controls(focus, self._limits)
        log.info(f"autofocus {'ended at' if focused else 'failed; back to'} {focus:.2f} dioptres")

    def _exposure(self) -> tuple[float | None, float | None]:
        return self._auto.exposure if self._auto else (self._wanted.exposure_s, self._wanted.gain)

    def _effective(self) -> CameraSettings:
        seconds, gain = self._exposure()
        return replace(self._wanted, exposure_s=seconds, gain=gain)

    def _own_exposure(self, start: Exposure | None) -> AutoExposure | None:
        """None if both values are fixed, or if libcamera is to choose them."""
        configured, exposure_s, gain = self._configured, self._wanted.exposure_s, self._wanted.gain
        # libcamera's tuning was prepared only if exposure was left to it from the start.
        released = exposure_s is None and configured.exposure_s is not None
        if (exposure_s and gain) or not (
            configured.max_exposure_s or configured.max_gain or released or not self._has_statistics
        ):
            return None
        most_s = configured.max_exposure_s or max(configured.exposure_s or 0, LONGEST_AUTOMATIC_S)
        most_gain = configured.max_gain or max(configured.gain or 0, HIGHEST_AUTOMATIC_GAIN)
        seconds = _up_to(most_s, controls.exposure_range(self._wanted, self._limits))
        gains = _up_to(most_gain, controls.gain_range(self._limits))
        return AutoExposure(
            (exposure_s, exposure_s) if exposure_s else seconds,
            (gain, gain) if gain else gains,
            start,
        )


def _up_to(most: float, possible: tuple[float, float]) -> tuple[float, float]:
    return possible[0], max(possible[0], min(most, possible[1]))
