"""From files to a recording, or to arrays."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sdcam.codec.encoder import CoarseStepNote, Encoder
from sdcam.codec.raw import RawBuffer, RawFormat, unpack
from sdcam.common.options import from_keywords, options_of
from sdcam.common.progress import progress
from sdcam.errors import Error, InputError
from sdcam.recording import create
from sdcam.sources.base import Shot
from sdcam.sources.files import FileSource, RawLayout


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


def read_arrays(paths: list[Path], options: dict[str, Any]) -> Iterator[Shot]:
    """The readers' advice names flags, as `capture` shares them; here it names the options."""
    try:
        for shot in FileSource(paths, from_keywords(RawLayout, options)):
            if isinstance(shot.image, RawBuffer):
                cfa = RawFormat.parse(shot.image.format).cfa
                shot = replace(shot, image=unpack(shot.image), cfa=cfa)
            yield shot
    except InputError as error:
        keys = {option.flags[-1]: f"`{option.key}`" for option in options_of(RawLayout)}
        text = re.sub(r"(?<= )--[a-z-]+", lambda flag: keys.get(flag[0], flag[0]), str(error))
        raise InputError(text) from None
