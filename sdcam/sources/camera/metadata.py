"""libcamera's metadata as ours, and each frame's number, counting those that never came."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sdcam.codec.metadata import Metadata
from sdcam.sources.camera.mode import Mode

# libcamera lists R, Gr, Gb, B; Gr is the green in the red row.
BLACK_LEVEL_ORDER = {
    "RGGB": (0, 1, 2, 3),
    "GRBG": (1, 0, 3, 2),
    "GBRG": (2, 3, 0, 1),
    "BGGR": (3, 2, 1, 0),
    None: (0, 0, 0, 0),
}


def frame_metadata(
    reported: Mapping[str, Any], mode: Mode, *, white_balance_known: bool
) -> Metadata:
    """Any key may be absent. DigitalGain is left out, as it is not applied to raw frames."""
    exposure_s = mode.sensor.exposure_s(reported.get("ExposureTime"))
    readout_ns = reported.get("SensorTimestamp")
    # A Pi stamps the start of the readout, on the steady clock. Both our times are the exposure's.
    exposure_ns = round(1e9 * (exposure_s or 0))
    age_ns = 0 if readout_ns is None else time.monotonic_ns() - readout_ns
    gains = reported.get("ColourGains") if white_balance_known else None
    matrix = reported.get("ColourCorrectionMatrix")
    return Metadata(
        timestamp_ns=time.time_ns() - age_ns - exposure_ns,
        sensor_timestamp_ns=None if readout_ns is None else readout_ns - exposure_ns,
        exposure_s=exposure_s,
        gain=reported.get("AnalogueGain"),
        black_levels=_black_levels(reported.get("SensorBlackLevels"), mode),
        white_level=float((1 << mode.bit_depth) - 1),
        colour_gains=None if gains is None else (gains[0], gains[1]),
        colour_matrix=None if matrix is None else tuple(matrix),
        temperature_c=reported.get("SensorTemperature"),
        lens_position=reported.get("LensPosition"),
        linear=True,
        camera=mode.model,
        line_time_s=mode.sensor.line_time_s(reported.get("FrameDuration", 0) / 1e6),
    )


def _black_levels(
    levels: Sequence[int] | None, mode: Mode
) -> tuple[float, float, float, float] | None:
    """libcamera gives them on a 16-bit scale, whatever the sensor's depth."""
    if levels is None:
        return None
    scale = 1 << (16 - mode.bit_depth)
    first, second, third, fourth = (levels[place] / scale for place in BLACK_LEVEL_ORDER[mode.cfa])
    return first, second, third, fourth


@dataclass(frozen=True)
class Timing:
    """What places one frame in the sensor's stream."""

    duration_ns: int
    sensor_ns: int | None
    receiver_count: int | None
    """The CSI receiver's own count, which restarts with the camera."""
    taken_ns: int = field(default_factory=lambda: time.monotonic_ns())


class FrameCounter:
    """libcamera's metadata has no frame number, so gaps are read from the clock."""

    def __init__(self) -> None:
        self.sequence = -1
        """The number of the last frame, seen or missed."""
        self._last: Timing | None = None
        self._last_sequence = -1
        self.in_outage = False
        self.has_steady_rate = True
        """False under a trigger of unknown rate, when only the receiver can tell of a gap."""

    @property
    def started(self) -> bool:
        return self._last is not None

    def resume(self, *, restarted: bool = False) -> None:
        """The sensor was stopped on purpose until now, so nothing was missed.

        After a restart in mid-run, the frames that libcamera withholds are missed.
        """
        if self._last is not None:
            self._last = Timing(self._last.duration_ns, None, -1 if restarted else None)
        self._last_sequence, self.in_outage = self.sequence, False

    def missed_in_outage(self) -> int:
        """Counts the frames that have fallen due, unseen, since the last call or frame."""
        self.in_outage = True
        if self._last is None or not self.has_steady_rate:
            return 0
        return self._advance((time.monotonic_ns() - self._last.taken_ns) // self._last.duration_ns)

    def missed_before(self, frame: Timing) -> int:
        """Counts this frame, and returns how many more were missed just before it."""
        missed = 0 if self._last is None else self._advance(self._steps(self._last, frame) - 1)
        self.sequence += 1
        self._last, self._last_sequence, self.in_outage = frame, self.sequence, False
        return missed

    def _advance(self, missed_since_last: int) -> int:
        news = max(0, self._last_sequence + missed_since_last - self.sequence)
        self.sequence += news
        return news

    def _steps(self, earlier: Timing, later: Timing) -> int:
        steps = 1
        if self.has_steady_rate and earlier.sensor_ns is not None and later.sensor_ns is not None:
            # Under automatic exposure the length varies; the longer one never invents a loss.
            duration_ns = max(earlier.duration_ns, later.duration_ns)
            steps = round((later.sensor_ns - earlier.sensor_ns) / duration_ns)
        if self.in_outage or earlier.receiver_count is None or later.receiver_count is None:
            return steps
        received = later.receiver_count - earlier.receiver_count
        # The clock also sees frames that the receiver did not, but only at a steady rate.
        if received > 1 and earlier.duration_ns != later.duration_ns:
            return received
        return max(steps, received)
