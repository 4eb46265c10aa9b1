"""The view through which a recording is read: all of its frames, or any choice of them."""

import operator
import os
from array import array
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import Any, Self, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from sdcam.codec.frame import Frame
from sdcam.codec.options import check_choice
from sdcam.errors import Error
from sdcam.recording import moments, nights
from sdcam.recording.clock import Tick, ticks, warn_unmeasured
from sdcam.recording.fields import Description
from sdcam.recording.folder import segment_number
from sdcam.recording.frame_array import FrameArray
from sdcam.recording.index import FileIndex
from sdcam.recording.pruning import Pruned
from sdcam.recording.records import Drop, parse_drop
from sdcam.recording.store import Store, deleted, missing_between
from sdcam.recording.table import Columns, metadata_table
from sdcam.recording.walk import CUT, Entry, Gap, RecordFile

KINDS = ("deep", "single")


class NoFrameError(Error, IndexError):
    """An index beyond the recording's frames."""


class Recording:
    """The frames that a recording held when it was opened. Each is read only when asked for.

    A slice, a list of indices or a mask gives a Recording of those frames. Damage never renumbers
    frames: `len` counts the lost ones too. Iteration skips them with a logged warning, and indexing
    one raises DamagedFrameError. Threads may share a recording, and it can be pickled.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._store = Store(self.path)
        self._numbers: Sequence[int] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Files are open only while they are read, so this has nothing to release."""

    def __repr__(self) -> str:
        part = "" if self._numbers is None else f", {len(self):,} of its frames"
        return f"<sdcam.Recording {str(self.path)!r}{part}>"

    @property
    def numbers(self) -> Sequence[int]:
        """Each frame's index in the whole recording, which is how results name it."""
        return range(self._store.starts[-1]) if self._numbers is None else self._numbers

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator[Frame]:
        return (frame for _, frame in numbered(self))

    @overload
    def __getitem__(self, index: int) -> Frame: ...
    @overload
    def __getitem__(self, index: slice | Sequence[int] | NDArray[Any]) -> "Recording": ...
    def __getitem__(self, index: Any) -> "Frame | Recording":
        if isinstance(index, slice):
            return view_of(self, self.numbers[index])
        several = np.ndim(index) == 1 and not isinstance(index, tuple)
        try:
            if several:
                return view_of(self, _compact(np.asarray(self.numbers, np.int64)[index]))
            number = self.numbers[operator.index(index)]
        except IndexError as error:
            reason = error if several else f"there is no frame {index}"
            raise NoFrameError(f"{self.path} has {len(self):,} frames, so {reason}") from None
        return self._store.frame(number)

    @property
    def array(self) -> FrameArray:
        """Every frame's `values()` as one array, of which only what is indexed is read."""
        return FrameArray(self._store, self.numbers)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return self.array.__array__(dtype, copy)

    def table(self) -> Columns:
        """The metadata as a dict of columns, with a row for each frame. No pixels are read."""
        return metadata_table(self._store, self.numbers, elapsed_seconds(self))

    @property
    def drops(self) -> list[Drop]:
        """The losses that the camera reported in the whole recording, in order."""
        entries = (item[1] for item in scan(self) if not isinstance(item, Gap))
        return [drop for each in entries if (drop := parse_drop(each.header.kind, each.fields))]

    @property
    def gaps(self) -> list[Gap]:
        """The whole recording's damage: to framing, and to payloads that have been read so far."""
        found = self._store.gaps | {item for item in scan(self) if isinstance(item, Gap)}
        order = {index.path: place for place, index in enumerate(self._store.files)}
        return sorted(found, key=lambda gap: (order[gap.path], gap.offset))

    def between(self, start: moments.When = None, end: moments.When = None) -> "Recording":
        """The frames from `start` until just before `end`.

        Each is seconds or a timedelta after the first frame, a time of day, a datetime, or such
        text as "1h30m", "23:15" or "2025-08-12T23:15". A time without a zone is local.
        A time of day that fits several nights raises InputError.
        """
        if start is None and end is None:
            return self
        return among(self, moments.between(lambda: clock_of(self), start, end, self.path))

    def night(self, evening: date | str = "last") -> "Recording":
        """The frames from that date's noon to the next, in local time. Text is YYYY-MM-DD."""
        found = nights_of(self)
        return among(self, found[nights.choose(found, evening, self.path)].numbers)

    def select(self, start_ns: int | None = None, end_ns: int | None = None) -> Sequence[int]:
        """The indices of the frames with start_ns <= timestamp < end_ns, in Unix time.

        Every frame is looked at, as a clock can jump. One without a timestamp matches no limit.
        """
        if start_ns is None and end_ns is None:
            return range(len(self))
        return _places(self, moments.within(clock_of(self), start_ns, end_ns))

    def of_kind(self, kind: str) -> "Recording":
        """The "deep" frames, which are means of several exposures, or the "single" ones."""
        check_choice("kind", kind, KINDS)
        return among(self, (number for number, each in described(self) if kind_of(each) == kind))


def open_recording(path: str | os.PathLike[str]) -> Recording:
    """Opens a .sdc file or a folder of segments, even one that is still being written.

    Raises Error if there is no recording at the path.
    """
    return Recording(path)


def store_of(recording: Recording) -> Store:
    return recording._store


def files_of(recording: Recording) -> list[FileIndex]:
    return recording._store.files


def view_of(recording: Recording, numbers: Sequence[int] | None) -> Recording:
    """Any frames of the same files, by their numbers in the whole; for None, all of them."""
    view = Recording.__new__(Recording)
    view.path, view._store, view._numbers = recording.path, recording._store, numbers
    return view


def among(recording: Recording, numbers: Iterable[int]) -> Recording:
    """Those of its frames that have one of these numbers."""
    return recording[_places(recording, numbers)]


def numbered(recording: Recording) -> Iterator[tuple[int, Frame]]:
    """Its sound frames, each with its number."""
    store, numbers = store_of(recording), recording.numbers
    for run in [numbers] if rises(numbers) else ([number] for number in numbers):
        yield from store.load(run, store.warn)


def described(recording: Recording) -> Iterator[tuple[int, Description]]:
    """The same without their payloads, by rising number."""
    store, numbers = store_of(recording), recording.numbers
    found = store.describe(numbers if rises(numbers) else sorted(numbers), store.warn)
    return ((number, description) for number, _, description in found)


def nights_of(recording: Recording) -> dict[date, nights.Night]:
    frames = described(recording)
    return nights.by_night((number, frame.get("timestamp_ns")) for number, frame in frames)


def kind_of(frame: Description) -> str:
    return "deep" if frame.get("coadded") else "single"


def rises(numbers: Sequence[int]) -> bool:
    if isinstance(numbers, range):
        return numbers.step > 0
    return all(earlier < later for earlier, later in pairwise(numbers))


def clock_of(recording: Recording) -> Iterator[Tick]:
    """From its first frame to its last, with those between that it leaves out."""
    numbers = recording.numbers
    return ticks(store_of(recording), range(min(numbers), max(numbers) + 1) if numbers else ())


def elapsed_seconds(recording: Recording, *, alone: bool = False) -> NDArray[np.float64]:
    """Each frame's time since the earliest stored that has one. NaN if it has none, or is lost.

    Frames that it leaves out show where the clock jumped, unless its own are taken `alone`.
    """
    numbers, times, warned = array("q"), array("d"), False
    own = sorted(set(recording.numbers)) if alone else None
    for tick in ticks(store_of(recording), own) if own else clock_of(recording):
        numbers.append(tick.number)
        times.append(tick.elapsed_ns)
        if tick.unmeasured and not warned:
            warned = True
            warn_unmeasured(tick.number)
    seconds, timed = np.full(len(recording), np.nan), np.isin(recording.numbers, numbers)
    if timed.any():
        places = np.searchsorted(numbers, np.asarray(recording.numbers)[timed])
        seconds[timed] = (np.asarray(times)[places] - times[places.min()]) / 1e9
    return seconds


def _places(recording: Recording, numbers: Iterable[int]) -> Sequence[int]:
    return _compact(np.flatnonzero(np.isin(recording.numbers, np.fromiter(numbers, np.int64))))


def _compact(numbers: ArrayLike) -> Sequence[int]:
    """A range if they follow one another."""
    listed = np.asarray(numbers, np.int64)
    if (np.diff(listed) == 1).all():
        return range(listed[0], listed[-1] + 1) if listed.size else range(0)
    return array("q", listed.tobytes())


def scan(
    recording: Recording, *, oldest_may_go: bool = False
) -> Iterator[tuple[RecordFile, Entry] | Gap]:
    """Every record and gap, in order. A file stays open until the scan has left it.

    With `oldest_may_go`, segments that a running writer deletes to make room leave no gap.
    """
    previous = None
    for index in store_of(recording).files:
        if previous and (gap := missing_between(previous, index)):
            yield gap
        earlier, previous = previous, index
        try:
            file = index.open()
        except FileNotFoundError:
            was_oldest = index.path != recording.path and not (earlier and earlier.path.exists())
            number = segment_number(index.path) or 0
            was_pruned = Pruned(recording.path).count(number, number)
            if not (oldest_may_go and (was_oldest or was_pruned)):
                yield deleted(index)
            continue
        with file:
            for item in file.walk():
                if isinstance(item, Entry):
                    yield file, item
                elif item.reason != CUT or not file.is_growing():
                    yield item
