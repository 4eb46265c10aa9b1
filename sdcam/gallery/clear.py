"""For how long, and when, a night's frames show stars."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from sdcam.analysis.calibration import Correction
from sdcam.analysis.sky.clouds import weather
from sdcam.analysis.sky.frames import Preparation, spread
from sdcam.batch.aligning import sky_mask, working_on_sky
from sdcam.recording.fields import IN_EVENT
from sdcam.recording.jobs import Frames
from sdcam.recording.reader import described

SAMPLES = 96
# A frame stands for the time until the next, unless that is so many times the usual or its own.
LONGEST_GAP = 3.0


class Clear(NamedTuple):
    hours: float | None
    """None if the frames have no times, or only those of events are left."""
    spans: list[tuple[float, float]]
    """As shares of the frames."""


def clear_time(frames: Frames, mask: Path | None) -> Clear:
    """Takes frames of one size. Each is judged by the nearest of a few that are looked at."""
    sample = frames.only(spread(frames.numbers, SAMPLES))
    with working_on_sky(sample, len(sample)):
        preparation = Preparation(Correction(sample.first.metadata, None, None))
        starry = weather(sample, preparation, sky_mask(mask, sample.shape)).starry
    rows = [
        (
            number,
            frame.get("timestamp_ns", np.nan),
            frame.get("exposure_s", 0) * frame.get("coadded", 1),
            bool(frame.layout.flags & IN_EVENT),
        )
        for number, frame in described(frames)
    ]
    numbers, times_ns, exposed_s, in_event = np.array(rows, float).reshape(-1, 4).T
    if in_event.all():
        return Clear(None, [])
    clear = np.asarray(np.interp(numbers, sample.numbers, np.isin(sample.numbers, starry)) >= 0.5)
    edges = np.flatnonzero(np.diff(np.r_[False, clear, False])) / len(clear)
    spans = [(start, stop) for start, stop in edges.round(4).reshape(-1, 2).tolist()]
    if np.isnan(times_ns).all():
        return Clear(None, spans)
    gaps = np.diff(times_ns, append=np.nan) / 1e9
    # Pruning leaves an event's frames far apart, so they do not show the usual interval.
    regular = gaps[(gaps > 0) & (in_event == 0)]
    usual = np.fmax(np.median(regular) if regular.size else 0, exposed_s)
    seconds = np.where((gaps >= 0) & (gaps <= LONGEST_GAP * usual), gaps, usual)
    return Clear(float(seconds[clear].sum()) / 3600, spans)
