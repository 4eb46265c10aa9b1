"""The .sdc recording, which docs/format.md specifies."""

from sdcam.recording.reader import Recording, open_recording
from sdcam.recording.records import Drop, Record, encode_record
from sdcam.recording.store import DamagedFrameError
from sdcam.recording.walk import Gap
from sdcam.recording.writer import create

__all__ = [
    "DamagedFrameError",
    "Drop",
    "Gap",
    "Record",
    "Recording",
    "create",
    "encode_record",
    "open_recording",
]
