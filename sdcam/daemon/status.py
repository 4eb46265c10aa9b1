"""What the daemon says of itself, for JSON and Prometheus. docs/page.md explains each key."""

import math
from typing import Any, TypedDict

from sdcam.codec.frame import Frame, on_lattice
from sdcam.daemon.handover import QUEUE_FULL
from sdcam.daemon.storage_loop import DISK_FAILED, DISK_FULL
from sdcam.sources.camera.source import MISSED, SILENT
from sdcam.sources.paced import LATE

# Prometheus sees no increase in a counter that first appears with its first drop.
DROP_CAUSES = (QUEUE_FULL, DISK_FULL, DISK_FAILED, MISSED, SILENT, LATE)

# A key of the status, its metric's name and type, and what it means.
_METRICS = (
    ("healthy", "healthy", "gauge", "1 while frames arrive, and the disk and any host take them."),
    ("uptime_s", "uptime_seconds", "gauge", "Time since the start."),
    ("captured", "frames_captured_total", "counter", "Frames made, dropped ones included."),
    ("stored", "frames_stored_total", "counter", "Frames handed to the disk or the link."),
    ("synced", "frames_synced_total", "counter", "Frames that would survive a power cut."),
    ("queued", "frames_queued", "gauge", "Frames that wait for storage."),
    ("fps", "frames_per_second", "gauge", "Frames quantized a second, lately."),
    ("frame_age_s", "frame_age_seconds", "gauge", "Time since the last frame."),
    ("stored_bytes", "stored_bytes_total", "counter", "Bytes handed to the disk or the link."),
    ("queue_bytes", "queue_bytes", "gauge", "Memory held by the queue."),
    ("queue_limit_bytes", "queue_limit_bytes", "gauge", "The most that the queue may hold."),
    ("room_bytes", "room_bytes", "gauge", "Room before the quota or the free-space floor."),
    ("hours_left", "room_hours", "gauge", "How long that room lasts at the present rate."),
    ("link_connected", "link_connected", "gauge", "1 while the host answers."),
    ("unsent_bytes", "unsent_bytes", "gauge", "Bytes that the host has yet to acknowledge."),
    ("pictures", "pictures_total", "counter", "Pictures written."),
    ("picture_frames_skipped", "picture_frames_skipped_total", "counter", "Left out of pictures."),
    ("left_out", "frames_left_out_total", "counter", "Frames left out on purpose."),
    ("deep_frames", "deep_frames_total", "counter", "Co-added frames stored."),
    ("events", "events_total", "counter", "Events that the trigger has found."),
    # These are keys of its `frame`.
    ("bits_per_sample", "bits_per_sample", "gauge", "The last frame's rate, references included."),
    ("step", "step", "gauge", "The last frame's widest step, in counts."),
    ("noise", "noise", "gauge", "The measured noise of its noisiest plane, in counts."),
    ("coarsened", "coarsened", "gauge", "1 while max_bits widens the step."),
    ("exposure_s", "exposure_seconds", "gauge", "The last frame's exposure."),
    ("gain", "gain", "gauge", "The last frame's analogue gain."),
)


class EventStatus(TypedDict):
    number: int
    kind: str
    timestamp_ns: int | None
    duration_s: float
    x: float
    y: float
    kept: bool


class Status(TypedDict):
    state: str
    healthy: bool
    problem: str | None
    pause: str | None
    paused: bool
    latest_marks: list[dict[str, Any]]
    source: str
    output: str
    uptime_s: float
    captured: int
    stored: int
    synced: int
    queued: int
    dropped: int
    drops: dict[str, int]
    left_out: int
    left_out_by_cause: dict[str, int]
    deep_frames: int | None
    events: int | None
    latest_events: list[EventStatus]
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


def frame_status(frame: Frame, reference_bytes: int) -> dict[str, Any]:
    metadata = frame.metadata
    return {
        "width": frame.shape[1],
        "height": frame.shape[0],
        "cfa": frame.cfa,
        "camera": metadata.camera,
        "bits": frame.codec.bits,
        "scheme": frame.codec.scheme,
        "window": None if on_lattice(frame) else frame.window,
        "step": frame.step,
        "steps": frame.steps,
        "noise": max(frame.noise, default=None),
        "noises": frame.noise or None,
        "coarsened": frame.coarsened if on_lattice(frame) else None,
        "bits_per_sample": 8 * (frame.nbytes + reference_bytes) / math.prod(frame.shape),
        "outliers": frame.outlier_count,
        "clipped": frame.clipped,
        "exposure_s": _finite(metadata.exposure_s),
        "gain": _finite(metadata.gain),
        "lens_position": _finite(metadata.lens_position),
        "temperature_c": _finite(metadata.temperature_c),
    }


def _finite(value: float | None) -> float | None:
    """JSON has no NaN, and a file's header may."""
    return float(value) if value is not None and math.isfinite(value) else None


def prometheus_text(status: Status) -> str:
    figures: dict[str, object] = dict(status) | (status["frame"] or {})
    lines = []
    for key, name, kind, meaning in _METRICS:
        if isinstance(value := figures.get(key), int | float):
            number = int(value) if isinstance(value, bool) else value
            lines += [*_heading(name, kind, meaning), f"sdcam_{name} {number}"]
    lines += _heading("frames_dropped_total", "counter", "Frames dropped, by cause.")
    lines += [
        f'sdcam_frames_dropped_total{{cause="{_escaped(cause)}"}} {count}'
        for cause, count in (dict.fromkeys(DROP_CAUSES, 0) | status["drops"]).items()
    ]
    return "\n".join(lines) + "\n"


def _heading(name: str, kind: str, meaning: str) -> list[str]:
    return [f"# HELP sdcam_{name} {meaning}", f"# TYPE sdcam_{name} {kind}"]


def _escaped(label: str) -> str:
    return label.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")
