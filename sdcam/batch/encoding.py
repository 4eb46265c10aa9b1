"""From files to a recording."""

import math
from dataclasses import dataclass
from pathlib import Path

from sdcam.codec.encoder import CoarseStepNote, Encoder
from sdcam.common.progress import progress
from sdcam.errors import Error, InputError
from sdcam.recording import create
from sdcam.sources.files import FileSource


@dataclass
class Totals:
    frames: int = 0
    samples: int = 0
    clipped: int = 0


def encode_files(source: FileSource, encoder: Encoder, output: Path, *, overwrite: bool) -> Totals:
    """Records every frame, or raises Error and leaves no output."""
    totals, note = Totals(), CoarseStepNote()
    with create(output, overwrite=overwrite) as writer, progress(source.least_frames) as advance:
        for shot in source:
            try:
                frame = encoder.encode(shot.image, cfa=shot.cfa, metadata=shot.metadata)
            except Error as error:
                raise InputError(f"{source.current}: {error}") from error
            note.look(shot.image, frame)
            writer.write(frame)
            totals.frames += 1
            totals.samples += math.prod(frame.shape)
            totals.clipped += frame.clipped
            advance(1)
    return totals
