"""Where a sensor does something other than what libcamera reports of it."""

import math
from dataclasses import dataclass
from typing import Any

from sdcam.codec.raw import RawBuffer, unpack
from sdcam.common.region import Region
from sdcam.sources.camera import driver
from sdcam.sources.region import raw_region

GLOBAL_SHUTTERS = ("imx296", "ov7251", "ov9281", "vd55g1", "vd56g3")
# Its driver offers a line longer than the 16-bit register holds, and longer frames last about 40 s.
LONGEST_FRAME_S = {"imx477": 654.0}
# Modes whose rows may end in zeros, by model and width.
BLANK_COLUMNS = {("imx477", 2028): 2}
REMOSAICED = (
    "this mode's mosaic is interpolated and filtered on the sensor, so neighbouring pixels are "
    "not independent; for measurements, use --size 2304x1296"
)
TRIGGERED = (
    "the sensor follows an external trigger, whose pulse is the exposure; so frames store no "
    "exposure, and their times are its end"
)


@dataclass(frozen=True)
class Sensor:
    """In one mode."""

    shortest_line_s: float = 0.0
    """0 for a global shutter."""
    most_lines: float = math.inf
    longest_frame_s: float = math.inf
    is_triggered: bool = False
    blank_columns: int = 0
    note: str | None = None
    """What a user should know about the frames."""

    def line_time_s(self, frame_s: float) -> float:
        """libcamera lengthens a frame by adding idle lines, and then by lengthening each line."""
        return self.shortest_line_s and max(self.shortest_line_s, frame_s / self.most_lines)

    def exposure_s(self, reported_us: int | None) -> float | None:
        """None unless the sensor really used what libcamera reports."""
        if reported_us is None or self.is_triggered or reported_us / 1e6 > self.longest_frame_s:
            return None
        return reported_us / 1e6

    def without_blanks(self, raw: RawBuffer, region: Region | None) -> Region | None:
        """The region, less any columns of zeros. They lie below black, so no scene gives them."""
        (width, height), blank = raw.size, self.blank_columns
        if not blank:
            return region
        # Four columns are a whole number of bytes in any packing.
        if unpack(raw_region(raw, Region(width - 4, 0, 4, height)))[:, -blank:].any():
            return region
        region = region or Region(0, 0, width, height)
        kept = min(region.width, width - blank - region.x)
        return region._replace(width=kept) if kept >= 2 else region


def configured_sensor(camera: Any, size: tuple[int, int]) -> Sensor:
    """`camera` is a Picamera2 that has been configured with a raw stream of that size."""
    model, (width, height) = _model(camera), size
    # Without the driver's answer, the rows are taken to fill the shortest frame.
    fewest_idle, most_idle = driver.idle_lines(camera.camera.id) or (0, math.inf)
    shortest_s = (camera.camera_controls.get("FrameDurationLimits", [0])[0] or 0) / 1e6
    is_triggered = model == "imx296" and driver.trigger_mode(camera.camera.id, model) == 1
    is_remosaiced = (model, width) == ("imx708", 4608)
    return Sensor(
        0.0 if model in GLOBAL_SHUTTERS else shortest_s / (height + fewest_idle),
        height + most_idle,
        LONGEST_FRAME_S.get(model, math.inf),
        is_triggered,
        BLANK_COLUMNS.get((model, width), 0),
        TRIGGERED if is_triggered else REMOSAICED if is_remosaiced else None,
    )


def true_limits(camera: Any) -> dict[str, tuple[Any, Any, Any]]:
    """picamera2's camera_controls, without the lengths that the sensor cannot keep to."""
    limits = dict(camera.camera_controls)
    if longest_us := round(1e6 * LONGEST_FRAME_S.get(_model(camera), 0)):
        for name in limits.keys() & {"ExposureTime", "FrameDurationLimits"}:
            least, most, default = limits[name]
            limits[name] = least, min(most or longest_us, longest_us), default
    return limits


def _model(camera: Any) -> str:
    """Without a module's variant, as in imx708_wide."""
    return str(camera.camera_properties.get("Model")).partition("_")[0]
