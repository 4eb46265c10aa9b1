"""Finds and loads the frames in a recording's files. Every Frame that is read comes from here."""

import copy
import hashlib
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import Self

from sdcam.codec.frame import Frame
from sdcam.common.notes import warn
from sdcam.errors import Error, InputError
from sdcam.recording.fields import Description, InvalidFrameError
from sdcam.recording.folder import recording_files, segment_number
from sdcam.recording.header import FRAME, HEADER_SIZE, SYNC, parse_header
from sdcam.recording.index import FileIndex
from sdcam.recording.pruning import unexplained
from sdcam.recording.walk import CUT, Entry, Gap, RecordFile

MOST_WARNINGS = 20

OnGap = Callable[[Gap], object]


class DamagedFrameError(Error):
    """The frame at this index was written, but can no longer be read."""


class Store:
    """The files that a recording had when it was opened. All its views share them.

    Frames are asked for by rising numbers. Lost ones are left out, and `on_gap` hears why.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.files = path, _index_files(path)
        self.gaps: set[Gap] = set()
        """Those that have been met."""
        self._warned: set[Gap] = set()

    @cached_property
    def starts(self) -> list[int]:
        """The number of each file's first frame, then the number after the last."""
        return [0, *accumulate(file.count() for file in self.files)]

    def holding(self, numbers: Sequence[int]) -> Self:
        """A copy with only the files from the first of these frames to the last."""
        first, stop = bisect_right(self.starts, numbers[0]), bisect_right(self.starts, numbers[-1])
        part = copy.copy(self)
        part.files, part.starts = self.files[first - 1 : stop], self.starts[first - 1 : stop + 1]
        part.gaps, part._warned = set(), set()
        return part

    def warn(self, gap: Gap) -> None:
        """Of each gap once, and of only so many."""
        self.gaps.add(gap)
        if gap not in self._warned and len(self._warned) <= MOST_WARNINGS:
            self._warned.add(gap)
            too_many = len(self._warned) > MOST_WARNINGS
            warn("there is more damage; 'sdcam verify' lists it" if too_many else str(gap))

    def find(
        self, numbers: Sequence[int], on_gap: OnGap
    ) -> Iterator[tuple[int, RecordFile, Entry]]:
        """Reads no payloads. Each file stays open until the search has left it."""
        if not numbers:
            return
        files, starts = self.files, self.starts
        for at in range(max(bisect_left(starts, numbers[0]) - 1, 0), len(files)):
            index, start = files[at], starts[at]
            if start > numbers[-1] + 1:
                return
            first, stop = bisect_left(numbers, start), bisect_left(numbers, starts[at + 1])
            if 0 < first < len(numbers) and at and (gap := missing_between(files[at - 1], index)):
                on_gap(gap)
            # A file without frames is walked too, as it may be all damage.
            if first == stop and index.count():
                continue
            try:
                file = index.open()
            except FileNotFoundError:
                on_gap(deleted(index))
                continue
            with file:
                wanted = (number - start for number in numbers[first:stop])
                for entry in _walk(index, file, wanted, on_gap):
                    yield start + entry.frame, file, entry

    def describe(
        self, numbers: Sequence[int], on_gap: OnGap
    ) -> Iterator[tuple[int, RecordFile, Description]]:
        for number, file, entry in self.find(numbers, on_gap):
            try:
                description = Description(entry.fields)
            except InvalidFrameError:
                continue  # Loading it says why.
            yield number, file, description

    def load(self, numbers: Sequence[int], on_gap: OnGap) -> Iterator[tuple[int, Frame]]:
        for number, file, entry in self.find(numbers, on_gap):
            if isinstance(frame := frame_from(file, entry, file.payload(entry)), Gap):
                on_gap(frame)
            else:
                yield number, frame

    def frame(self, number: int) -> Frame:
        """Raises DamagedFrameError if it is lost."""
        gaps: list[Gap] = []
        for _, frame in self.load([number], gaps.append):
            return frame
        self.gaps.update(gaps)
        cause = next((gap for gap in reversed(gaps) if gap.frames), "its record is lost")
        raise DamagedFrameError(f"frame {number} cannot be read: {cause}")

    def fingerprint(self, count: int) -> str:
        """Tells the first `count` frames from any other recording's, and stays as it grows."""
        marks: list[object] = []
        for start, index in zip(self.starts, self.files, strict=False):
            if start < count:
                header = None
                with suppress(FileNotFoundError), index.open() as file:
                    header = parse_header(file.read(0, HEADER_SIZE))
                # A writer draws a random identity for each file.
                marks += [start, header.file_id if header else index.path.name]
        for number in (0, count - 1):
            marks += [entry.header for _, _, entry in self.find([number], self.gaps.add)]
        return hashlib.sha256(repr(marks).encode()).hexdigest()


def _walk(
    index: FileIndex, file: RecordFile, wanted: Iterator[int], on_gap: OnGap
) -> Iterator[Entry]:
    due = next(wanted, None)
    for item in index.walk(file, index.find(file, due) if due else None):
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


def deleted(index: FileIndex) -> Gap:
    return Gap(index.path, 0, index.size, index.count(), "the file has been deleted")


def missing_between(earlier: FileIndex, later: FileIndex) -> Gap | None:
    before, after = segment_number(earlier.path), segment_number(later.path)
    if before is None or after is None or after - before < 2:
        return None
    if not (missing := unexplained(later.path.parent, before + 1, after - 1)):
        return None
    counted = "the segment" if missing == 1 else f"the {missing:,} segments"
    return Gap(later.path, 0, 0, 0, f"{counted} before this one cannot be found")


def frame_from(file: RecordFile, entry: Entry, payload: bytes | None) -> Frame | Gap:
    reason = "a frame's payload fails its checksum"
    if payload is not None:
        try:
            return Description(entry.fields).frame(payload, file.attachments(entry))
        except InvalidFrameError as error:
            reason = f"a frame is not valid ({error})"
    return Gap(file.path, entry.offset, entry.end - entry.offset, 1, reason)


def _index_files(path: Path) -> list[FileIndex]:
    try:
        return _index_folder(path) if path.is_dir() else [_index_file(path)]
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; name a .sdc file or a folder of them") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _index_folder(folder: Path) -> list[FileIndex]:
    files = []
    for path in recording_files(folder):
        try:
            files.append(FileIndex(path))
        except FileNotFoundError:
            continue  # A running camera deleted its oldest segment.
    if not files:
        inner = next(folder.glob("*/*.sdc"), None)
        advice = f"did you mean {inner.parent}?" if inner else "name a recording's file or folder"
        raise InputError(f"{folder} holds no .sdc files; {advice}")
    return files


def _index_file(path: Path) -> FileIndex:
    index = FileIndex(path)
    if path.is_file():
        with index.open() as file:
            has_record = any(isinstance(item, Entry) for item in file.walk())
            if has_record or SYNC.startswith(file.read(0, len(SYNC))):
                return index
    raise InputError(f"{path} is not an sdcam recording; 'sdcam encode' makes one from pictures")
