"""Keeps a capture that fails from harming its folder, or leaving half a copy of files in it."""

import contextlib
import math
import os
from collections.abc import Callable
from itertools import islice
from pathlib import Path

from sdcam.codec.encoder import Encoder
from sdcam.config.settings import Config
from sdcam.live_pictures.folder import FOLDER, is_picture
from sdcam.recording.segments import SegmentWriter
from sdcam.sources.files import FileSource, blaming


class Rollback:
    """Make it before the folder is created. It keeps the folder locked from `mark` to `close`."""

    def __init__(self, output: Path) -> None:
        self.found_a_recording = False
        self._output = output
        folders = (output / FOLDER, output, *output.parents)
        self._new_folders = [folder for folder in folders if not os.path.lexists(folder)]
        self._earlier_pictures: set[Path] = set()
        self._writer: SegmentWriter | None = None
        self._lock: int | None = None

    def mark(self, writer: SegmentWriter) -> None:
        self._writer, self._lock = writer, writer.share_lock()
        self._earlier_pictures = self._pictures()
        self.found_a_recording = bool(writer.segments)

    def remove_files(self) -> bool:
        """Removes what this run wrote, unless that has taken the place of earlier frames."""
        writer = self._writer
        if writer is None or (self.found_a_recording and writer.deleted_segments):
            return False
        for path in writer.created | (self._pictures() - self._earlier_pictures):
            path.unlink(missing_ok=True)
        for link in self._pictures():
            if link.is_symlink() and not link.exists():
                link.unlink()
        return True

    def remove_empty_folders(self) -> None:
        if self._lock is not None:
            for folder in self._new_folders:
                with contextlib.suppress(OSError):
                    folder.rmdir()

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _pictures(self) -> set[Path]:
        return set(filter(is_picture, self._output.glob(f"{FOLDER}/*")))


def try_files(config: Config, stop_asked: Callable[[], bool]) -> None:
    """Raises the error that the source's files would cause, before they cost any older frames."""
    capture = config.capture
    if not isinstance(capture.source, Path):
        return
    frames = capture.frames
    if capture.duration and capture.fps and not frames:
        frames = math.ceil(capture.duration * capture.fps) + 1
    source, encoder = FileSource([capture.source], config.raw), Encoder(**config.quantizer)
    with contextlib.closing(source):
        for shot in islice(source, frames):
            if stop_asked():
                return
            with blaming(source.current or capture.source):
                encoder.encode(shot.image, cfa=shot.cfa, metadata=shot.metadata)
            shot.release()
