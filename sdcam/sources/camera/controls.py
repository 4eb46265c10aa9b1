"""Turns settings into libcamera's controls, within the limits of the configured mode."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sdcam.codec.metadata import Metadata
from sdcam.common.values import nearest
from sdcam.errors import InputError
from sdcam.sources.camera.settings import LONGEST_AUTOMATIC_S, CameraSettings

log = logging.getLogger(__name__)

MICROSECONDS = 1_000_000
LONG_FRAME_S = 1.0
LONGEST_CONTROL_S = 2000.0  # An exposure is 31 bits of microseconds.
PLACEHOLDER_COLOUR_GAINS = (2.0, 2.0)
MANUAL_FOCUS = 0
NO_MOTOR = "this camera has no focus motor; leave focus out and turn the lens"
# libcamera withholds frames while these algorithms settle.
SETTLING_FRAMES_EXPOSURE = 7
SETTLING_FRAMES_WHITE_BALANCE = 4
# The controls that follow from a setting, which a second value would silently fight.
SETTING_OF_CONTROL = {
    "AeEnable": "exposure and gain",
    "AnalogueGain": "gain",
    "AnalogueGainMode": "gain",
    "ColourGains": "colour_gains",
    "ExposureTime": "exposure",
    "ExposureTimeMode": "exposure",
    "FrameDurationLimits": "fps",
    "FrameRate": "fps",
    "LensPosition": "focus",
    "ScalerCrop": "roi",
}

Limits = Mapping[str, tuple[Any, Any, Any]]


@dataclass(frozen=True)
class Controls:
    values: dict[str, Any]
    frame_s: float
    """The longest that a frame can take."""
    first_frame_s: float
    """About how long the first frame will take."""
    white_balance_known: bool
    """False if the colour gains are only there to switch automatic white balance off."""


def choose_controls(settings: CameraSettings, limits: Limits, *, has_statistics: bool) -> Controls:
    """`limits` is picamera2's camera_controls, read after configuring.

    Without statistics, libcamera cannot measure the white balance.
    """
    values, longest_s = exposure_controls(settings, limits)
    shortest_s = values["FrameDurationLimits"][0] / MICROSECONDS
    if settings.fps and not math.isclose(longest_s, 1 / settings.fps, rel_tol=0.01):
        log.warning(
            f"this sensor mode cannot run at {settings.fps:g} frames a second, "
            f"so it runs at {1 / longest_s:.4g}"
        )
    values = dict(settings.controls or {}) | values | focus_controls(settings.focus, limits)

    has_colour = "ColourGains" in limits
    exposure_fixed = settings.exposure_s is not None and settings.gain is not None
    placeholder = settings.colour_gains is None and (
        not has_statistics or (settings.exposure_s is not None and shortest_s >= LONG_FRAME_S)
    )
    gains = PLACEHOLDER_COLOUR_GAINS if placeholder else settings.colour_gains
    if has_colour and gains is not None:
        values["ColourGains"] = (float(gains[0]), float(gains[1]))

    withheld = SETTLING_FRAMES_EXPOSURE
    if exposure_fixed:
        withheld = SETTLING_FRAMES_WHITE_BALANCE if has_colour and gains is None else 0
    return Controls(values, longest_s, (withheld + 1) * shortest_s, not placeholder)


def exposure_controls(settings: CameraSettings, limits: Limits) -> tuple[dict[str, Any], float]:
    """The controls, and the longest that a frame can take under them."""
    shortest_s, longest_s = _frame_range(settings, limits)
    values: dict[str, Any] = {
        "FrameDurationLimits": (round(shortest_s * MICROSECONDS), round(longest_s * MICROSECONDS))
    }
    if settings.exposure_s is not None:
        # Zero would mean automatic.
        values["ExposureTime"] = max(1, round(settings.exposure_s * MICROSECONDS))
    if settings.gain is not None:
        values["AnalogueGain"] = float(settings.gain)
    return values, longest_s


def focus_controls(focus: float | None, limits: Limits) -> dict[str, Any]:
    # Infinity is accepted without a motor, so that one configuration serves every camera.
    if focus is None or (focus == 0 and "LensPosition" not in limits):
        return {}
    if "LensPosition" not in limits:
        raise InputError(NO_MOTOR)
    return {"AfMode": MANUAL_FOCUS, "LensPosition": float(focus)}


def exposure_range(settings: CameraSettings, limits: Limits) -> tuple[float, float]:
    least_s, most_s = _seconds(limits, "ExposureTime")
    return least_s, min(most_s, 1 / settings.fps if settings.fps else LONGEST_CONTROL_S)


def gain_range(limits: Limits) -> tuple[float, float]:
    least, most, _ = limits.get("AnalogueGain", (None, None, None))
    return least or 1.0, most or 16.0


def check_other_controls(settings: CameraSettings, offered: Mapping[str, tuple[Any, Any]]) -> None:
    """libcamera ignores a value that is out of range, and aborts at one of the wrong shape.

    `offered` is picamera2's camera_ctrl_info.
    """
    for name, value in (settings.controls or {}).items():
        if name in SETTING_OF_CONTROL or (name == "AfMode" and settings.focus is not None):
            setting = SETTING_OF_CONTROL.get(name, "focus")
            raise InputError(
                f"the control {name} follows from the setting {setting}; use only that"
            )
        if name not in offered:
            others = sorted(offered.keys() - SETTING_OF_CONTROL.keys())
            close = nearest(name, others, cutoff=0.6)
            advice = f"did you mean {close}?" if close else f"it has {', '.join(others)}"
            raise InputError(f"this camera has no control {name}; {advice}")
        if expected := _misfit(value, *offered[name]):
            raise InputError(f"the control {name} takes {expected}, not {value!r}")


def _misfit(value: Any, control: Any, info: Any) -> str | None:
    """What the control takes, if the value is something else."""
    is_list = isinstance(value, list | tuple)
    if not isinstance(info.min, int | float):  # Rectangles and sizes, which picamera2 converts.
        return None if is_list else "a list of numbers"
    # Older bindings do not tell the shape, and a list of any length has the largest size.
    if getattr(control, "isArray", is_list):
        size = getattr(control, "size", 0)
        known = 0 < size < 1 << 16
        fits = is_list and (not known or len(value) == size)
        return None if fits else f"a list of {size if known else 'some'} numbers"
    if isinstance(info.min, bool):
        return None if value in (True, False) else "true or false"
    whole = isinstance(info.min, int)
    is_number = isinstance(value, int) or (isinstance(value, float) and not whole)
    if is_number and info.min <= value <= info.max:
        return None
    return f"a {'whole ' if whole else ''}number from {info.min:g} to {info.max:g}"


def _frame_range(settings: CameraSettings, limits: Limits) -> tuple[float, float]:
    """libcamera silently cuts an exposure to the frame's length, so the two are set together."""
    fastest_s, slowest_s = _seconds(limits, "FrameDurationLimits")
    _, longest_exposure_s = _seconds(limits, "ExposureTime")
    exposure_s = settings.exposure_s
    if exposure_s is not None and exposure_s > longest_exposure_s:
        raise InputError(
            f"this sensor mode cannot expose for {exposure_s:g} s; "
            f"use at most {math.floor(longest_exposure_s * 100) / 100:g} s, and stack the frames"
        )
    if settings.fps is not None:
        frame_s = min(max(1 / settings.fps, fastest_s), slowest_s)
        return frame_s, frame_s
    if exposure_s is None:
        return fastest_s, max(fastest_s, LONGEST_AUTOMATIC_S)
    # A sensor needs a few idle lines beyond the exposure, and takes only those that it needs.
    return max(fastest_s, exposure_s), max(fastest_s, exposure_s * 1.01 + 0.002)


def _seconds(limits: Limits, name: str) -> tuple[float, float]:
    """Some releases of libcamera give 0 or None for a limit that they do not know."""
    least, most, _ = limits.get(name, (None, None, None))
    return (least or 1) / MICROSECONDS, (most or math.inf) / MICROSECONDS


def warn_if_unfocused(settings: CameraSettings, limits: Limits) -> None:
    is_automatic = (settings.controls or {}).get("AfMode")
    if "LensPosition" in limits and settings.focus is None and not is_automatic:
        dioptres = limits["LensPosition"][2]
        # Releases that give no default have the tuning's, which is one dioptre.
        if (dioptres := 1.0 if dioptres is None else dioptres) > 0:
            log.warning(
                f"the lens is left focused at {1 / dioptres:.2g} m, so stars will be soft; "
                "give --focus 0 for infinity"
            )


def warn_if_not_granted(settings: CameraSettings, frame: Metadata) -> None:
    """Sensors round to their own steps, and some advertise more gain than they have."""
    for name, wanted, used, step in (
        ("an exposure", settings.exposure_s, frame.exposure_s, 1e-4),
        ("a gain", settings.gain, frame.gain, 0.0),
    ):
        if wanted and used and not math.isclose(wanted, used, rel_tol=0.05, abs_tol=step):
            log.warning(f"the sensor uses {name} of {used:.4g}, not the {wanted:g} asked for")
