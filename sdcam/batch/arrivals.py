"""Decodes frames as a host receives them, on a thread that the link never waits for."""

import logging
import os
import queue
import threading
from collections import Counter
from contextlib import suppress
from pathlib import Path

from sdcam.atomic import link_as_latest
from sdcam.codec.decode import decode
from sdcam.errors import Error
from sdcam.export import Look, Picture, write_picture
from sdcam.recording.fields import Description
from sdcam.recording.records import Record

log = logging.getLogger(__name__)

WAITING_BYTES = 128_000_000
CLOSING_SECONDS = 10.0
NICENESS = 10


class Arrivals:
    """Writes every Nth frame of each camera to NAME/pictures, and skips some if it falls behind."""

    def __init__(self, folder: Path, *, every: int, suffix: str, method: str, look: Look) -> None:
        self.skipped = 0
        self._folder, self._every = folder, every
        self._suffix, self._method, self._look = suffix, method, look
        self._seen = Counter[str]()
        self._numbers: dict[str, int] = {}
        self._waiting: queue.SimpleQueue[tuple[str, Record] | None] = queue.SimpleQueue()
        self._offered_bytes = self._finished_bytes = 0
        self._complaint = ""
        self._giving_up = False
        self._thread = threading.Thread(target=self._run, name="sdcam-pictures", daemon=True)
        self._thread.start()

    def offer(self, camera: str, record: Record) -> None:
        due = record.frames and self._seen[camera] % self._every == 0
        self._seen[camera] += record.frames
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
        frame = Description(record.fields).frame(b"".join(record.payload))
        picture = Picture.of(frame, decode(frame, self._method))
        folder = self._folder / camera / "pictures"
        folder.mkdir(exist_ok=True)
        if camera not in self._numbers:
            stems = (path.stem for path in folder.iterdir())
            self._numbers[camera] = max(map(int, filter(str.isdecimal, stems)), default=0)
        self._numbers[camera] += 1
        path = folder / f"{self._numbers[camera]:06d}{self._suffix}"
        write_picture(path, picture, look=self._look)
        link_as_latest(path)
