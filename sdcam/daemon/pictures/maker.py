"""Picks the frames for pictures, and feeds them to a worker without ever holding capture up."""

import logging
import threading
from collections import deque
from dataclasses import dataclass

from sdcam.codec.frame import Frame
from sdcam.daemon.backlog import weight
from sdcam.daemon.config.model import Pictures
from sdcam.daemon.pictures.album import Album
from sdcam.daemon.pictures.painter import Painter
from sdcam.daemon.worker import Worker
from sdcam.errors import Error

log = logging.getLogger(__name__)

NICENESS = 19
POLL_S = 0.1
QUEUE_BYTES = 16_000_000
LAST_PICTURE_S = 10.0


@dataclass(frozen=True, eq=False)
class _Job:
    frame: Frame
    period: int
    ends_picture: bool


class PictureMaker:
    """When the worker lags, frames are left out and counted; if `patient`, `offer` waits."""

    def __init__(self, album: Album, settings: Pictures, *, patient: bool) -> None:
        self.written = 0
        self.skipped = 0
        self.patient = patient
        self._album = album
        self._settings = settings
        self._worker = Worker(Painter(settings), NICENESS)
        self._offered = 0
        self._jobs: deque[_Job] = deque()
        self._changed = threading.Condition()
        self._closing = False
        self._abandoned = False
        self._complaint = ""
        self._thread = threading.Thread(target=self._run, name="pictures", daemon=True)
        self._thread.start()

    def offer(self, frame: Frame) -> None:
        every = self._settings.every
        # Single pictures start with the first frame. A stack needs its frames first.
        period, place = divmod(self._offered + (every - 1) * (self._settings.stack == 1), every)
        self._offered += 1
        if place < every - self._settings.stack:
            return
        job = _Job(frame, period, ends_picture=place == every - 1)
        most = max(2, QUEUE_BYTES // weight(frame))
        with self._changed:
            while self.patient and len(self._jobs) >= most:
                self._changed.wait(POLL_S)
            if len(self._jobs) >= most:
                self._skip_one()
            self._jobs.append(job)
            self._changed.notify_all()

    def close(self) -> None:
        """Waits for the pictures that are due: if not `patient`, only briefly."""
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        while self.patient and self._thread.is_alive():
            self._thread.join(POLL_S)
        self._thread.join(LAST_PICTURE_S)
        with self._changed:
            self._jobs.clear()
            self._abandoned = True
        self._worker.close()
        self._thread.join(LAST_PICTURE_S)
        self._album.tidy()

    def _skip_one(self) -> None:
        """A thinner stack is better than a missing one."""
        self._jobs.remove(next((job for job in self._jobs if not job.ends_picture), self._jobs[0]))
        if not self.skipped:
            log.info("pictures are not keeping up, and leave frames out; the recording is whole")
        self.skipped += 1

    def _run(self) -> None:
        while job := self._next():
            try:
                self._do(job)
            except (Error, OSError) as error:
                reason = getattr(error, "strerror", None) or str(error)
                if reason != self._complaint and not self._abandoned:
                    self._complaint = reason
                    log.warning(f"a picture was not written, and the recording goes on: {reason}")

    def _next(self) -> _Job | None:
        with self._changed:
            self._changed.wait_for(lambda: self._jobs or self._closing)
            self._changed.notify_all()
            return self._jobs.popleft() if self._jobs else None

    def _do(self, job: _Job) -> None:
        if not job.ends_picture:
            self._worker.call(job.frame, job.period, None)
            return
        self._album.make_room()
        self._worker.call(job.frame, job.period, self._album.draft)
        self._album.admit()
        self.written += 1
