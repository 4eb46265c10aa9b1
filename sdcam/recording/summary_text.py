"""A summary as JSON and as text."""

from datetime import UTC, datetime, timedelta
from typing import Any

from sdcam.common.text import counted, printable, size_text
from sdcam.recording.records import Mark
from sdcam.recording.summary import Format, Summary
from sdcam.recording.walk import Gap

MOST_LINES = 5


def as_json(summary: Summary) -> dict[str, Any]:
    return {
        "frames": summary.frames,
        "dropped": summary.dropped,
        "dropped_by_cause": dict(summary.drops),
        "left_out": summary.left_out.total(),
        "left_out_by_cause": dict(summary.left_out),
        "marks": [{"frame": index, **vars(mark)} for index, mark in summary.marks],
        "stored": summary.frames - summary.deep_frames,
        "captured": summary.captured,
        "deep_frames": summary.deep_frames,
        "coadded": summary.coadded,
        "lost": summary.lost,
        "gaps": [{**vars(gap), "path": str(gap.path)} for gap in summary.gaps],
        "files": summary.files,
        "bytes": summary.size,
        "bits_per_sample": 8 * summary.size / summary.samples if summary.samples else None,
        "growing": summary.growing,
        "formats": [
            {"frames": count, "shape": each.shape, "cfa": each.cfa, "dtype": each.dtype}
            | vars(each.codec)
            | {"camera": each.camera}
            for each, count in summary.formats.items()
        ],
        "first_timestamp_ns": summary.first_ns,
        "last_timestamp_ns": summary.last_ns,
        "duration_s": summary.duration_s if summary.intervals else None,
        "elapsed_s": summary.elapsed_s if summary.intervals or summary.elapsed_s else None,
        "fps": summary.fps,
        "restarts": summary.restarts,
        "interruptions": summary.interruptions,
        "clock_jumps": summary.clock_jumps,
        **{name: summary.ranges.get(name) for name in ("exposure_s", "gain", "step", "noise")},
        "coarsened_frames": summary.coarsened_frames,
        "outliers": summary.outliers,
        "clipped": summary.clipped,
        "clipped_frames": summary.clipped_frames,
        "runs": summary.runs,
    }


def as_text(summary: Summary, more: dict[str, list[str]] | None = None) -> str:
    formats = [
        _format(each) + (f" ({counted(count, 'frame')})" if len(summary.formats) > 1 else "")
        for each, count in summary.formats.items()
    ]
    causes = [f"{count:,} {cause}" for cause, count in summary.drops.most_common()]
    if len(causes) > 1:
        causes.insert(0, f"{summary.dropped:,} in all")
    varies = any(each.codec.scheme == "spacetime" for each in summary.formats)
    widest = ", where it is widest" if varies else ""
    growing = " so far; it is still being written" if summary.growing else ""
    deep = f"{summary.deep_frames:,} of them, the means of {counted(summary.coadded, 'frame')}"
    coarsened = f"{counted(summary.coarsened_frames, 'frame')}, to stay within --max-bits"
    outliers = f"{counted(summary.outliers, 'sample')} outside the window, kept exactly"
    rows = {
        "frames": [f"{summary.frames:,}{growing}"],
        "deep": [deep] if summary.deep_frames else [],
        "format": formats,
        "size": [_size(summary)],
        "time": _times(summary),
        "exposure": _range(summary, "exposure_s", " s"),
        "gain": _range(summary, "gain"),
        "step": _range(summary, "step", widest),
        "noise": _range(summary, "noise"),
        "coarsened": [coarsened] if summary.coarsened_frames else [],
        "runs": [f"{summary.runs:,} unbroken"] if summary.runs else [],
        "outliers": [outliers] if summary.outliers else [],
        "clipped": [_clipping(summary)],
        **(more or {}),
        "marks": [_mark(*each) for each in summary.marks],
        "captured": [f"{summary.captured:,}"] if summary.left_out else [],
        "left out": [f"{count:,} {cause}" for cause, count in summary.left_out.most_common()],
        "dropped": causes or ["none"],
        "damage": list(map(str, summary.gaps)) or ["none seen; 'sdcam verify' reads every byte"],
    }
    return "\n".join(
        f"{name if place == 0 else '':<9} {line}"
        for name, lines in rows.items()
        for place, line in enumerate(shortened(lines, MOST_LINES))
    )


def shortened(items: list[str] | list[Gap], most: int) -> list[str]:
    """Lines that are safe for a terminal, whatever a file's name or a recording's text holds."""
    lines = [printable(str(item)) for item in items[: most + 1]]
    return lines if len(items) <= most + 1 else [*lines[:most], f"and {len(items) - most:,} more"]


def _format(found: Format) -> str:
    codec = found.codec
    colour = found.cfa or ("RGB" if len(found.shape) == 3 else "grey")
    parts = [
        f"{found.shape[1]}x{found.shape[0]} {colour} {found.dtype}",
        codec.scheme + (f" at {counted(codec.bits, 'bit')}" if codec.bits else " with a step"),
        f"order {codec.order}" if codec.order > 1 else "",
        f"{codec.curve} curve" if codec.curve != "linear" else "",
        f"{codec.patch[1]}x{codec.patch[0]} patches" if codec.patch else "",
        "fine tail" if codec.fine_tail else "",
        found.camera and f"from {found.camera}",
    ]
    return ", ".join(filter(None, parts))


def _size(summary: Summary) -> str:
    parts = [f"{size_text(summary.size)} in {counted(summary.files, 'file')}"]
    if summary.samples:
        parts.append(f"{8 * summary.size / summary.samples:.3f} bits a sample")
    if summary.fps:
        # Single frames beside deep ones have no part in the rate of frames.
        mixed = 0 < summary.deep_frames < summary.frames
        seconds = summary.duration_s if mixed else summary.frames / summary.fps
        parts.append(f"{size_text(summary.size / seconds)}/s")
    return ", ".join(parts)


def _times(summary: Summary) -> list[str]:
    lines = []
    if summary.first_ns is not None and summary.last_ns is not None:
        ends = dict.fromkeys([_date(summary.first_ns), _date(summary.last_ns)])
        lines.append(" to ".join(ends) + " UTC")
    if summary.fps:
        frames = "deep frames" if summary.deep_frames else "frames"
        lines.append(f"{_duration(summary.duration_s)} at {summary.fps:.4g} {frames} a second")
    events = {
        "restart": summary.restarts,
        "unclean stop": summary.interruptions,
        "clock jump": summary.clock_jumps,
    }
    lines.append(", ".join(counted(count, noun) for noun, count in events.items() if count))
    return list(filter(None, lines))


def _mark(index: int, mark: Mark) -> str:
    time = "" if mark.timestamp_ns is None else f", at {_date(mark.timestamp_ns)} UTC"
    return f"{mark.name!r} on frame {index:,}{time}"


def _date(nanoseconds: int) -> str:
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=nanoseconds // 10**9)
    return f"{moment:%Y-%m-%d %H:%M:%S}"


def _duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.3g} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60} h {minutes % 60} min" if minutes >= 60 else f"{minutes} min {rest} s"


def _range(summary: Summary, name: str, unit: str = "") -> list[str]:
    ends = dict.fromkeys(f"{end:.4g}" for end in summary.ranges.get(name, ()))
    return [" to ".join(ends) + unit] if ends else []


def _clipping(summary: Summary) -> str:
    if not summary.clipped:
        return "none"
    return (
        f"{counted(summary.clipped, 'sample')} in {counted(summary.clipped_frames, 'frame')}; "
        "a wider window would keep them"
    )
