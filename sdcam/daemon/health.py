"""Tells a slow camera from one in trouble or a process that hangs, for the log and systemd."""

import logging
import math
import time
from dataclasses import dataclass

from sdcam.common import systemd
from sdcam.common.text import counted, size_text
from sdcam.daemon.counters import Counts
from sdcam.daemon.handover import QUEUE_FULL
from sdcam.sources.paced import LATE

log = logging.getLogger(__name__)

SLOW_DISK_S = 1.5
LATE_FRAME_S, LATE_FRAMES = 5.0, 3
# A camera discards its first frames.
STARTING_FRAMES = 12
# The camera source reports or mends every silence within this; see its retries.
HUNG_S, HUNG_FRAMES, HUNG_TIMES_AT_START = 90.0, 15, 3

DROPS_EVERY_S = 30.0
SUMMARY_EVERY_S = 3600.0
STATUS_EVERY_S = 10.0
ADVICE = {
    QUEUE_FULL: "storage is not keeping up; lower the rate or the bits, or use a faster disk",
    LATE: "the processor is not keeping up; lower the rate",
}


@dataclass(frozen=True, kw_only=True)
class Health:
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


class HealthLog:
    def __init__(self) -> None:
        self._problem: str | None = None
        self._drops: dict[str, int] = {}
        self._watchdog_s = systemd.watchdog_interval()
        self._hung = False
        self._due = {"summary": time.monotonic() + SUMMARY_EVERY_S}

    def update(self, health: Health, counts: Counts, *, stopping: bool) -> None:
        problem = health.problem
        if stopping and self._is_due("stopping", math.inf):
            systemd.notify("STOPPING=1")
        if problem != self._problem and (problem or not stopping):
            self._announce(problem)
        self._feed_watchdog(health)
        for cause, count in counts.drops.items():
            news = count - self._drops.get(cause, 0)
            if news and self._is_due(cause, DROPS_EVERY_S):
                self._drops[cause] = count
                advice = f": {ADVICE[cause]}" if cause in ADVICE else ""
                log.warning(f"dropping frames, {count:,} so far ({cause}){advice}")
        if self._is_due("summary", SUMMARY_EVERY_S):
            log.info(summary(counts))
        if self._is_due("status", STATUS_EVERY_S):
            systemd.notify(f"STATUS={problem or summary(counts)}")

    def _feed_watchdog(self, health: Health) -> None:
        if health.hung and not self._hung:
            cause = health.problem or "the source does not answer"
            log.error(f"capture hangs: {cause}; restart it if systemd does not")
        self._hung = health.hung
        if self._watchdog_s and not health.hung and self._is_due("watchdog", self._watchdog_s / 2):
            systemd.notify("WATCHDOG=1")

    def _announce(self, problem: str | None) -> None:
        """A card that stalls at every sync is mentioned only now and then."""
        if problem is None:
            log.info("back to normal")
            self._problem = None
        elif self._is_due(problem, DROPS_EVERY_S):
            log.warning(problem)
            self._problem = problem

    def _is_due(self, topic: str, every_s: float) -> bool:
        now = time.monotonic()
        if due := now >= self._due.get(topic, now):
            self._due[topic] = now + every_s
        return due


def summary(counts: Counts) -> str:
    def causes(frames: dict[str, int]) -> str:
        text = ", ".join(f"{count:,} {cause}" for cause, count in frames.items())
        return f" ({text})" if text else ""

    size = size_text(counts.stored_bytes)
    parts = [f"{counts.stored:,} stored" + (" singly" if counts.deep_frames else f" ({size})")]
    if counts.left_out:
        parts.append(f"{counts.left_out:,} left out{causes(counts.left_out_by_cause)}")
    parts.append(f"{counts.dropped:,} dropped{causes(counts.drops)}")
    text = f"captured {counted(counts.captured, 'frame')}: {', '.join(parts)}"
    if counts.deep_frames:
        text += f"; stored {counted(counts.deep_frames, 'deep frame')}, {size} in all"
    return text if counts.events is None else f"{text}; found {counted(counts.events, 'event')}"
