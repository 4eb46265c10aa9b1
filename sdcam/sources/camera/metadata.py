"""libcamera's metadata as ours."""

import time
from collections.abc import Mapping, Sequence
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
    reported: Mapping[str, Any], mode: Mode, *, sequence: int, white_balance_known: bool
) -> Metadata:
    """Any key may be absent. DigitalGain is left out, as it is not applied to raw frames."""
    exposure_us = reported.get("ExposureTime")
    readout_ns = reported.get("SensorTimestamp")
    # A Pi stamps the start of the readout, on the steady clock.
    age_ns = 0 if readout_ns is None else time.monotonic_ns() - readout_ns
    gains = reported.get("ColourGains") if white_balance_known else None
    matrix = reported.get("ColourCorrectionMatrix")
    return Metadata(
        sequence=sequence,
        timestamp_ns=time.time_ns() - age_ns - round(1000 * (exposure_us or 0)),
        sensor_timestamp_ns=readout_ns,
        exposure_s=None if exposure_us is None else exposure_us / 1e6,
        gain=reported.get("AnalogueGain"),
        black_levels=_black_levels(reported.get("SensorBlackLevels"), mode),
        white_level=float((1 << mode.bit_depth) - 1),
        colour_gains=None if gains is None else (gains[0], gains[1]),
        colour_matrix=None if matrix is None else tuple(matrix),
        temperature_c=reported.get("SensorTemperature"),
        linear=True,
        camera=mode.model,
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
