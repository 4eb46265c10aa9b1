"""The count of every frame: captured = stored + dropped + still queued."""

import threading
import time
from collections import Counter, deque
from dataclasses import dataclass

RATE_FRAMES = 128
RATE_SPAN_S = 5.0


@dataclass(frozen=True)
class Counts:
    captured: int
    stored: int
    stored_bytes: int
    drops: dict[str, int]
    """By cause."""

    @property
    def dropped(self) -> int:
        return sum(self.drops.values())

    @property
    def queued(self) -> int:
        return self.captured - self.stored - self.dropped


class Counters:
    """Safe from any thread."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._captured = self._stored = self._stored_bytes = 0
        self._drops: Counter[str] = Counter()
        self._recent: deque[tuple[float, int]] = deque(maxlen=RATE_FRAMES)

    def quantized(self, nbytes: int) -> None:
        with self._lock:
            self._captured += 1
            self._recent.append((time.monotonic(), nbytes))

    def dropped_early(self, count: int, cause: str) -> None:
        """Frames that never reached the quantizer."""
        with self._lock:
            self._captured += count
            self._drops[cause] += count

    def dropped_late(self, cause: str) -> None:
        """A quantized frame that storage refused."""
        with self._lock:
            self._drops[cause] += 1

    def stored(self, nbytes: int) -> None:
        with self._lock:
            self._stored += 1
            self._stored_bytes += nbytes

    def counts(self) -> Counts:
        with self._lock:
            return Counts(self._captured, self._stored, self._stored_bytes, dict(self._drops))

    def rates(self) -> tuple[float, float]:
        """Frames and bytes a second out of the quantizer, lately. They fall when frames stop."""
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
