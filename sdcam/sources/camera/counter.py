"""Numbers the sensor's frames, including those that never reached us."""

import time
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Timing:
    """What places one frame in the sensor's stream."""

    duration_ns: int
    sensor_ns: int | None
    receiver_count: int | None
    """The CSI receiver's own count, which restarts with the camera."""
    taken_ns: int = field(default_factory=lambda: time.monotonic_ns())


class FrameCounter:
    """libcamera's metadata has no frame number, so gaps are read from the clock."""

    def __init__(self) -> None:
        self.sequence = -1
        """The number of the last frame, seen or missed."""
        self._last: Timing | None = None
        self._last_sequence = -1
        self.in_outage = False

    @property
    def started(self) -> bool:
        return self._last is not None

    def missed_in_outage(self) -> int:
        """Counts the frames that have fallen due, unseen, since the last call or frame."""
        self.in_outage = True
        if self._last is None:
            return 0
        return self._advance((time.monotonic_ns() - self._last.taken_ns) // self._last.duration_ns)

    def missed_before(self, frame: Timing) -> int:
        """Counts this frame, and returns how many more were missed just before it."""
        missed = 0 if self._last is None else self._advance(self._steps(self._last, frame) - 1)
        self.sequence += 1
        self._last, self._last_sequence, self.in_outage = frame, self.sequence, False
        return missed

    def _advance(self, missed_since_last: int) -> int:
        news = max(0, self._last_sequence + missed_since_last - self.sequence)
        self.sequence += news
        return news

    def _steps(self, earlier: Timing, later: Timing) -> int:
        steps = 1
        if earlier.sensor_ns is not None and later.sensor_ns is not None:
            # Under automatic exposure the length varies; the longer one never invents a loss.
            duration_ns = max(earlier.duration_ns, later.duration_ns)
            steps = round((later.sensor_ns - earlier.sensor_ns) / duration_ns)
        if self.in_outage or earlier.receiver_count is None or later.receiver_count is None:
            return steps
        received = later.receiver_count - earlier.receiver_count
        # The clock also sees frames that the receiver did not, but only at a steady rate.
        if received > 1 and earlier.duration_ns != later.duration_ns:
            return received
        return max(steps, received)
