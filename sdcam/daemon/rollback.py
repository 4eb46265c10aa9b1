"""What one run added to its folder, so that a run that fails can take it back."""

import contextlib
import os
from pathlib import Path

from sdcam.live_pictures.folder import FOLDER, is_picture
from sdcam.recording.folder import segment_number


class Rollback:
    """Make it before the folder is created, and call `mark` once the folder is locked."""

    def __init__(self, output: Path) -> None:
        self._output = output
        folders = (output / FOLDER, output, *output.parents)
        self._new_folders = [folder for folder in folders if not os.path.lexists(folder)]
        self._earlier: set[Path] | None = None

    def mark(self) -> None:
        self._earlier = self._files()

    @property
    def found_a_recording(self) -> bool:
        return bool(self._earlier)

    def remove_files(self) -> None:
        if self._earlier is not None:
            for path in self._files() - self._earlier:
                path.unlink(missing_ok=True)
            for link in filter(Path.is_symlink, self._files()):
                if is_picture(link) and not link.exists():
                    link.unlink()

    def remove_empty_folders(self) -> None:
        if self._earlier is not None:
            for folder in self._new_folders:
                with contextlib.suppress(OSError):
                    folder.rmdir()

    def _files(self) -> set[Path]:
        segments = {path for path in self._output.glob("*") if segment_number(path) is not None}
        return segments | set(filter(is_picture, self._output.glob(f"{FOLDER}/*")))
