"""The status in Prometheus's text format."""

from sdcam.daemon.status import Status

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
)


def prometheus_text(status: Status) -> str:
    figures: dict[str, object] = dict(status)
    lines = []
    for key, name, kind, meaning in _METRICS:
        if isinstance(value := figures[key], int | float):
            number = int(value) if isinstance(value, bool) else value
            lines += [*_heading(name, kind, meaning), f"sdcam_{name} {number}"]
    lines += _heading("frames_dropped_total", "counter", "Frames dropped, by cause.")
    lines += [
        f'sdcam_frames_dropped_total{{cause="{_escaped(cause)}"}} {count}'
        for cause, count in status["drops"].items()
    ]
    return "\n".join(lines) + "\n"


def _heading(name: str, kind: str, meaning: str) -> list[str]:
    return [f"# HELP sdcam_{name} {meaning}", f"# TYPE sdcam_{name} {kind}"]


def _escaped(label: str) -> str:
    return label.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")
