"""Picks frames for pictures, which a worker decodes or stacks without holding capture up."""

import logging
import threading
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.stack import MeanStack
from sdcam.codec.frame import Frame
from sdcam.codec.metadata import Metadata
from sdcam.common.worker import Worker
from sdcam.config.settings import Pictures
from sdcam.errors import Error
from sdcam.export import Look, Picture, write_picture
from sdcam.live_pictures.folder import PictureFolder

log = logging.getLogger(__name__)

NICENESS = 19
POLL_S = 0.1
QUEUE_BYTES = 16_000_000
# Python's objects take about this much, however small the frame.
LEAST_FRAME_BYTES = 2048
LAST_PICTURE_S = 10.0


@dataclass(frozen=True, eq=False)
class _Job:
    frame: Frame
    period: int
    ends_picture: bool


class DevicePictures:
    """When the worker lags, frames are left out and counted; if `patient`, `offer` waits."""

    def __init__(self, picture_folder: PictureFolder, settings: Pictures, *, patient: bool) -> None:
        self.written = 0
        self.skipped = 0
        self.patient = patient
        self.folder = picture_folder
        self._settings = settings
        self._worker = Worker(PictureWriter(settings), NICENESS)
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
        most = max(2, QUEUE_BYTES // max(frame.nbytes, LEAST_FRAME_BYTES))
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
        self.folder.tidy()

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
        self.folder.make_room()
        self._worker.call(job.frame, job.period, self.folder.draft)
        self.folder.admit()
        self.written += 1


@dataclass(frozen=True, eq=False)
class _Part:
    """The frames of one period."""

    period: int
    mean: NDArray[np.float32]
    weight: int
    """The exposures in it: a co-added frame has many."""
    metadata: Metadata


class PictureWriter:
    """A period is `every` frames. A stack that spans several keeps one mean for each."""

    def __init__(self, settings: Pictures) -> None:
        self._settings = settings
        self._parts: deque[_Part] = deque()
        self._open: MeanStack | None = None
        self._period = -1

    def __call__(self, frame: Frame, period: int, path: Path | None) -> None:
        """Takes in a frame and, given a path, writes the picture that ends with it."""
        if self._settings.stack > 1:
            self._add(frame, period)
        if path is not None:
            write_picture(
                path, self._picture(frame), look=Look(self._settings.look), overwrite=True
            )

    def _add(self, frame: Frame, period: int) -> None:
        if self._open and not self._open.accepts(frame):
            self._open = None
            self._parts.clear()
        if self._open and period == self._period:
            self._open.add(frame)
            return
        periods = self._settings.stack // self._settings.every
        if self._open and periods > 1:
            mean, metadata = self._open.image().astype(np.float32), self._open.conditions.metadata
            self._parts.append(_Part(self._period, mean, self._open.weight, metadata))
        while self._parts and self._parts[0].period <= period - periods:
            self._parts.popleft()
        self._open, self._period = MeanStack(frame), period

    def _picture(self, frame: Frame) -> Picture:
        if self._open is None:
            return Picture.decoded(frame, self._settings.method)
        weight = self._open.weight + sum(part.weight for part in self._parts)
        mean: NDArray[Any] = self._open.image()
        mean *= self._open.weight / weight
        for part in self._parts:
            mean += part.mean * np.float64(part.weight / weight)
        metadata = self._parts[0].metadata if self._parts else self._open.conditions.metadata
        return Picture(mean, frame.cfa, metadata, frame.dtype, weight)
