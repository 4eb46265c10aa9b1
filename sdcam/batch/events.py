"""Runs the event detector over a recording."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from sdcam.codec.metadata import Metadata
from sdcam.codec.pixels import lend
from sdcam.common.notes import warn
from sdcam.common.text import as_datetime, counted, local_text
from sdcam.detect.background import FEWEST_FRAMES
from sdcam.detect.clock import FrameClock
from sdcam.detect.detector import Binned, Detector, binned
from sdcam.detect.events import Event, Sighting
from sdcam.detect.positions import Position, measure
from sdcam.detect.settings import Detection
from sdcam.errors import InputError
from sdcam.recording.jobs import Frames, Numbered
from sdcam.recording.pruning import DELETED, LostEvents
from sdcam.recording.reader import view_of
from sdcam.recording.records import OVER_BUDGET
from sdcam.recording.table import Columns, column, times

SAMPLES_A_JOB = 1 << 22
# A gap this many times the one before it separates two stretches, such as two events' frames.
GAP_RATIO = 10
TOO_FEW = f"the detector needs {FEWEST_FRAMES} in a row, of one size, exposure and gain"
MILLISECOND_NS = 10**6
LOSSES = {
    OVER_BUDGET: "refused, being over the camera's event budget",
    DELETED: "deleted to make room",
}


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
    end_time: datetime | None
    """Just after its last frame began. With `time`, it finds its frames again after pruning."""
    box: tuple[float, float, float, float]
    """Its least x and y, and its greatest."""
    stretch: range = range(0)
    """The frames round it that have no break among them."""
    event: int = 0
    """Its place in the list, from 1."""
    positions: Columns | None = field(default=None, repr=False, compare=False)
    """Its centroid, time and flux in each frame, if they were asked for."""


def search(frames: Frames, detection: Detection, *, positions: bool = False) -> list[Found]:
    """The events in order of their first frames."""
    detector, clock, gaps = Detector(detection, sightings=positions), FrameClock(), _Gaps()
    ended: list[tuple[Found, list[Sighting]]] = []
    stretches: list[int] = []
    """The first frame of each."""
    growing: dict[Event, None] = {}

    def note(grown: list[Event]) -> None:
        growing.update(dict.fromkeys(grown))
        for event in [event for event in growing if event not in detector.open_events]:
            del growing[event]
            ended.append((_found(event), sorted((event.sightings or {}).values())))

    used, layout = 0, None
    with frames.working(len(frames)):
        for job in frames.map(_bin, frames.numbers, SAMPLES_A_JOB):
            for number, cfa, frame in job:
                moment = clock.tick(number, frame.metadata)
                gap = gaps.breaks_before(frame.metadata, clock.interval_s) or not stretches
                if layout != (layout := (frame.shape, frame.dtype, cfa)) or gap:
                    # Frames that start in the midst of a run are mostly ones that a trigger kept.
                    note(detector.interrupt(expecting=gap and bool(frame.metadata.sequence)))
                    stretches.append(number)
                note(detector.see(frame, moment))
            used += len(job)
    note(detector.interrupt())
    if detector.unsearched:
        if detector.unsearched == used:
            raise TooFewFramesError(f"no frame of {frames.path} can be searched: {TOO_FEW}")
        warn(f"{counted(detector.unsearched, 'frame')} not searched: {TOO_FEW}")
    if set(frames.kinds) == {"deep"}:
        warn(
            "only means of many frames were searched, as there are no single ones; "
            "a mean hides all but the brightest events"
        )
    stretches.append(frames.numbers[-1] + 1)
    events = []
    for place, (event, seen) in enumerate(sorted(ended, key=lambda each: each[0].first_frame), 1):
        after = bisect_right(stretches, event.first_frame)
        stretch = range(*stretches[after - 1 : after + 1])
        measured = None
        if positions:
            start, stop = (bisect_left(frames.numbers, at) for at in (stretch.start, stretch.stop))
            own = view_of(frames, frames.numbers[start:stop])
            measured = _position_table(list(measure(own, event.kind, seen)))
        events.append(replace(event, event=place, stretch=stretch, positions=measured))
    return events


def warn_of_lost(lost: Sequence[LostEvents]) -> None:
    for cause, fate in LOSSES.items():
        if own := [each for each in lost if each.cause == cause]:
            ends = min(each.first_ns for each in own), max(each.last_ns for each in own)
            when = " to ".join(dict.fromkeys(local_text(at, "%Y-%m-%d %H:%M") for at in ends))
            count = max(sum(each.events for each in own), 1)
            seen = f"{counted(count, 'event')} that the camera saw ({when})"
            warn(f"{seen} {'was' if count == 1 else 'were'} {fate}, wholly or in part")


def _position_table(rows: list[Position]) -> Columns:
    """A time is the middle of the exposure of the centroid's row."""
    clock = FrameClock()
    middles = [
        None if (at := row.metadata.timestamp_ns) is None else at + round(row.delay_s * 1e9)
        for row in rows
    ]
    seconds = [clock.tick(row.frame, row.metadata).seconds + row.delay_s for row in rows]
    table = {"frame": column([row.frame for row in rows]), "time_utc": times(middles)}
    table["seconds"] = column([float("nan") if clock.assumed else float(at) for at in seconds])
    for name in ("x", "y", "flux", "flux_error"):
        table[name] = column([float(getattr(row, name)) for row in rows])
    return table | {"saturated": column([row.saturated for row in rows])}


def _found(event: Event) -> Found:
    first, last = event.first, event.last
    time = end_time = None
    if first.timestamp_ns is not None and last.timestamp_ns is not None:
        time = as_datetime(first.timestamp_ns)
        whole = last.timestamp_ns // MILLISECOND_NS * MILLISECOND_NS
        end_time = as_datetime(whole) + timedelta(milliseconds=1)
    places, measures = (*event.middle, *event.ends), (last.seconds - first.seconds, event.strength)
    numbers = first.number, last.number
    return Found(event.kind, *numbers, *places, time, *measures, end_time, event.box)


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


def _bin(frames: Numbered) -> list[tuple[int, str | None, Binned]]:
    return [
        (
            number,
            frame.cfa,
            binned(lend(frame.values(), None), frame.metadata)._replace(dtype=frame.dtype),
        )
        for number, frame in frames
    ]
