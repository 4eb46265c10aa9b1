"""Tells a camera that is slow from one that is in trouble, and that from a process that hangs."""

from dataclasses import dataclass

SLOW_DISK_S = 1.5
LATE_FRAME_S, LATE_FRAMES = 5.0, 3
# A camera discards its first frames.
STARTING_FRAMES = 12
# The camera source reports or mends every silence within this; see its retries.
HUNG_S, HUNG_FRAMES, HUNG_TIMES_AT_START = 90.0, 15, 3


@dataclass(frozen=True, kw_only=True)
class Pulse:
    """Ages in seconds, counted from the start for what has not happened yet."""

    frame_s: float
    """The longest that a frame should take."""
    started: bool
    """True once a frame has come."""
    since_shot_s: float
    since_heard_s: float
    """Since the capture loop last turned, for a frame or for a report of lost ones."""
    disk_busy_s: float
    spool_full: bool = False

    @property
    def problem(self) -> str | None:
        if self.disk_busy_s > SLOW_DISK_S:
            return "the disk is not answering; frames wait in memory"
        if self.spool_full:
            return (
                "the disk is full of unsent frames; new ones are dropped until the host takes them"
            )
        frames = LATE_FRAMES if self.started else STARTING_FRAMES
        if self.since_shot_s > LATE_FRAME_S + frames * self.frame_s:
            return "no frames are coming from the source"
        return None

    @property
    def hung(self) -> bool:
        """True if only a new process can help, so that the watchdog should fire."""
        patience_s = HUNG_S + HUNG_FRAMES * self.frame_s
        if not self.started:
            patience_s *= HUNG_TIMES_AT_START
        return self.since_heard_s > patience_s or self.disk_busy_s > HUNG_S
