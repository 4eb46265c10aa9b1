"""Counts and finds the frames of one file, remembering only a few places in it."""

from bisect import bisect_right
from collections.abc import Iterator
from pathlib import Path

from sdcam.recording.header import FRAME
from sdcam.recording.walk import Catalogue, Entry, Gap, RecordFile

FEWEST_FRAMES_APART = 64
MOST_MARKS = 256
# Walking over more headers than this is slower than bisecting the file.
LONGEST_WALK = 1024


class FileIndex:
    """One file of a recording, as long as it was when the recording was opened."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._absolute = path.absolute()
        self.size = path.stat().st_size
        self._count: int | None = None
        self._marks: list[Entry] = []
        self._spacing = FEWEST_FRAMES_APART
        self._latest: Entry | None = None
        self._catalogue = Catalogue()

    def open(self) -> RecordFile:
        file = RecordFile(self._absolute, self.size, self._catalogue)
        file.path = self.path
        return file

    def is_growing(self) -> bool:
        try:
            with self.open() as file:
                return file.is_growing()
        except FileNotFoundError:
            return False

    def count(self) -> int:
        """The frames written, lost ones included. A closed file states it in its last record."""
        if self._count is None:
            try:
                with self.open() as file:
                    closing = file.closing_header()
                    self._count = closing.number if closing else self._count_by_walking(file)
            except FileNotFoundError:
                self._count = 0
        return self._count

    def find(self, file: RecordFile, frame: int) -> Entry | None:
        """None if the frame's record is lost."""
        marks, latest = self._marks, self._latest
        before = bisect_right(marks, frame, key=lambda mark: mark.frame)
        resume = marks[before - 1] if before else None
        if latest and (resume.frame if resume else 0) <= latest.frame <= frame:
            resume = latest
        if frame - (resume.frame if resume else 0) > LONGEST_WALK:
            resume = _bisect(file, resume, frame)
        for item in self.walk(file, resume):
            if isinstance(item, Entry) and item.header.kind == FRAME and item.frame >= frame:
                self._latest = item
                return item if item.frame == frame else None
        return None

    def _count_by_walking(self, file: RecordFile) -> int:
        return sum(
            item.frames if isinstance(item, Gap) else item.header.kind == FRAME
            for item in self.walk(file, None)
        )

    def walk(self, file: RecordFile, resume: Entry | None) -> Iterator[Entry | Gap]:
        """As the file's own, but it remembers some of the places that it passes."""
        for item in file.walk(resume):
            marks = self._marks
            due = marks[-1].frame + self._spacing if marks else self._spacing
            if isinstance(item, Entry) and item.frame >= due and item.header.kind == FRAME:
                if len(marks) >= MOST_MARKS:
                    marks, self._spacing = marks[::2], 2 * self._spacing
                # A new list, because other threads may be searching the old one.
                self._marks = [*marks, item._replace(fields=b"")]
            yield item


def _bisect(file: RecordFile, low: Entry | None, frame: int) -> Entry | None:
    """A place from which to walk to the frame. In a closed file, each header states its number."""
    closing, high = file.closing_header(), file.size
    while closing and frame - (low.frame if low else 0) > LONGEST_WALK:
        if (middle := ((low.offset if low else 0) + high + 1) // 2) >= high:
            break
        offset, header = file.search(middle, None, 0, 0) or (high, closing)
        if offset < high and header.file_id == closing.file_id and header.number <= frame:
            low = Entry(offset, offset, header.number, header, b"")
        else:
            high = middle
    return low
