"""Runs the event detector over a recording."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from datetime import datetime

from sdcam.codec.metadata import Metadata
from sdcam.codec.pixels import lend
from sdcam.common.notes import warn
from sdcam.common.text import as_datetime, counted
from sdcam.detect.background import FEWEST_FRAMES
from sdcam.detect.clock import FrameClock
from sdcam.detect.detector import Binned, Detector, binned
from sdcam.detect.events import Event
from sdcam.detect.settings import Detection
from sdcam.errors import InputError
from sdcam.recording.jobs import Frames, Numbered

SAMPLES_A_JOB = 1 << 22
# A gap this many times the one before it separates two stretches, such as two events' frames.
GAP_RATIO = 10


class TooFewFramesError(InputError):
    pass


@dataclass(frozen=True)
class Found:
    """An event that has ended. Places are columns and rows, and frames are the recording's."""

    kind: str
    """A "track", a "streak" (a track within one exposure) or a "flash"."""
    first_frame: int
    last_frame: int
    x: float
    y: float
    first_x: float
    first_y: float
    last_x: float
    last_y: float
    time: datetime | None
    duration_s: float
    strength: float
    """The most in one frame, in deviations of the noise. Negative for something dark."""
    box: tuple[float, float, float, float]
    """Its least x and y, and its greatest."""
    stretch: range = range(0)
    """The frames round it that have no break among them."""
    event: int = 0
    """Its place in the list, from 1."""


def search(frames: Frames, detection: Detection) -> list[Found]:
    """The events in order of their first frames."""
    detector, clock, gaps = Detector(detection), FrameClock(), _Gaps()
    ended: list[Found] = []
    stretches: list[int] = []
    """The first frame of each."""
    growing: dict[Event, None] = {}

    def note(grown: list[Event]) -> None:
        growing.update(dict.fromkeys(grown))
        for event in [event for event in growing if event not in detector.open_events]:
            del growing[event]
            ended.append(_found(event))

    used = 0
    with frames.working(len(frames)):
        for job in frames.map(_bin, frames.numbers, SAMPLES_A_JOB):
            for number, frame in job:
                moment = clock.tick(number, frame.metadata)
                if gaps.breaks_before(frame.metadata, clock.interval_s) or not stretches:
                    # Frames that start in the midst of a run are mostly ones that a trigger kept.
                    note(detector.interrupt(expecting=bool(frame.metadata.sequence)))
                    stretches.append(number)
                note(detector.see(frame, moment))
            used += len(job)
    note(detector.interrupt())
    if detector.unsearched:
        reason = f"the detector needs {FEWEST_FRAMES} in a row, of one size, exposure and gain"
        if detector.unsearched == used:
            raise TooFewFramesError(f"no frame of {frames.path} can be searched: {reason}")
        warn(f"{counted(detector.unsearched, 'frame')} not searched: {reason}")
    stretches.append(frames.numbers[-1] + 1)
    events = []
    for place, event in enumerate(sorted(ended, key=lambda event: event.first_frame), 1):
        after = bisect_right(stretches, event.first_frame)
        events.append(replace(event, event=place, stretch=range(*stretches[after - 1 : after + 1])))
    return events


def _found(event: Event) -> Found:
    first, last = event.first, event.last
    time = None if first.timestamp_ns is None else as_datetime(first.timestamp_ns)
    places, measures = (*event.middle, *event.ends), (last.seconds - first.seconds, event.strength)
    return Found(event.kind, first.number, last.number, *places, time, *measures, event.box)


class _Gaps:
    """Goes by the source's count of frames if there is one, and otherwise by time."""

    def __init__(self) -> None:
        self._sequence: int | None = None
        self._usual = 0.0

    def breaks_before(self, metadata: Metadata, interval_s: float) -> bool:
        before, self._sequence = self._sequence, metadata.sequence
        gap = interval_s if before is None or self._sequence is None else self._sequence - before
        broken = gap < 0 or (self._usual > 0 and gap > GAP_RATIO * self._usual)
        self._usual = 0 if broken else gap
        return broken


def _bin(frames: Numbered) -> list[tuple[int, Binned]]:
    return [
        (number, binned(lend(frame.values(), None), frame.metadata)._replace(dtype=frame.dtype))
        for number, frame in frames
    ]
