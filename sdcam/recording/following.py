"""Reads a folder's frames as they are written."""

import fcntl
import os
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from sdcam.codec.frame import Frame
from sdcam.common.notes import warn
from sdcam.errors import InputError
from sdcam.recording.folder import recording_files, segment_number
from sdcam.recording.header import END, FRAME
from sdcam.recording.store import frame_from
from sdcam.recording.walk import CUT, Catalogue, Entry, Gap, RecordFile

POLL_S = 0.01


def follow(
    folder: str | os.PathLike[str], *, only_new: bool = False, patience_s: float = 2.0
) -> Iterator[Frame]:
    """Yields a folder's frames in order, and then each new one as it is written.

    It ends once the folder has had no writer for `patience_s`, so it can start just before one
    and outlast a restart. With `only_new`, it skips the frames that are there already. Damage is
    skipped with a logged warning. Raises Error if no recording appears.
    """
    path, segment = Path(folder).absolute(), None
    if path.is_file():
        raise InputError(f"{path} is a file, which does not grow; read it with sdcam.open")
    if only_new and (earlier := _segments_after(path, None)):
        segment = _Segment(earlier[-1])
        deque(segment.new_entries(), maxlen=0)
    return _frames(path, segment, patience_s)


def _frames(folder: Path, segment: "_Segment | None", patience_s: float) -> Iterator[Frame]:
    written_at = time.monotonic()
    while True:
        # These are asked first, so that a segment which proves to be finished is read whole.
        growing = segment is not None and segment.growing
        if writing := growing or _has_writer(folder):
            written_at = time.monotonic()
        later = [] if growing else _segments_after(folder, segment)
        abandoned = not writing and time.monotonic() - written_at >= patience_s
        if segment:
            yield from segment.new_frames()
        for path in later:
            if segment and _number(path) > _number(segment.path) + 1:
                warn(f"the segments just before {path} were deleted before they could be read")
            segment = _Segment(path)
            yield from segment.new_frames()
        if later:
            continue
        if abandoned:
            if segment is None:
                raise InputError(f"{folder} holds no recording, and nothing is writing one")
            return
        time.sleep(POLL_S)


class _Segment:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.growing = False
        """Whether a writer had it when it was last read."""
        self._last: Entry | None = None
        self._catalogue = Catalogue()
        self._warned: set[int] = set()

    def new_frames(self) -> Iterator[Frame]:
        for file, entry in self.new_entries():
            if entry.header.kind == FRAME:
                if isinstance(frame := frame_from(file, entry, file.payload(entry)), Gap):
                    self._warn(frame)
                else:
                    yield frame

    def new_entries(self) -> Iterator[tuple[RecordFile, Entry]]:
        try:
            file = RecordFile(self.path, None, self._catalogue)
        except FileNotFoundError:
            if self._last is None or self._last.header.kind != END:
                self._warn(Gap(self.path, 0, 0, 0, "it was deleted before it could all be read"))
            self.growing = False
            return
        with file:
            for item in file.walk(self._last):
                if isinstance(item, Gap):
                    if item.reason != CUT:
                        self._warn(item)
                elif self._last is None or item.offset > self._last.offset:
                    self._last = item
                    yield file, item
            self.growing = file.is_growing()

    def _warn(self, gap: Gap) -> None:
        if gap.offset not in self._warned:
            self._warned.add(gap.offset)
            warn(str(gap))


def _number(path: Path) -> int:
    return segment_number(path) or 0


def _segments_after(folder: Path, segment: _Segment | None) -> list[Path]:
    last = _number(segment.path) if segment else 0
    with suppress(FileNotFoundError):
        return [path for path in recording_files(folder) if _number(path) > last]
    return []


def _has_writer(folder: Path) -> bool:
    try:
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except FileNotFoundError:
        return False
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    finally:
        os.close(descriptor)
    return False
