"""What a writer needs to know about the segments that an earlier one left."""

import logging
import os
import secrets
from collections import deque
from dataclasses import dataclass
from pathlib import Path

from sdcam.native.library import crc32c
from sdcam.recording.header import ATTACHMENT, END, FRAME, HEADER_SIZE, START
from sdcam.recording.records import Origin, end_record, parse_origin, start_record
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


def inspect_segment(path: Path) -> Segment:
    with RecordFile(path) as file:
        entries = (item for item in file.walk() if isinstance(item, Entry))
        start = next(entries, None)
        first = parse_origin(start.fields) if start and start.header.kind == START else None
        if start is None or first is None:
            return Segment(path, file.size)
        end, frames = start.end, 0
        closing = file.closing_header()
        fields = file.read(file.size - closing.fields_size, closing.fields_size) if closing else b""
        if closing and crc32c(fields) == closing.fields_crc:
            attached = int.from_bytes(fields[1:], "little")
            end, frames = file.size - HEADER_SIZE - len(fields) - attached, closing.number
        else:
            for entry in entries:
                if entry.header.kind not in (END, ATTACHMENT):
                    end, frames = entry.end, _frames_through(entry)
            end -= file.catalogue.bytes_before(end)
        last = Origin(first.stream, first.position + end - start.end, first.frames + frames)
        return Segment(path, file.size, first, last)


def seal(path: Path) -> None:
    """Closes a segment whose writer was killed, and syncs it. Only a torn tail is removed."""
    with RecordFile(path) as file:
        entries = deque((item for item in file.walk() if isinstance(item, Entry)), SUSPECT_RECORDS)
        closed = bool(entries) and entries[-1].header.kind == END
        while entries and (entries[-1].header.kind == ATTACHMENT or not file.record(entries[-1])):
            entries.pop()
        last = entries[-1] if entries else None
    size, frames = (last.end, _frames_through(last)) if last else (0, 0)
    attached = file.catalogue.bytes_before(size) if inspect_segment(path).first else 0
    file_id = last.header.file_id if last else secrets.randbits(32)
    appender = RecordAppender(os.open(path, os.O_WRONLY), file_id, size, frames)
    try:
        if not closed:
            log.warning("%s was not closed; keeping its %d whole frames", path, frames)
            os.truncate(path, size)
            if not last:
                appender.append(start_record())
            appender.append(end_record(interrupted=True, attached_bytes=attached))
    finally:
        try:
            appender.sync()
        finally:
            appender.close()


def _frames_through(entry: Entry) -> int:
    return entry.header.number + (entry.header.kind == FRAME)
