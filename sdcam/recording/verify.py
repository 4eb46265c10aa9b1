"""Reads every byte of a recording, to verify it or to copy what is sound."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from sdcam.common.atomic import check_output
from sdcam.errors import InputError
from sdcam.recording.fields import Description, peek
from sdcam.recording.header import ATTACHMENT, END, FRAME, START
from sdcam.recording.reader import Recording, files_of, scan
from sdcam.recording.records import Drop, Record, encode_record, parse_drop, parse_left_out
from sdcam.recording.store import frame_from
from sdcam.recording.walk import Entry, Gap, RecordFile
from sdcam.recording.writer import create_records

Scanned = Iterator[tuple[RecordFile, Entry] | Gap]
Progress = Callable[[int], object]
"""Told of each stretch of bytes as it is read."""


@dataclass
class Findings:
    frames: int = 0
    """Those that are sound."""
    dropped: int = 0
    gaps: list[Gap] = field(default_factory=list)

    @property
    def lost(self) -> int:
        """The frames known to be lost to damage."""
        return sum(gap.frames for gap in self.gaps)


def verify(recording: Recording, progress: Progress = int) -> Findings:
    findings = Findings()
    for _ in _sound_records(scan(recording, oldest_may_go=True), findings, progress):
        pass
    return findings


def repair(
    recording: Recording, output: Path, *, overwrite: bool = False, progress: Progress = int
) -> Findings:
    """Copies the sound records to one new file, with a drop in place of each run of lost frames."""
    return copy_sound(recording, scan(recording), output, overwrite=overwrite, progress=progress)


def copy_sound(
    recording: Recording,
    scanned: Scanned,
    output: Path,
    *,
    overwrite: bool,
    progress: Progress = int,
) -> Findings:
    """The same for some of its records."""
    in_folder = recording.path.is_dir() and output.parent.resolve() == recording.path.resolve()
    inputs = (file.path for file in files_of(recording) if file.path.exists())
    if in_folder or (output.exists() and any(map(output.samefile, inputs))):
        raise InputError(f"{output} would change the recording itself; write the copy elsewhere")
    check_output(output, overwrite=overwrite)
    if output.suffix.lower() != ".sdc":
        raise InputError(f"the copy is one file; give {output} the extension .sdc")
    findings = Findings()
    with create_records(output, overwrite=overwrite) as appender:
        for item in _sound_records(scanned, findings, progress):
            if isinstance(item, Record):
                appender.append(item)
            elif item.frames:
                appender.append(encode_record(Drop(item.frames, "damaged")))
        if findings.gaps and not findings.frames:
            raise InputError(f"no frame of {recording.path} can be read, so nothing was written")
    return findings


def _sound_records(
    scanned: Scanned, findings: Findings, progress: Progress
) -> Iterator[Record | Gap]:
    for item in scanned:
        if not isinstance(item, Gap) and (drop := parse_drop(item[1].header.kind, item[1].fields)):
            findings.dropped += drop.count
        progress(item.size if isinstance(item, Gap) else item[1].end - item[1].offset)
        for found in [item] if isinstance(item, Gap) else _examine(*item):
            if isinstance(found, Record):
                findings.frames += found.frames
            elif findings.gaps[-1:] != [found]:
                findings.gaps.append(found)
            yield found


def _examine(file: RecordFile, entry: Entry) -> Iterator[Record | Gap]:
    """What is wrong with a record, and what a copy should hold in its place."""
    header, payload = entry.header, file.payload(entry)
    attached = file.attachments(entry)
    if header.kind == FRAME:
        frame = frame_from(file, entry, payload)
        if isinstance(frame, Gap):
            yield frame
            # The gap stands for one frame, and a mean may have been all there was of many.
            for count in peek(entry.fields, "only_here"):
                yield encode_record(Drop(max(count - 1, 0), "damaged"))
            return
        if Description(entry.fields).lacks("base_id", attached):
            yield Gap(file.path, 0, 0, 0, "the original headers of some of its frames are lost")
            yield encode_record(frame)
            return
    if payload is None:
        what = "a part of an attachment" if header.kind == ATTACHMENT else "a payload"
        size = entry.end - entry.offset
        yield Gap(file.path, entry.offset, size, 0, f"{what} fails its checksum")
    elif header.kind == START:
        missed = parse_drop(START, entry.fields), parse_left_out(START, entry.fields)
        yield from map(encode_record, filter(None, missed))
    elif header.kind not in (END, ATTACHMENT):  # A frame brings its attachments, mended.
        yield Record(
            header.kind, entry.fields, (payload,), header.payload_crc, header.version, attached
        )
