"""Copies some of a recording's frames, as they are stored, into a recording of their own."""

from collections.abc import Iterator
from pathlib import Path

from sdcam.recording.header import FRAME, MARK
from sdcam.recording.reader import Recording, scan, store_of
from sdcam.recording.verify import Findings, Scanned, copy_sound
from sdcam.recording.walk import Entry, Gap, RecordFile


def cut(frames: Recording, output: Path, *, overwrite: bool = False) -> Findings:
    """With their marks, and the drops between them. A frame that is lost becomes a drop."""
    return copy_sound(frames, _chosen(frames), output, overwrite=overwrite)


def _chosen(frames: Recording) -> Scanned:
    wanted, due = sorted(set(frames.numbers)), 0
    for number, file, entry in _numbered_records(frames):
        lost = due
        while due < len(wanted) and wanted[due] < number:
            due += 1
        if due > lost:
            yield _lost(frames, wanted[lost], due - lost)
        if due == len(wanted):
            return
        is_within = due > 0 and wanted[due - 1] == number - 1
        if wanted[due] == number and (is_within or entry.header.kind in (FRAME, MARK)):
            yield file, entry
            due += entry.header.kind == FRAME
    if due < len(wanted):
        yield _lost(frames, wanted[due], len(wanted) - due)


def _numbered_records(frames: Recording) -> Iterator[tuple[int, RecordFile, Entry]]:
    """Each record with the number of its frame, or of the frame that follows it."""
    store = store_of(frames)
    starts = {index.path: start for index, start in zip(store.files, store.starts, strict=False)}
    for item in scan(frames):
        if not isinstance(item, Gap):
            yield starts[item[0].path] + item[1].frame, *item


def _lost(frames: Recording, first: int, count: int) -> Gap:
    return Gap(frames.path, 0, 0, count, f"it is damaged at frame {first:,}")
