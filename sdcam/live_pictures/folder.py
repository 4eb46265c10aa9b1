"""The folder of pictures, kept within its share of the disk."""

import contextlib
import re
import shutil
import time
from collections import deque
from itertools import islice
from pathlib import Path

from sdcam.config.settings import PICTURE_SHARE, Pictures, Storage
from sdcam.errors import Error

FOLDER = "pictures"
LATEST_PICTURES = 6
_NAME = re.compile(r"([0-9]{6,})_[0-9]{8}T[0-9]{6}Z\.\w+")


class PictureFolder:
    """Pictures are numbered like segments, so that their order survives restarts and the clock."""

    def __init__(self, output: Path, settings: Pictures, storage: Storage) -> None:
        self.folder = output / FOLDER
        self.folder.mkdir(exist_ok=True)
        self.draft = self.folder / f".partial-draft.{settings.type}"
        """Where to write the next picture before it is admitted."""
        self.developed = settings.type in ("jpg", "png", "tiff") and settings.look != "raw"
        self._keep = settings.keep
        self._storage = storage
        self._quota = storage.picture_quota
        if self._quota is None and storage.delete_oldest:
            # Otherwise every segment would in the end be traded for pictures.
            own = (*output.glob("*.sdc"), *self.folder.glob("[0-9]*"))
            room = shutil.disk_usage(self.folder).free - storage.min_free
            self._quota = max(0, room + sum(map(_size, own))) // PICTURE_SHARE
        self.tidy()
        numbered = sorted(
            (int(match[1]), path)
            for path in self.folder.iterdir()
            if (match := _NAME.fullmatch(path.name))
        )
        self._number = numbered[-1][0] if numbered else 0
        self._held = deque((path, path.stat().st_size) for _, path in numbered)
        self._held_bytes = sum(size for _, size in self._held)
        self._last_size = 0
        self.latest = self._newest()
        """Newest first. It is replaced, never changed, so any thread may read it."""

    def tidy(self) -> None:
        """Removes what a killed worker left."""
        with contextlib.suppress(OSError):
            for leftover in self.folder.glob(".partial-*"):
                leftover.unlink()

    def make_room(self) -> None:
        """For a draft of the last picture's size. Raises Error if there is none."""
        self.folder.mkdir(exist_ok=True)
        self._fit(self._last_size, unwritten=self._last_size)

    def admit(self) -> None:
        """Gives the draft its name, or deletes it and raises Error if there is no room."""
        try:
            size = self.draft.stat().st_size
            self._fit(size, unwritten=0)
            stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
            path = self.folder / f"{self._number + 1:06d}_{stamp}{self.draft.suffix}"
            self.draft.rename(path)
        finally:
            self.draft.unlink(missing_ok=True)
        self._number += 1
        self._last_size = size
        self._held.append((path, size))
        self._held_bytes += size
        with contextlib.suppress(OSError):  # FAT has no links.
            self.draft.symlink_to(path.name)
            self.draft.replace(self.folder / f"latest{path.suffix}")
        while self._keep and len(self._held) > self._keep:
            self._delete_oldest()
        self.latest = self._newest()

    def _newest(self) -> tuple[Path, ...]:
        return tuple(path for path, _ in islice(reversed(self._held), LATEST_PICTURES))

    def _fit(self, size: int, unwritten: int) -> None:
        may_delete = self._storage.delete_oldest or self._keep is not None
        while self._held and not self._held[0][0].exists():
            self._delete_oldest()  # People make room by moving old pictures away.
        while self._quota is not None and self._held_bytes + size > self._quota:
            if not may_delete or size > self._quota:
                raise Error(
                    f"pictures have filled their {self._quota:,} bytes, a tenth of the room; "
                    "raise the quota, or set --picture-keep"
                )
            self._delete_oldest()
        # With delete-oldest, the next frame wins the floor back from the oldest segment.
        floor = 0 if self._storage.delete_oldest else self._storage.min_free
        if shutil.disk_usage(self.folder).free - unwritten < floor:
            raise Error("the disk has no room for pictures above its free-space floor")

    def _delete_oldest(self) -> None:
        path, size = self._held.popleft()
        self._held_bytes -= size
        path.unlink(missing_ok=True)


def _size(path: Path) -> int:
    """On a host, the receiver's thread may have deleted it."""
    with contextlib.suppress(FileNotFoundError):
        return path.stat().st_size
    return 0


def is_picture(path: Path) -> bool:
    """True for the files that a PictureFolder makes."""
    return bool(_NAME.fullmatch(path.name)) or (path.stem == "latest" and path.is_symlink())
