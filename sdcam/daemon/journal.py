"""Tells the log and systemd how capture goes, without flooding either."""

import logging
import math
import time

from sdcam import systemd
from sdcam.daemon.health import Pulse
from sdcam.daemon.intake import QUEUE_FULL
from sdcam.daemon.pacing import LATE
from sdcam.daemon.tally import Counts
from sdcam.sizes import size_text

log = logging.getLogger(__name__)

DROPS_EVERY_S = 30.0
SUMMARY_EVERY_S = 3600.0
STATUS_EVERY_S = 10.0
ADVICE = {
    QUEUE_FULL: "storage is not keeping up; lower the rate or the bits, or use a faster disk",
    LATE: "the processor is not keeping up; lower the rate",
}


class Journal:
    def __init__(self) -> None:
        self._problem: str | None = None
        self._drops: dict[str, int] = {}
        self._watchdog_s = systemd.watchdog_interval()
        self._hung = False
        self._due = {"summary": time.monotonic() + SUMMARY_EVERY_S}

    def update(self, pulse: Pulse, counts: Counts, *, stopping: bool) -> None:
        problem = pulse.problem
        if stopping and self._is_due("stopping", math.inf):
            systemd.notify("STOPPING=1")
        if problem != self._problem and (problem or not stopping):
            self._announce(problem)
        self._feed_watchdog(pulse)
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

    def _feed_watchdog(self, pulse: Pulse) -> None:
        if pulse.hung and not self._hung:
            cause = pulse.problem or "the source does not answer"
            log.error(f"capture hangs: {cause}; restart it if systemd does not")
        self._hung = pulse.hung
        if self._watchdog_s and not pulse.hung and self._is_due("watchdog", self._watchdog_s / 2):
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
    frames = "frame" if counts.captured == 1 else "frames"
    causes = ", ".join(f"{count:,} {cause}" for cause, count in counts.drops.items())
    return (
        f"captured {counts.captured:,} {frames}: {counts.stored:,} stored "
        f"({size_text(counts.stored_bytes)}), {counts.dropped:,} dropped"
        + (f" ({causes})" if causes else "")
    )
