"""Decodes frames as a host receives them, on a thread that the link never waits for."""

import logging
import os
import queue
import threading
from collections import Counter
from contextlib import suppress
from pathlib import Path

from sdcam.config.settings import Pictures, Storage
from sdcam.errors import Error
from sdcam.export import Look, Picture, write_picture
from sdcam.live_pictures.folder import PictureFolder
from sdcam.recording.fields import Description
from sdcam.recording.records import Record

log = logging.getLogger(__name__)

WAITING_BYTES = 128_000_000
CLOSING_SECONDS = 10.0
NICENESS = 10


class HostPictures:
    """Writes every Nth frame of each camera to NAME/pictures, and skips some if it falls behind."""

    def __init__(self, folder: Path, settings: Pictures, storage: Storage) -> None:
        self.skipped = 0
        self._folder, self._settings, self._storage = folder, settings, storage
        self._seen = Counter[str]()
        self._singles_to_pass = Counter[str]()
        self._picture_folders: dict[str, PictureFolder] = {}
        self._waiting: queue.SimpleQueue[tuple[str, Record] | None] = queue.SimpleQueue()
        self._offered_bytes = self._finished_bytes = 0
        self._complaint = ""
        self._giving_up = False
        self._thread = threading.Thread(target=self._run, name="sdcam-pictures", daemon=True)
        self._thread.start()

    def offer(self, camera: str, record: Record) -> None:
        if not record.frames or self._is_beside_deep_frames(camera, record):
            return
        due = self._seen[camera] % self._settings.every == 0
        self._seen[camera] += 1
        if not due:
            return
        if self._offered_bytes - self._finished_bytes < WAITING_BYTES:
            self._offered_bytes += record.nbytes
            self._waiting.put((camera, record))
            return
        if not self.skipped:
            log.warning("decoding is behind, so some pictures are skipped; every frame is stored")
        self.skipped += 1

    def close(self) -> None:
        self._waiting.put(None)
        self._thread.join(CLOSING_SECONDS)
        self._giving_up = True
        self._thread.join()
        if self.skipped:
            log.warning("%d pictures were skipped; 'sdcam decode' can make them", self.skipped)

    def _is_beside_deep_frames(self, camera: str, record: Record) -> bool:
        """As on the camera, pictures are of the deep frames alone, for as long as those come."""
        with suppress(Error):
            if coadded := Description(record.fields).get("coadded"):
                self._singles_to_pass[camera] = 2 * coadded
                return False
        self._singles_to_pass[camera] -= 1
        return self._singles_to_pass[camera] >= 0

    def _run(self) -> None:
        with suppress(OSError):
            # On Linux this lowers only this thread, and the decoder's threads that it starts.
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), NICENESS)
        while item := self._waiting.get():
            camera, record = item
            try:
                if self._giving_up:
                    self.skipped += 1
                else:
                    self._write(camera, record)
            except (Error, OSError, MemoryError) as error:
                if (complaint := f"{camera}: {type(error)}") != self._complaint:
                    log.warning("cannot make a picture from %s: %s", camera, error)
                    self._complaint = complaint
            self._finished_bytes += record.nbytes

    def _write(self, camera: str, record: Record) -> None:
        if camera not in self._picture_folders:
            self._picture_folders[camera] = PictureFolder(
                self._folder / camera, self._settings, self._storage
            )
        picture_folder = self._picture_folders[camera]
        picture_folder.make_room()
        frame = Description(record.fields).frame(b"".join(record.payload), record.attachments)
        picture = Picture.decoded(frame, self._settings.method)
        write_picture(picture_folder.draft, picture, look=Look(self._settings.look), overwrite=True)
        picture_folder.admit()
