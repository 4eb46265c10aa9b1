"""Reads arbitrary bytes as a recording, in every way that sdcam does. See harness.py."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import sdcam
from sdcam.recording.header import FRAME
from sdcam.recording.lost_events import lost_events
from sdcam.recording.segments import SegmentWriter
from sdcam.recording.summary import summarise
from sdcam.recording.summary_text import as_json, as_text
from sdcam.recording.verify import repair, verify
from sdcam.recording.walk import Entry, RecordFile
from tests.fuzz.harness import fuzz, scratch_folder, with_sound_checksums
from tests.recording import samples
from tests.recording.samples import EVERY_FIELD

GOLDEN = Path(__file__).parent.parent / "recording" / "golden"


def seeds():
    with scratch_folder() as scratch:
        frames = [samples.frame(n, original=samples.fits_header(n, 20)) for n in range(3)]
        frames.append(replace(samples.referring(3, samples.reference(0, 50)), metadata=EVERY_FIELD))
        paths = [samples.write(Path(scratch, "a.sdc"), frames), *sorted(GOLDEN.glob("*.sdc"))]
        return [b"\x01" + path.read_bytes() for path in paths]


def is_decoded_or_refused(frame):
    """Only decoding shows whether a lattice frame's streams make sense."""
    try:
        return frame.values().shape == frame.shape
    except sdcam.Error as error:
        return frame.codec.bits is None and "damaged" in str(error)


def _last_frame(file):
    entries = (item for item in file.walk() if isinstance(item, Entry))
    return max(entry.frame for entry in entries if entry.header.kind == FRAME)


def check(data):
    """The first byte says whether to mend the checksums of the rest."""
    with scratch_folder() as scratch:
        path = Path(scratch, "000001_20260301T213000Z.sdc")
        path.write_bytes(with_sound_checksums(data[1:]) if data[:1] != b"\0" else data[1:])
        try:
            recording = sdcam.open(path)
            findings = verify(recording)
        except sdcam.Error as error:
            assert "not an sdcam recording" in str(error) or "upgrade" in str(error)
            return

        read = sum(is_decoded_or_refused(frame) for frame in recording)
        with RecordFile(path) as file:
            # An end record that understates the count hides frames, and `verify` must say so.
            understated = file.closing_header() and findings.gaps and read < findings.frames
            assert read == findings.frames or (understated and _last_frame(file) >= len(recording))
        assert len(recording) <= len(data)
        assert len(list(recording[:8])) <= findings.frames
        for index in [*recording.select(0)[:2], *range(len(recording))[-1:]]:
            with suppress(sdcam.DamagedFrameError):
                recording[index]
        assert len(recording.gaps) <= len(findings.gaps)
        summary = summarise(recording)
        assert summary.frames >= findings.frames
        json.dumps(as_json(summary), allow_nan=False)
        as_text(summary).encode()
        lost_events(recording)
        recording.table()

        if findings.frames:
            repair(recording, Path(scratch, "copy.sdc"))
            copied = verify(sdcam.open(Path(scratch, "copy.sdc")))
            assert (copied.frames, copied.gaps) == (findings.frames, [])
        SegmentWriter(Path(scratch)).close()
        assert verify(sdcam.open(path)).frames == findings.frames


if __name__ == "__main__":
    fuzz(check, seeds())
