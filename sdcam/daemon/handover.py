"""Gives each captured frame its fate: it is queued for storage, left out, or dropped."""

import time
from collections import Counter

from sdcam.codec.frame import Frame
from sdcam.daemon.counters import Counters
from sdcam.daemon.frame_queue import FrameQueue
from sdcam.recording import Drop
from sdcam.recording.records import LeftOut, Mark

QUEUE_FULL = "queue full"


class Handover:
    """For the capture thread. Frames left out are noted in the recording every `note_s`."""

    def __init__(self, queue: FrameQueue, counters: Counters, note_s: float) -> None:
        self.queue, self.counters = queue, counters
        self._note_s, self._noted_at = note_s, time.monotonic()
        self._unnoted: Counter[str] = Counter()

    def keep(self, frame: Frame) -> None:
        self.flush()
        self.queue.put(frame)

    def mark(self, mark: Mark) -> None:
        self.flush()
        self.queue.put(mark)

    def leave_out(self, cause: str) -> None:
        self.counters.left_out(cause)
        self._unnoted[cause] += 1
        if time.monotonic() - self._noted_at >= self._note_s:
            self.flush()

    def drop(self, count: int, cause: str) -> None:
        self.counters.dropped(count, cause)
        self.queue.put(Drop(count, cause, time.time_ns()))

    def flush(self) -> None:
        for cause, count in self._unnoted.items():
            self.queue.put(LeftOut(count, cause, time.time_ns()))
        self._unnoted.clear()
        self._noted_at = time.monotonic()
