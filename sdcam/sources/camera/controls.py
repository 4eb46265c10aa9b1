"""Turns settings into libcamera's controls, within the limits of the configured mode."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sdcam.codec.metadata import Metadata
from sdcam.errors import InputError
from sdcam.sources.camera.settings import CameraSettings

log = logging.getLogger(__name__)

MICROSECONDS = 1_000_000
LONGEST_AUTOMATIC_FRAME_S = 0.25
LONG_FRAME_S = 1.0
PLACEHOLDER_COLOUR_GAINS = (2.0, 2.0)
MANUAL_FOCUS = 0
# libcamera withholds frames while these algorithms settle.
SETTLING_FRAMES_EXPOSURE = 7
SETTLING_FRAMES_WHITE_BALANCE = 4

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


def choose_controls(settings: CameraSettings, limits: Limits) -> Controls:
    """`limits` is picamera2's camera_controls, read after configuring."""
    shortest_s, longest_s = _frame_range(settings, limits)
    values: dict[str, Any] = {
        "FrameDurationLimits": (round(shortest_s * MICROSECONDS), round(longest_s * MICROSECONDS))
    }
    if settings.exposure_s is not None:
        # Zero would mean automatic.
        values["ExposureTime"] = max(1, round(settings.exposure_s * MICROSECONDS))
    if settings.gain is not None:
        values["AnalogueGain"] = float(settings.gain)
    if settings.focus is not None:
        if "LensPosition" not in limits:
            raise InputError("this camera has no focus motor; leave focus out and turn the lens")
        values |= {"AfMode": MANUAL_FOCUS, "LensPosition": float(settings.focus)}

    has_colour = "ColourGains" in limits
    exposure_fixed = settings.exposure_s is not None and settings.gain is not None
    placeholder = (
        settings.colour_gains is None
        and settings.exposure_s is not None
        and shortest_s >= LONG_FRAME_S
    )
    gains = PLACEHOLDER_COLOUR_GAINS if placeholder else settings.colour_gains
    if has_colour and gains is not None:
        values["ColourGains"] = (float(gains[0]), float(gains[1]))

    withheld = SETTLING_FRAMES_EXPOSURE
    if exposure_fixed:
        withheld = SETTLING_FRAMES_WHITE_BALANCE if has_colour and gains is None else 0
    return Controls(values, longest_s, (withheld + 1) * shortest_s, not placeholder)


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
        if not math.isclose(frame_s, 1 / settings.fps, rel_tol=0.01):
            log.warning(
                f"this sensor mode cannot run at {settings.fps:g} frames a second, "
                f"so it runs at {1 / frame_s:.4g}"
            )
        return frame_s, frame_s
    if exposure_s is None:
        return fastest_s, max(fastest_s, LONGEST_AUTOMATIC_FRAME_S)
    # A sensor needs a few idle lines beyond the exposure, and takes only those that it needs.
    return max(fastest_s, exposure_s), max(fastest_s, exposure_s * 1.01 + 0.002)


def _seconds(limits: Limits, name: str) -> tuple[float, float]:
    """Some releases of libcamera give 0 or None for a limit that they do not know."""
    least, most, _ = limits.get(name, (None, None, None))
    return (least or 1) / MICROSECONDS, (most or math.inf) / MICROSECONDS


def warn_if_not_granted(settings: CameraSettings, frame: Metadata) -> None:
    """Sensors round to their own steps, and some advertise more gain than they have."""
    for name, wanted, used, step in (
        ("an exposure", settings.exposure_s, frame.exposure_s, 1e-4),
        ("a gain", settings.gain, frame.gain, 0.0),
    ):
        if wanted and used and not math.isclose(wanted, used, rel_tol=0.05, abs_tol=step):
            log.warning(f"the sensor uses {name} of {used:.4g}, not the {wanted:g} asked for")
