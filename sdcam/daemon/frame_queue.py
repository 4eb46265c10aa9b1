"""The queue between the quantizer and storage, bounded in bytes."""

import threading
from collections import deque
from dataclasses import replace

from sdcam.codec.frame import Frame
from sdcam.recording.records import Drop, Mark, note_key

# What a frame's Python objects weigh, so that tiny frames are bounded too.
FRAME_OVERHEAD = 2048


class FrameQueue:
    """One thread takes what others put. Putting never waits: ask `has_room` before quantizing.

    Room is judged by the size of the last frame. An empty queue has room for any frame, and a
    frame weighs on the queue until the taker says that it is `done`.
    """

    def __init__(self, limit_bytes: int) -> None:
        self.limit_bytes = limit_bytes
        self.nbytes = 0
        self.closed = False
        self._items: deque[Frame | Drop | Mark] = deque()
        self._expected_bytes = 0
        # Ctrl-C can land inside a Condition's own `with`, and leave it locked; not in a Lock's.
        self._lock = threading.Lock()
        self._changed = threading.Condition(self._lock)

    def has_room(self, wait_s: float = 0) -> bool:
        with self._lock:
            return self._changed.wait_for(self._fits, wait_s) if wait_s else self._fits()

    def put(self, item: Frame | Drop | Mark) -> None:
        with self._lock:
            if isinstance(item, Frame):
                self._expected_bytes = weight(item)
                self.nbytes += self._expected_bytes
            elif isinstance(item, Drop) and self._merge(item):
                return
            self._items.append(item)
            self._changed.notify_all()

    def take(self, wait_s: float) -> Frame | Drop | Mark | None:
        with self._lock:
            self._changed.wait_for(lambda: self._items or self.closed, wait_s)
            return self._items.popleft() if self._items else None

    def done(self, frame: Frame) -> None:
        with self._lock:
            self.nbytes -= weight(frame)
            self._changed.notify_all()

    def close(self) -> None:
        """Says that nothing more will be put."""
        with self._lock:
            self.closed = True
            self._changed.notify_all()

    @property
    def drained(self) -> bool:
        return self.closed and not self._items

    def _fits(self) -> bool:
        return self.nbytes == 0 or self.nbytes + self._expected_bytes <= self.limit_bytes

    def _merge(self, drop: Drop) -> bool:
        """Between two frames there is one entry a cause, however long storage stalls."""
        for place in range(-1, -len(self._items) - 1, -1):
            earlier = self._items[place]
            if not isinstance(earlier, Drop):
                break
            if note_key(earlier) == note_key(drop):
                self._items[place] = replace(earlier, count=earlier.count + drop.count)
                return True
        return False


def weight(frame: Frame) -> int:
    return frame.nbytes + FRAME_OVERHEAD
