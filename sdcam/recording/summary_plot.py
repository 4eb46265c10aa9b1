"""A night as a picture: rate, losses, exposure, step and clipping against time."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sdcam.common.atomic import atomic_output, check_output
from sdcam.common.libraries import require
from sdcam.errors import InputError
from sdcam.recording.reader import Recording
from sdcam.recording.summary import Summary, Table, summarise

SUFFIXES = (".png", ".svg", ".pdf")
MOST_POINTS = 1000
COLUMNS = ("interval_s", "dropped", "exposure_s", "gain", "step", "clipped", "samples")


class Timeline:
    """Sums of each column over equal numbers of frames."""

    def __init__(self, frames: int) -> None:
        self.frames_a_point = frames // MOST_POINTS + 1
        self._seen = 0
        self._sums = {name: np.zeros(MOST_POINTS) for name in COLUMNS}
        self._known = {name: np.zeros(MOST_POINTS) for name in COLUMNS}

    def add(self, table: Table) -> None:
        frames = self._seen + np.arange(table["samples"].size)
        points = np.minimum(frames // self.frames_a_point, MOST_POINTS - 1)
        self._seen += frames.size
        for name in COLUMNS:
            known = np.isfinite(table[name])
            self._sums[name] += np.bincount(points[known], table[name][known], MOST_POINTS)
            self._known[name] += np.bincount(points[known], None, MOST_POINTS)

    def total(self, name: str) -> NDArray[np.float64]:
        return self._sums[name][self._known["samples"] > 0]

    def mean(self, name: str) -> NDArray[np.float64]:
        known = self._known[name][self._known["samples"] > 0]
        return self.total(name) / np.where(known, known, np.nan)


def plot_night(recording: Recording, path: Path, *, overwrite: bool) -> Summary:
    """Draws the recording, and returns the summary that the same pass gave."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"cannot draw {path}; use one of {', '.join(SUFFIXES)}")
    check_output(path, overwrite=overwrite)
    figures = require("matplotlib.figure", package="matplotlib", extra="plot", purpose="--plot")
    timeline = Timeline(len(recording))
    summary = summarise(recording, timeline.add)
    if not summary.frames:
        raise InputError(f"{recording.path} has no frames to plot")

    label, x = _time_axis(summary, timeline)
    interval, dropped = timeline.mean("interval_s"), timeline.total("dropped").copy()
    dropped[-1] += summary.dropped - dropped.sum()  # Those after the last frame.
    panels = {
        "frames a second": 1 / np.where(interval > 0, interval, np.nan),
        "dropped so far": np.cumsum(dropped),
        "exposure (s)": timeline.mean("exposure_s"),
        "gain": timeline.mean("gain"),
        "step": timeline.mean("step"),
        "clipped (%)": 100 * timeline.total("clipped") / np.maximum(timeline.total("samples"), 1),
    }
    panels = {name: values for name, values in panels.items() if np.isfinite(values).any()}
    figure = figures.Figure(figsize=(9, 0.8 + 1.35 * len(panels)), layout="constrained")
    every_axes = figure.subplots(len(panels), sharex=True)
    for axes, (name, values) in zip(every_axes, panels.items(), strict=True):
        axes.plot(x, values, linewidth=1.2, marker="." if x.size < 60 else "")
        top = np.nanmax(values) or 1
        axes.set(ylabel=name, ylim=(-0.05 * top, 1.1 * top))
        axes.grid(alpha=0.3)
    every_axes[-1].set_xlabel(label)
    figure.align_ylabels()
    title = f"{recording.path.resolve().name}: {summary.frames:,} frames"
    figure.suptitle(title.encode(errors="replace").decode(), parse_math=False)
    with atomic_output(path, overwrite=overwrite) as partial:
        figure.savefig(partial, dpi=110)
    return summary


def _time_axis(summary: Summary, timeline: Timeline) -> tuple[str, NDArray[np.float64]]:
    elapsed = np.cumsum(timeline.total("interval_s"))
    if not summary.duration_s:
        return "frame", np.arange(elapsed.size, dtype=np.float64) * timeline.frames_a_point
    for unit, seconds in (("hours", 3600), ("minutes", 60)):
        if summary.duration_s >= 3 * seconds:
            return f"{unit} recorded", elapsed / seconds
    return "seconds recorded", elapsed
