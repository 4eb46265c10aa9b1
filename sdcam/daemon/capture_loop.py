"""The capture loop: takes each shot, quantizes it in place and gives it back. It does no I/O."""

import time

from sdcam.codec.encoder import Encoder
from sdcam.codec.frame import Frame
from sdcam.daemon.counters import Counters
from sdcam.daemon.frame_queue import FrameQueue
from sdcam.daemon.viewfinder import Viewfinder
from sdcam.errors import InputError
from sdcam.recording import Drop
from sdcam.sources.base import Lost, Pause, Shot, Source

QUEUE_FULL = "queue full"
POLL_S = 0.1


class CaptureLoop:
    def __init__(
        self,
        source: Source,
        encoder: Encoder,
        queue: FrameQueue,
        counters: Counters,
        frames: int | None,
    ) -> None:
        self.viewfinder = Viewfinder()
        self.heard_at: float | None = None
        """When the source last yielded anything, on the monotonic clock."""
        self.shot_at: float | None = None
        self.pause: Pause | None = None
        self.paused_at: float | None = None
        """The time of the last pause, until a frame comes."""
        self._source = source
        self._encoder = encoder
        self._queue = queue
        self._counters = counters
        self._frames_left = frames
        self._stopping = False
        self._run_broken = False

    def run(self) -> None:
        """Returns when the source ends or is stopped, or enough frames have been captured."""
        for item in self._source:
            self.heard_at = time.monotonic()
            if isinstance(item, Pause):
                self.pause, self.paused_at = item, self.heard_at
                self.break_run()
            elif isinstance(item, Lost):
                self.pause = None
                self._drop(item.count, item.cause)
            else:
                self.shot_at, self.pause, self.paused_at = self.heard_at, None, None
                self._take(item)
            if self._stopping or self._frames_left == 0:
                return

    def stop(self) -> None:
        self._stopping = True
        self._source.stop()

    def break_run(self) -> None:
        """A quantized frame was lost, and with it a term of the temporal sum. From any thread."""
        self._run_broken = True

    def _take(self, shot: Shot) -> None:
        try:
            # Deciding before the quantizer saves its work, and keeps a temporal run whole.
            frame = self._quantize(shot) if self._has_room() else None
            self.viewfinder.show(shot, frame)
        finally:
            shot.release()
        if frame is not None:
            self._count(1)
            self._counters.quantized(frame.nbytes)
            self._queue.put(frame)
        elif self._source.live:
            self._drop(1, QUEUE_FULL)

    def _has_room(self) -> bool:
        while not self._queue.has_room(0 if self._source.live else POLL_S):
            if self._source.live or self._stopping:
                return False
            self.heard_at = time.monotonic()
        return True

    def _quantize(self, shot: Shot) -> Frame:
        if self._run_broken:
            self._run_broken = False
            self._encoder.restart()
        try:
            return self._encoder.encode(shot.image, cfa=shot.cfa, metadata=shot.metadata)
        except InputError as error:
            if file := getattr(self._source, "current", None):
                raise InputError(f"{file}: {error}") from error
            raise

    def _drop(self, count: int, cause: str) -> None:
        count = self._count(count)
        self._counters.dropped_early(count, cause)
        self._queue.put(Drop(count, cause, time.time_ns()))

    def _count(self, frames: int) -> int:
        """How many of these frames fall within the limit."""
        if self._frames_left is not None:
            frames = min(frames, self._frames_left)
            self._frames_left -= frames
        return frames
