"""Reads chosen frames of a recording as bytes, opening only the files that hold them."""

import hashlib
import logging
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from sdcam.codec.attachment import Attachment
from sdcam.codec.frame import Frame
from sdcam.recording.fields import Description, InvalidFrameError
from sdcam.recording.header import FRAME, HEADER_SIZE, parse_header
from sdcam.recording.index import FileIndex
from sdcam.recording.reader import Recording, files_of
from sdcam.recording.store import MOST_WARNINGS, missing_between
from sdcam.recording.walk import CUT, Entry, Gap, RecordFile

log = logging.getLogger(__name__)

OnGap = Callable[[Gap], None]


class Found(NamedTuple):
    """A frame whose header and fields are sound. Its file is open until the next is asked for."""

    number: int
    file: RecordFile
    entry: Entry

    @property
    def fields(self) -> bytes:
        return self.entry.fields

    @property
    def attachments(self) -> tuple[Attachment, ...]:
        return self.file.attachments(self.entry)

    def payload(self) -> bytes | Gap:
        entry = self.entry
        if (payload := self.file.payload(entry)) is not None:
            return payload
        reason = f"frame {self.number} fails its checksum"
        return Gap(self.file.path, entry.offset, entry.end - entry.offset, 0, reason)


def find_frames(
    recording: Recording, numbers: Sequence[int], on_gap: OnGap = lambda _: None
) -> Iterator[Found]:
    """`numbers` must rise. Lost frames are left out, and `on_gap` hears of the damage passed."""
    if not numbers:
        return
    previous = None
    for start, index in _files(recording):
        first, stop = (bisect_left(numbers, at) for at in (start, start + index.count()))
        if previous and 0 < first < len(numbers) and (gap := missing_between(previous, index)):
            on_gap(gap)
        previous = index
        # A file without frames may be all damage.
        if first == stop and (index.count() or not numbers[0] <= start <= numbers[-1] + 1):
            continue
        try:
            file = index.open()
        except FileNotFoundError:
            on_gap(Gap(index.path, 0, index.size, stop - first, "the file has been deleted"))
            continue
        with file:
            wanted = (number - start for number in numbers[first:stop])
            for entry in _walk(index, file, wanted, on_gap):
                yield Found(start + entry.frame, file, entry)


def fingerprint(recording: Recording, count: int) -> str:
    """Tells the first `count` frames from any other recording's, and stays as this one grows."""
    marks: list[object] = []
    for start, index in _files(recording):
        if start < count:
            with index.open() as file:
                header = parse_header(file.read(0, HEADER_SIZE))
            # A writer draws a random identity for each file.
            marks += [start, header.file_id if header else index.path.name]
    for number in (0, count - 1):
        marks += [found.entry.header for found in find_frames(recording, [number])]
    return hashlib.sha256(repr(marks).encode()).hexdigest()


def _files(recording: Recording) -> Iterator[tuple[int, FileIndex]]:
    """Each file, with the number of its first frame."""
    start = 0
    for index in files_of(recording):
        yield start, index
        start += index.count()


def _walk(
    index: FileIndex, file: RecordFile, wanted: Iterator[int], on_gap: OnGap
) -> Iterator[Entry]:
    due = next(wanted, None)
    for item in file.walk(index.find(file, due) if due else None):
        if isinstance(item, Gap):
            if item.reason != CUT or not file.is_growing():
                on_gap(item)
        elif item.header.kind == FRAME:
            while due is not None and due < item.frame:
                due = next(wanted, None)
            if due is None:
                return
            if due == item.frame:
                yield item


class Stored(NamedTuple):
    """A frame as the recording holds it, its checksums verified."""

    number: int
    fields: bytes
    payload: bytes
    attachments: tuple[Attachment, ...] = ()

    def frame(self) -> Frame | None:
        """None if its parts disagree, which a faulty writer could cause."""
        try:
            return Description(self.fields).frame(self.payload, self.attachments)
        except InvalidFrameError:
            return None


class Damage:
    """Warns of each gap once, and of only so many."""

    def __init__(self) -> None:
        self._seen: set[Gap] = set()

    def __call__(self, gap: Gap) -> None:
        if gap not in self._seen and len(self._seen) <= MOST_WARNINGS:
            self._seen.add(gap)
            too_many = len(self._seen) > MOST_WARNINGS
            log.warning("warning: %s", "there is more damage" if too_many else gap)


def described(recording: Recording, numbers: Sequence[int]) -> Iterator[tuple[int, Description]]:
    """Reads no payloads."""
    for found in find_frames(recording, numbers):
        try:
            description = Description(found.fields)
        except InvalidFrameError:
            continue
        yield found.number, description


def batches(
    recording: Recording, numbers: Sequence[int], size: int, on_gap: OnGap
) -> Iterator[list[Stored]]:
    """Lists of up to `size` frames, without the damaged ones."""
    frames = _stored(recording, numbers, on_gap)
    while batch := list(islice(frames, size)):
        yield batch


def _stored(recording: Recording, numbers: Sequence[int], on_gap: OnGap) -> Iterator[Stored]:
    for found in find_frames(recording, numbers, on_gap):
        if isinstance(payload := found.payload(), Gap):
            on_gap(payload)
        else:
            yield Stored(found.number, found.fields, payload, found.attachments)
