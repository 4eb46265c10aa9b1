"""What the daemon says of itself. docs/daemon.md explains each key."""

import math
from typing import Any, TypedDict

from sdcam.codec.frame import Frame


class Status(TypedDict):
    state: str
    healthy: bool
    problem: str | None
    source: str
    output: str
    uptime_s: float
    captured: int
    stored: int
    synced: int
    queued: int
    dropped: int
    drops: dict[str, int]
    fps: float
    bytes_per_s: float
    stored_bytes: int
    frame_age_s: float | None
    queue_bytes: int
    queue_limit_bytes: int
    room_bytes: int | None
    hours_left: float | None
    when_full: str
    link_connected: bool | None
    unsent_bytes: int | None
    pictures: int | None
    picture_frames_skipped: int | None
    frame: dict[str, Any] | None


def frame_status(frame: Frame) -> dict[str, Any]:
    metadata = frame.metadata
    return {
        "width": frame.shape[1],
        "height": frame.shape[0],
        "cfa": frame.cfa,
        "camera": metadata.camera,
        "bits": frame.codec.bits,
        "scheme": frame.codec.scheme,
        "window": frame.window,
        "step": frame.step,
        "outliers": frame.outlier_count,
        "clipped": frame.clipped,
        "exposure_s": _finite(metadata.exposure_s),
        "gain": _finite(metadata.gain),
        "temperature_c": _finite(metadata.temperature_c),
    }


def _finite(value: float | None) -> float | None:
    """JSON has no NaN, and a file's header may."""
    return float(value) if value is not None and math.isfinite(value) else None
