"""Finds chosen frames of a recording, opening only the files that hold them."""

import hashlib
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from sdcam.recording.header import FRAME, HEADER_SIZE, parse_header
from sdcam.recording.index import FileIndex
from sdcam.recording.reader import Recording, files_of, missing_between
from sdcam.recording.walk import CUT, Entry, Gap, RecordFile

OnGap = Callable[[Gap], None]


class Found(NamedTuple):
    """A frame whose header and fields are sound. Its file is open until the next is asked for."""

    number: int
    file: RecordFile
    entry: Entry

    @property
    def fields(self) -> bytes:
        return self.entry.fields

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
