"""The count of every frame: captured = stored + left out + dropped + still queued.

These are the sensor's own frames. One that went only into a deep frame is left out, as co-added,
and the deep frames are counted apart.
"""

import threading
import time
from collections import Counter, deque
from dataclasses import dataclass, field

from sdcam.codec.frame import Frame
from sdcam.recording.fields import KeptFrame
from sdcam.recording.records import CO_ADDED, Drop

RATE_FRAMES = 128
RATE_SPAN_S = 5.0


@dataclass(frozen=True)
class Counts:
    captured: int
    stored: int
    stored_bytes: int
    drops: dict[str, int]
    """By cause."""
    left_out_by_cause: dict[str, int] = field(default_factory=dict)
    deep_frames: int = 0
    events: int | None = None

    @property
    def left_out(self) -> int:
        return sum(self.left_out_by_cause.values())

    @property
    def dropped(self) -> int:
        return sum(self.drops.values())

    @property
    def queued(self) -> int:
        return self.captured - self.stored - self.left_out - self.dropped


class Counters:
    """Safe from any thread."""

    def __init__(self) -> None:
        self.events: int | None = None
        """The trigger sets it, if there is one."""
        self._lock = threading.Lock()
        self._captured = self._stored = self._stored_bytes = self._deep_frames = 0
        self._left_out: Counter[str] = Counter()
        self._drops: Counter[str] = Counter()
        self._recent: deque[tuple[float, int]] = deque(maxlen=RATE_FRAMES)

    def captured(self, nbytes: int) -> None:
        """A frame that came in, and its size if it was quantized."""
        with self._lock:
            self._captured += 1
            self._recent.append((time.monotonic(), nbytes))

    def missed(self, count: int) -> None:
        """Frames that were captured, but never looked at."""
        with self._lock:
            self._captured += count

    def dropped(self, count: int, cause: str) -> None:
        with self._lock:
            self._drops[cause] += count

    def left_out(self, cause: str) -> None:
        with self._lock:
            self._left_out[cause] += 1

    def stored(self, frame: Frame, nbytes: int) -> None:
        with self._lock:
            self._stored += not frame.metadata.coadded
            self._deep_frames += bool(frame.metadata.coadded)
            self._stored_bytes += nbytes

    def refused(self, frame: Frame, cause: str) -> list[Drop]:
        """A frame that storage did not take. Returns what to note in the recording."""
        if isinstance(frame, KeptFrame) and frame.only_here is not None:
            return self.deep_frame_lost(frame.only_here, cause)
        self.dropped(1, cause)
        return [Drop(1, cause, time.time_ns())]

    def deep_frame_lost(self, count: int, cause: str) -> list[Drop]:
        """Its frames were counted as co-added, and prove to be dropped. Returns as `refused`."""
        with self._lock:
            self._left_out[CO_ADDED] -= count
            self._drops[cause] += count
        return [Drop(count, cause, time.time_ns())] if count else []

    def counts(self) -> Counts:
        with self._lock:
            return Counts(
                self._captured,
                self._stored,
                self._stored_bytes,
                dict(+self._drops),
                dict(+self._left_out),
                self._deep_frames,
                self.events,
            )

    def rates(self) -> tuple[float, float]:
        """Frames taken in and bytes quantized a second, lately. They fall when frames stop."""
        with self._lock:
            recent = list(self._recent)
        while len(recent) > 2 and recent[-1][0] - recent[1][0] > RATE_SPAN_S:
            del recent[0]
        if len(recent) < 2:
            return 0.0, 0.0
        intervals = len(recent) - 1
        span_s = recent[-1][0] - recent[0][0]
        overdue_s = max(0.0, time.monotonic() - recent[-1][0] - 2 * span_s / intervals)
        if overdue_s > max(span_s, RATE_SPAN_S):
            return 0.0, 0.0
        span_s = max(span_s + overdue_s, 1e-9)
        return intervals / span_s, sum(nbytes for _, nbytes in recent[1:]) / span_s
