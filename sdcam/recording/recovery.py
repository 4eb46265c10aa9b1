"""What a writer needs to know about the segments that an earlier one left."""

import logging
import os
import secrets
from collections import deque
from dataclasses import dataclass
from pathlib import Path

from sdcam.native.library import crc32c
from sdcam.recording.fields import is_in_event
from sdcam.recording.folder import segment_number
from sdcam.recording.header import ATTACHMENT, END, FRAME, HEADER_SIZE, START
from sdcam.recording.records import (
    Ending,
    Origin,
    Tally,
    end_record,
    parse_origin,
    start_record,
    tally_of,
)
from sdcam.recording.walk import Entry, RecordFile
from sdcam.recording.writer import RecordAppender

log = logging.getLogger(__name__)

# A power cut can leave the last records with sound headers but unwritten payloads.
SUSPECT_RECORDS = 4096


@dataclass
class Segment:
    path: Path
    size: int
    first: Origin | None = None
    """Where its first record lies in a stream of the link, if it belongs to one."""
    end: Origin | None = None
    """Where the record after its last would lie."""
    frames: int = 0
    events: bool = False
    """True if it holds a frame of an event."""

    @property
    def number(self) -> int:
        return segment_number(self.path) or 0


def inspect_segment(path: Path) -> Segment:
    with RecordFile(path) as file:
        start = next((item for item in file.walk() if isinstance(item, Entry)), None)
        closing = file.closing_header()
        fields = file.read(file.size - closing.fields_size, closing.fields_size) if closing else b""
        if closing and crc32c(fields) == closing.fields_crc:
            end, frames = file.size - HEADER_SIZE - len(fields), closing.number
            ending = Ending.unpack(fields)
        else:
            end, frames, ending = _survey(file)
        segment = Segment(path, file.size, frames=frames, events=ending.events)
    if start and start.header.kind == START and (first := parse_origin(start.fields)):
        position = first.position + max(0, end - start.end - ending.attached_bytes)
        tally = first.tally.plus(ending.tally)
        segment.first, segment.end = (
            first,
            Origin(first.stream, position, first.frames + frames, tally),
        )
    return segment


def seal(path: Path) -> None:
    """Closes a segment whose writer was killed, and syncs it. Only a torn tail is removed."""
    with RecordFile(path) as file:
        entries = deque((item for item in file.walk() if isinstance(item, Entry)), SUSPECT_RECORDS)
        closed = bool(entries) and entries[-1].header.kind == END
        while entries and (entries[-1].header.kind == ATTACHMENT or not file.record(entries[-1])):
            entries.pop()
        last = entries[-1] if entries else None
    size, frames = (last.end, _frames_through(last)) if last else (0, 0)
    file_id = last.header.file_id if last else secrets.randbits(32)
    appender = RecordAppender(os.open(path, os.O_WRONLY), file_id, size, frames)
    try:
        if not closed:
            log.warning("%s was not closed; keeping its %d whole frames", path, frames)
            os.truncate(path, size)
            if not last:
                appender.append(start_record())
            with RecordFile(path) as file:
                ending = _survey(file)[2]._replace(interrupted=True)
            appender.append(end_record(**ending._asdict()))
    finally:
        try:
            appender.sync()
        finally:
            appender.close()


def _survey(file: RecordFile) -> tuple[int, int, Ending]:
    """Where a file's contents end, its count of frames, and what its end record should say."""
    end = frames = 0
    tally, events, in_stream = Tally(), False, False
    for entry in file.walk():
        if not isinstance(entry, Entry) or (kind := entry.header.kind) in (END, ATTACHMENT):
            continue
        end, frames = entry.end, _frames_through(entry)
        events |= kind == FRAME and is_in_event(entry.fields)
        if kind == START:
            in_stream = parse_origin(entry.fields) is not None
        elif in_stream:
            tally = tally.plus(tally_of(kind, entry.fields))
    return end, frames, Ending(False, events, file.catalogue.bytes_before(end) * in_stream, tally)


def _frames_through(entry: Entry) -> int:
    return entry.header.number + (entry.header.kind == FRAME)
