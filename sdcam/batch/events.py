"""Runs the event detector over a recording, and writes a table, pictures and clips."""

import csv
import logging
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sdcam.batch.output import Output
from sdcam.batch.task import Task
from sdcam.codec.decode import decode
from sdcam.codec.frame import Frame
from sdcam.codec.metadata import Metadata
from sdcam.codec.pixels import lend
from sdcam.common import values
from sdcam.common.atomic import atomic_output, check_output
from sdcam.common.options import option
from sdcam.common.progress import progress
from sdcam.common.text import as_datetime, counted
from sdcam.detect.background import FEWEST_FRAMES
from sdcam.detect.clock import FrameClock, Moment
from sdcam.detect.detector import Binned, Detector, binned
from sdcam.detect.events import Event
from sdcam.detect.settings import Detection
from sdcam.errors import InputError
from sdcam.export import Look, Picture, check_suffix, develop
from sdcam.recording.seeking import Stored

log = logging.getLogger(__name__)

COLUMNS = (
    *("event", "kind", "first_frame", "last_frame", "x", "y"),
    *("first_x", "first_y", "last_x", "last_y", "time", "duration_s", "strength"),
)
SAMPLES_A_JOB = 1 << 22
# A gap this many times the one before it separates two stretches, such as two events' frames.
GAP_RATIO = 10
CLIP_MARGIN_FRAMES = 20
MOST_FRAMES_A_PICTURE = 200
BOX_MARGIN, BOX_COLOUR = 24, (255, 200, 0)
AUTO = Look("auto")


class TooFewFramesError(InputError):
    pass


@dataclass(frozen=True, kw_only=True)
class Request:
    table: Path = option("-o --output OUT.csv", Path, "the table to write", required=True)
    pictures: Path | None = option("--pictures DIR", Path, "write a picture of each event here")
    clips: Path | None = option("--clips DIR", Path, "write a film of each event here")
    overwrite: bool = option("--force", values.switch, "overwrite what is there")

    def __post_init__(self) -> None:
        check_suffix(self.table, [".csv"])
        check_output(self.table, overwrite=self.overwrite)
        for path in self.earlier_files():
            check_output(path, overwrite=self.overwrite)

    def earlier_files(self) -> Iterator[Path]:
        for folder, suffix in ((self.pictures, "jpg"), (self.clips, "mp4")):
            if folder and folder.exists() and not folder.is_dir():
                raise InputError(f"{folder} is a file; name a folder")
            paths = folder.glob(f"event_*.{suffix}") if folder else ()
            yield from (path for path in paths if path.stem.removeprefix("event_").isdigit())


@dataclass(frozen=True)
class Found:
    """What is kept of a closed event."""

    kind: str
    first: Moment
    last: Moment
    middle: tuple[float, float]
    ends: tuple[float, float, float, float]
    box: tuple[float, float, float, float]
    strength: float
    stretch: int
    """The first frame of the unbroken stretch that holds it."""

    def row(self, number: int) -> dict[str, object]:
        when = self.first.timestamp_ns
        cells = (
            *(number, self.kind, self.first.number, self.last.number),
            *(f"{place:.1f}" for place in (*self.middle, *self.ends)),
            "" if when is None else as_datetime(when).isoformat(timespec="milliseconds"),
            f"{self.last.seconds - self.first.seconds:.3f}",
            f"{self.strength:.1f}",
        )
        return dict(zip(COLUMNS, cells, strict=True))


def file_stem(number: int) -> str:
    return f"event_{number:04d}"


def write_events(task: Task, detection: Detection, request: Request) -> list[Found]:
    events, stretches = find_events(task, detection)
    with (
        atomic_output(request.table, overwrite=request.overwrite) as partial,
        partial.open("w", newline="") as file,
    ):
        writer = csv.DictWriter(file, COLUMNS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(event.row(number) for number, event in enumerate(events, 1))
    # Pictures of another search would pass for those of this table's events.
    for path in list(request.earlier_files()):
        path.unlink()
    for folder in filter(None, (request.pictures, request.clips)):
        folder.mkdir(parents=True, exist_ok=True)
    with progress(len(events), unit="event") as advance:
        for number, event in enumerate(events, 1):
            if request.pictures:
                output = Output(request.pictures / f"{file_stem(number)}.jpg")
                output.write([_picture(task, event)], None)
            if request.clips:
                _write_clip(task, event, stretches, request.clips / f"{file_stem(number)}.mp4")
            advance(1)
    return events


def find_events(task: Task, detection: Detection) -> tuple[list[Found], list[int]]:
    """The events in order, and the first frame of each unbroken stretch."""
    detector, clock, gaps = Detector(detection), FrameClock(), _Gaps()
    events: list[Found] = []
    stretches: list[int] = []
    growing: dict[Event, int] = {}

    def note(grown: list[Event]) -> None:
        growing.update({event: growing.get(event, stretches[-1]) for event in grown})
        for event in [event for event in growing if event not in detector.open_events]:
            shape = (event.middle, event.ends, event.box, event.strength)
            events.append(Found(event.kind, event.first, event.last, *shape, growing.pop(event)))

    used = 0
    with task.workers(len(task.numbers)) as workers, progress(len(task.numbers)) as advance:
        for frames in workers.map(_bin, task.jobs(task.numbers, SAMPLES_A_JOB)):
            for number, frame in frames:
                moment = clock.tick(number, frame.metadata)
                if gaps.breaks_before(frame.metadata, clock.interval_s) or not stretches:
                    # Frames that start in the midst of a run are mostly ones that a trigger kept.
                    note(detector.interrupt(expecting=bool(frame.metadata.sequence)))
                    stretches.append(number)
                note(detector.see(frame, moment))
            used += len(frames)
            advance(len(frames))
    note(detector.interrupt())
    task.account(used)
    if detector.unsearched:
        reason = f"the detector needs {FEWEST_FRAMES} in a row, of one size, exposure and gain"
        if detector.unsearched == used:
            raise TooFewFramesError(f"no frame of {task.recording.path} can be searched: {reason}")
        log.warning("warning: %s not searched: %s", counted(detector.unsearched, "frame"), reason)
    return sorted(events, key=lambda event: event.first.number), stretches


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


def _bin(job: list[Stored]) -> list[tuple[int, Binned]]:
    return [
        (number, binned(lend(frame.values(), None), frame.metadata)._replace(dtype=frame.dtype))
        for number, frame in _readable(job)
    ]


def _readable(job: list[Stored]) -> Iterator[tuple[int, Frame]]:
    return ((stored.number, frame) for stored in job if (frame := stored.frame()))


def _frames(task: Task, numbers: Sequence[int]) -> Iterator[Frame]:
    for job in task.jobs(numbers, SAMPLES_A_JOB):
        yield from (frame for _, frame in _readable(job))


def _span(task: Task, event: Found) -> tuple[int, int]:
    """Where its frames start and stop among the task's."""
    numbers = task.numbers
    return bisect_left(numbers, event.first.number), bisect_right(numbers, event.last.number)


def _picture(task: Task, event: Found) -> Picture:
    """Each pixel at its brightest, or for something dark its darkest, with a box round it."""
    import cv2

    start, stop = _span(task, event)
    frames = _frames(task, task.numbers[start : stop : 1 + (stop - start) // MOST_FRAMES_A_PICTURE])
    first = next(frames)
    image, extreme = decode(first), np.maximum if event.strength > 0 else np.minimum
    for frame in frames:
        extreme(image, decode(frame), out=image)
    shown = develop(Picture.of(first, image), AUTO)
    shown = cv2.cvtColor(shown, cv2.COLOR_GRAY2RGB) if shown.ndim == 2 else shown
    if event.kind != "flash":
        left, top, right, bottom = map(round, event.box)
        corners = (left - BOX_MARGIN, top - BOX_MARGIN), (right + BOX_MARGIN, bottom + BOX_MARGIN)
        cv2.rectangle(shown, *corners, BOX_COLOUR, 1 + shown.shape[1] // 1500)
    return Picture(shown, metadata=replace(first.metadata, linear=False, white_level=None))


def _write_clip(task: Task, event: Found, stretches: list[int], path: Path) -> None:
    start, stop = _span(task, event)
    seconds = event.last.seconds - event.first.seconds
    fps = min(max((stop - start - 1) / seconds, 5), 60) if seconds else None
    following = stretches[bisect_right(stretches, event.stretch) :]
    start = max(start - CLIP_MARGIN_FRAMES, bisect_left(task.numbers, event.stretch))
    end = bisect_left(task.numbers, following[0]) if following else len(task.numbers)
    numbers = task.numbers[start : min(stop + CLIP_MARGIN_FRAMES, end)]
    pictures = (Picture.of(frame, decode(frame)) for frame in _frames(task, numbers))
    Output(path, look=AUTO, fps=fps).write(pictures, len(numbers))
