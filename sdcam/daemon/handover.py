"""Gives each captured frame its fate: it is queued for storage, left out, or dropped."""

import time
from collections import Counter

from sdcam.codec.frame import Frame
from sdcam.daemon.counters import Counters
from sdcam.daemon.frame_queue import FrameQueue
from sdcam.recording import Drop
from sdcam.recording.records import CO_ADDED, LeftOut, Mark

QUEUE_FULL = "queue full"


class Handover:
    """For the capture thread. Frames left out are noted in the recording every `note_s`."""

    def __init__(self, queue: FrameQueue, counters: Counters, note_s: float) -> None:
        self.queue, self.counters = queue, counters
        self._note_s, self._noted_at = note_s, time.monotonic()
        self._unnoted: Counter[tuple[str, int | None]] = Counter()

    def keep(self, frame: Frame) -> None:
        self.flush()
        self.queue.put(frame)

    def mark(self, mark: Mark) -> None:
        self.flush()
        self.queue.put(mark)

    def leave_out(self, cause: str, timestamp_ns: int | None = None) -> None:
        self.counters.left_out(cause)
        if cause != CO_ADDED:  # Their mean tells of those, so that both are stored or neither.
            self._unnoted[cause, timestamp_ns] += 1
        if time.monotonic() - self._noted_at >= self._note_s:
            self.flush()

    def drop(self, count: int, cause: str) -> None:
        self.counters.dropped(count, cause)
        self.queue.put(Drop(count, cause, time.time_ns()))

    def flush(self) -> None:
        for (cause, timestamp_ns), count in self._unnoted.items():
            self.queue.put(LeftOut(count, cause, timestamp_ns or time.time_ns()))
        self._unnoted.clear()
        self._noted_at = time.monotonic()
