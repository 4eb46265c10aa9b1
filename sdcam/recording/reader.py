"""Reading a recording: one file, or a folder of segments."""

import logging
import operator
import os
from array import array
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Self, overload

from sdcam.codec.frame import Frame
from sdcam.errors import Error, InputError
from sdcam.recording.fields import Description, InvalidFrameError
from sdcam.recording.folder import recording_files, segment_number
from sdcam.recording.header import FRAME, SYNC
from sdcam.recording.index import FileIndex
from sdcam.recording.records import Drop, parse_drop
from sdcam.recording.walk import CUT, Entry, Gap, RecordFile

log = logging.getLogger(__name__)

MOST_WARNINGS = 20


class DamagedFrameError(Error):
    """The frame at this index was written, but can no longer be read."""


class NoFrameError(Error, IndexError):
    """An index beyond the recording's frames."""


class Recording:
    """The frames that a recording held when it was opened. Each is read only when asked for.

    Damage never renumbers frames: `len` counts the lost ones too. Iteration skips them with a
    logged warning, and indexing one raises DamagedFrameError. Threads may share a recording.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._files = _index_files(self.path)
        self._starts: list[int] | None = None
        self._drops: list[Drop] | None = None
        self._gaps: dict[Gap, None] = {}
        self._warned: set[Gap] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Files are open only while they are read, so this has nothing to release."""

    def __repr__(self) -> str:
        return f"<sdcam.Recording {str(self.path)!r}>"

    def __len__(self) -> int:
        return self._first_frames()[-1]

    def __iter__(self) -> Iterator[Frame]:
        for item in scan(self):
            if isinstance(item, Gap):
                self._warn(item)
            elif item[1].header.kind == FRAME:
                frame = load_frame(*item)
                if isinstance(frame, Gap):
                    self._warn(frame)
                else:
                    yield frame

    @overload
    def __getitem__(self, index: int) -> Frame: ...
    @overload
    def __getitem__(self, index: slice) -> "Selection": ...
    def __getitem__(self, index: int | slice) -> "Frame | Selection":
        count = len(self)
        if isinstance(index, slice):
            return Selection(self, range(count)[index])
        if not -count <= operator.index(index) < count:
            raise NoFrameError(f"{self.path} has {count:,} frames, so there is no frame {index}")
        number = operator.index(index) % count
        starts = self._first_frames()
        which = bisect_right(starts, number) - 1
        try:
            with self._files[which].open() as file:
                entry = self._files[which].find(file, number - starts[which])
                found = load_frame(file, entry) if entry else f"{file.path} has lost its record"
        except FileNotFoundError:
            found = f"{self._files[which].path} has been deleted"
        if isinstance(found, Frame):
            return found
        if isinstance(found, Gap):
            self._gaps[found] = None
        raise DamagedFrameError(f"frame {number} cannot be read: {found}")

    @property
    def drops(self) -> list[Drop]:
        """The losses that the camera reported, in order."""
        return list(self._survey())

    @property
    def gaps(self) -> list[Gap]:
        """Damage to the records' framing, and to those payloads that have been read so far."""
        self._survey()
        order = {index.path: place for place, index in enumerate(self._files)}
        return sorted(self._gaps, key=lambda gap: (order[gap.path], gap.offset))

    def select(self, start_ns: int | None = None, end_ns: int | None = None) -> Sequence[int]:
        """The indices of the frames with start_ns <= timestamp < end_ns, in Unix time.

        Every frame is looked at, as a clock can jump. One without a timestamp matches no limit.
        """
        if start_ns is None and end_ns is None:
            return range(len(self))
        spans = zip(self._files, pairwise(self._first_frames()), strict=True)
        indices = {file.path: range(*span) for file, span in spans}
        runs: list[range] = []
        for item in scan(self):
            if isinstance(item, Gap):
                self._warn(item)
                continue
            file, entry = item
            time = _timestamp(entry)
            if time is None or entry.frame >= len(indices[file.path]):
                continue
            if (start_ns is None or start_ns <= time) and (end_ns is None or time < end_ns):
                index = indices[file.path][entry.frame]
                first = runs.pop().start if runs and runs[-1].stop == index else index
                runs.append(range(first, index + 1))
        if len(runs) <= 1:
            return runs[0] if runs else range(0)
        return array("q", (index for run in runs for index in run))

    def _first_frames(self) -> list[int]:
        if self._starts is None:
            self._starts = [0, *accumulate(file.count() for file in self._files)]
        return self._starts

    def _survey(self) -> list[Drop]:
        if self._drops is None:
            drops = []
            for item in scan(self):
                if isinstance(item, Gap):
                    self._gaps[item] = None
                elif drop := parse_drop(item[1].header.kind, item[1].fields):
                    drops.append(drop)
            self._drops = drops
        return self._drops

    def _warn(self, gap: Gap) -> None:
        self._gaps[gap] = None
        if gap not in self._warned and len(self._warned) <= MOST_WARNINGS:
            self._warned.add(gap)
            too_many = len(self._warned) > MOST_WARNINGS
            log.warning("%s", "there is more damage; 'sdcam verify' lists it" if too_many else gap)


class Selection:
    """A slice of a recording. It reads frames on demand, and treats damage as a recording does."""

    def __init__(self, recording: Recording, indices: range) -> None:
        self._recording, self._indices = recording, indices

    def __len__(self) -> int:
        return len(self._indices)

    def __iter__(self) -> Iterator[Frame]:
        for index in self._indices:
            try:
                yield self._recording[index]
            except DamagedFrameError as error:
                log.warning("%s", error)

    @overload
    def __getitem__(self, index: int) -> Frame: ...
    @overload
    def __getitem__(self, index: slice) -> "Selection": ...
    def __getitem__(self, index: int | slice) -> "Frame | Selection":
        if isinstance(index, slice):
            return Selection(self._recording, self._indices[index])
        return self._recording[self._indices[index]]


def open_recording(path: str | os.PathLike[str]) -> Recording:
    """Opens a .sdc file or a folder of segments, even one that is still being written.

    Raises Error if there is no recording at the path.
    """
    return Recording(path)


def files_of(recording: Recording) -> list[FileIndex]:
    return recording._files


def scan(
    recording: Recording, *, oldest_may_go: bool = False
) -> Iterator[tuple[RecordFile, Entry] | Gap]:
    """Every record and gap, in order. A file stays open until the scan has left it.

    With `oldest_may_go`, segments that a running writer deletes to make room leave no gap.
    """
    previous = None
    for index in files_of(recording):
        if previous and (gap := missing_between(previous, index)):
            yield gap
        earlier, previous = previous, index
        try:
            file = index.open()
        except FileNotFoundError:
            was_oldest = index.path != recording.path and not (earlier and earlier.path.exists())
            if not (oldest_may_go and was_oldest):
                yield Gap(index.path, 0, index.size, index.count(), "the file has been deleted")
            continue
        with file:
            for item in file.walk():
                if isinstance(item, Entry):
                    yield file, item
                elif item.reason != CUT or not file.is_growing():
                    yield item


def missing_between(earlier: FileIndex, later: FileIndex) -> Gap | None:
    before, after = segment_number(earlier.path), segment_number(later.path)
    if before is None or after is None or (missing := after - before - 1) < 1:
        return None
    counted = "the segment" if missing == 1 else f"the {missing:,} segments"
    return Gap(later.path, 0, 0, 0, f"{counted} before this one cannot be found")


def load_frame(file: RecordFile, entry: Entry) -> Frame | Gap:
    return frame_from(file, entry, file.payload(entry))


def frame_from(file: RecordFile, entry: Entry, payload: bytes | None) -> Frame | Gap:
    reason = "a frame's payload fails its checksum"
    if payload is not None:
        try:
            return Description(entry.fields).frame(payload, file.attachments(entry))
        except InvalidFrameError as error:
            reason = f"a frame is not valid ({error})"
    return Gap(file.path, entry.offset, entry.end - entry.offset, 1, reason)


def _timestamp(entry: Entry) -> int | None:
    try:
        return Description(entry.fields).get("timestamp_ns") if entry.header.kind == FRAME else None
    except InvalidFrameError:
        return None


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
