"""Which segment `delete-oldest` takes next, and what a folder remembers of those that it took."""

import json
import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any

from sdcam.common.atomic import replace_text
from sdcam.errors import Error
from sdcam.recording.fields import Description, is_in_event
from sdcam.recording.folder import recording_files, segment_number
from sdcam.recording.header import FRAME
from sdcam.recording.records import OVER_BUDGET, Origin, Tally, parse_left_out
from sdcam.recording.recovery import Segment
from sdcam.recording.walk import Entry, RecordFile

log = logging.getLogger(__name__)

EVENTS_SHARE = 1 / 2
FILE_NAME = "pruned.json"
DELETED = "deleted to make room"
HOUR_NS = 3600 * 10**9
MOST_LOST_EVENTS, MOST_STREAMS = 500, 64


def next_to_go(folders: Sequence[Sequence[Segment]]) -> tuple[int, Segment]:
    """Of recordings that share their room: which one loses a segment, and which segment."""
    segments = [segment for folder in folders for segment in folder]
    of_events = sum(segment.size for segment in segments if segment.events)
    has_dull = any(segment.frames and not segment.events for segment in segments)
    take_events = not has_dull or of_events > EVENTS_SHARE * sum(each.size for each in segments)
    oldest = []
    for which, folder in enumerate(folders):
        for segment in folder:
            # A segment without frames is small, and may tell of the events beside it.
            notes_go = take_events or segment is folder[0]
            if segment.events == take_events if segment.frames else notes_go:
                oldest.append((which, segment))
                break
    return min(oldest, key=lambda found: _age(found[1].path))


def _age(path: Path) -> tuple[str, int]:
    """The time in the name survives copying, but counts only whole seconds."""
    with suppress(OSError):
        return path.name.partition("_")[2], path.stat().st_mtime_ns
    return "", 0


@dataclass(frozen=True)
class LostEvents:
    """Events whose single frames a recording lacks. The times are in Unix time, or 0 if unknown."""

    cause: str
    """DELETED or OVER_BUDGET."""
    first_ns: int
    last_ns: int
    events: int
    """Those that overlap, with their rolls, count as one."""
    frames: int


def refused_events(entries: Iterable[Entry]) -> list[LostEvents]:
    """From the notes among these records. The notes of one event all have its first time."""
    frames: dict[int, int] = {}
    for entry in entries:
        note = parse_left_out(entry.header.kind, entry.fields)
        if note and note.cause == OVER_BUDGET:
            time = note.timestamp_ns or 0
            frames[time] = frames.get(time, 0) + note.count
    return [LostEvents(OVER_BUDGET, time, time, 1, count) for time, count in frames.items()]


@dataclass(frozen=True)
class Span:
    """The first and the last of what was pruned from one stream of the link."""

    number: int
    first: Origin
    end: Origin


class Pruned:
    """A folder's `pruned.json`, which exists only while the segments alone would mislead."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self.size = 0
        self.numbers: list[tuple[int, int]] = []
        """The first and last of each run of segments."""
        self.events: list[LostEvents] = []
        """Those that pruned segments held or had noted, summed by the hour."""
        self.spans: dict[int, Span] = {}
        """By stream. It is replaced, never changed, so any thread may read it."""
        self._last_sequence: int | None = None
        try:
            self._load(self.path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValueError, KeyError, TypeError, OverflowError, RecursionError):
            log.warning("%s cannot be read, so pruned segments will seem lost", self.path)

    def count(self, first: int, last: int) -> int:
        """How many of the segments with these numbers were pruned."""
        return sum(max(0, min(last, b) - max(first, a) + 1) for a, b in self.numbers)

    def add(self, segment: Segment, rest: Sequence[Segment], *, is_spool: bool) -> None:
        """Call it before the file is deleted, so that no reader finds it missing."""
        number = segment.number
        if not self.count(number, number):  # Or the last writer was killed just here.
            self.numbers = _joined([*self.numbers, (number, number)])
            # What a spool loses, the host's recording reports as dropped.
            if not is_spool and (self.events or any(each.events for each in (segment, *rest))):
                self._add_events(segment.path)
        # A host needs only the end of each stream, from which it resumes.
        later = {each.end.stream for each in rest if each.end and each.number > number}
        if segment.first and segment.end and (is_spool or segment.end.stream not in later):
            span = Span(number, segment.first, segment.end)
            old = self.spans.get(span.end.stream, span)
            span = Span(min(old.number, number), min(old.first, span.first), max(old.end, span.end))
            self.spans = dict([*(self.spans | {span.end.stream: span}).items()][-MOST_STREAMS:])
        self.save(rest)

    def forget(self, stream: int, rest: Sequence[Segment]) -> None:
        self.spans = {key: span for key, span in self.spans.items() if key != stream}
        self.save(rest)

    def save(self, segments: Sequence[Segment]) -> None:
        """A failure is not raised, since deleting a segment may be just what the disk needs."""
        lowest = segments[0].number if segments else 1 << 63
        needed = self.events or self.spans or any(last > lowest for _, last in self.numbers)
        # The latest run below the oldest segment is enough to tell what is being deleted.
        del self.numbers[: max(0, sum(last < lowest for _, last in self.numbers) - 1)]
        kept = {
            "segments": self.numbers,
            "events": list(map(astuple, self.events)),
            "last_sequence": self._last_sequence,
            "streams": list(map(astuple, self.spans.values())),
        }
        with suppress(OSError):
            if needed:
                replace_text(self.path, text := json.dumps(kept, separators=(",", ":")))
                self.size = len(text)
            elif self.size:
                self.size = 0
                self.path.unlink()

    def _load(self, data: bytes) -> None:
        self.size, kept = len(data), json.loads(data)
        self.numbers = _joined([(int(first), int(last)) for first, last in kept["segments"]])
        self.events = [LostEvents(str(cause), *map(int, rest)) for cause, *rest in kept["events"]]
        spans = [Span(int(number), *map(_origin, ends)) for number, *ends in kept["streams"]]
        self.spans = {span.end.stream: span for span in spans}
        self._last_sequence = None if (last := kept["last_sequence"]) is None else int(last)

    def _add_events(self, path: Path) -> None:
        by_hour = {(each.cause, each.first_ns // HOUR_NS): each for each in self.events}
        with suppress(OSError, Error), RecordFile(path) as file:
            notes: list[Entry] = []
            for lost in [*self._deleted_frames(file, notes), *refused_events(notes)]:
                key = lost.cause, lost.first_ns // HOUR_NS
                old = by_hour.get(key, replace(lost, events=0, frames=0))
                by_hour[key] = LostEvents(
                    lost.cause,
                    min(old.first_ns, lost.first_ns),
                    max(old.last_ns, lost.last_ns),
                    old.events + lost.events,
                    old.frames + lost.frames,
                )
        self.events = list(by_hour.values())[-MOST_LOST_EVENTS:]

    def _deleted_frames(self, file: RecordFile, notes: list[Entry]) -> Iterator[LostEvents]:
        """One for each single frame of an event. The records that are not frames go to `notes`."""
        for entry in file.walk():
            if not isinstance(entry, Entry):
                continue
            if entry.header.kind != FRAME:
                notes.append(entry)
            elif is_in_event(entry.fields) and not (frame := Description(entry.fields)).get(
                "coadded"
            ):
                time, sequence = frame.get("timestamp_ns", 0), frame.get("sequence", 0)
                begins = sequence - 1 != self._last_sequence
                self._last_sequence = sequence
                yield LostEvents(DELETED, time, time, int(begins), 1)


def unexplained(folder: Path, first: int, last: int) -> int:
    """How many of the missing segments with these numbers were not deleted to make room."""
    if missing := last - first + 1 - Pruned(folder).count(first, last):
        with suppress(OSError):
            # Those before the oldest are never missed, and the folder may have been pruned since.
            numbers = filter(None, map(segment_number, recording_files(folder)))
            return missing if min(numbers, default=first) < first else 0
    return missing


def _joined(runs: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    joined: list[tuple[int, int]] = []
    for first, last in sorted(runs):
        if joined and first <= joined[-1][1] + 1:
            joined[-1] = joined[-1][0], max(last, joined[-1][1])
        else:
            joined.append((first, last))
    return joined


def _origin(kept: Sequence[Any]) -> Origin:
    stream, position, frames, tally = kept
    return Origin(int(stream), int(position), int(frames), Tally(*map(int, tally)))
