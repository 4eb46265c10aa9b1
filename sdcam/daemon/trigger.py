"""`--trigger`: holds the latest frames in a ring, and keeps those around an event."""

import logging
import math
import time
from collections import deque
from dataclasses import dataclass

from sdcam.codec.frame import Frame
from sdcam.codec.pixels import Pixels
from sdcam.common.text import size_text
from sdcam.config.settings import Config, Triggering
from sdcam.daemon.deep_frames import Mean
from sdcam.daemon.frame_queue import weight
from sdcam.daemon.handover import QUEUE_FULL, Handover
from sdcam.daemon.status import EventStatus
from sdcam.detect.background import FEWEST_FRAMES, LEARNING_FRAMES
from sdcam.detect.clock import Moment
from sdcam.detect.detector import Detector, binned
from sdcam.detect.events import Event
from sdcam.recording.fields import KeptFrame
from sdcam.recording.records import CO_ADDED, OVER_BUDGET, Mark

log = logging.getLogger(__name__)

NO_EVENT = "no event"
# An event is recognised some time after it began: a satellite's takes longest.
RECOGNITION_S = 2.0
ROUNDING_S = 1e-6
LATEST_EVENTS = 12
# After so many events, the log gets only one now and then.
ALL_LOGGED, LOG_EVERY_S = 100, 10.0
HOUR_S = 3600.0
# Of the recording's space: an hour's events by default, and what they always leave free.
HOURLY_SHARE, RESERVED_SHARE = 1 / 20, 1 / 10
# A small recording still gets whole events.
LEAST_BURST = 1e9
RESUMING_SHARE = 1 / 10


class EventBudget:
    """Holds up to an hour's bytes, and refills at that rate.

    Once spent, it waits until it can pay for whole events again, not for single frames.
    """

    def __init__(self, config: Config, room_bytes: int, stored_bytes: int) -> None:
        space = room_bytes + stored_bytes
        self.hourly_bytes = (config.trigger and config.trigger.budget) or space * HOURLY_SHARE
        self._most = (config.trigger and config.trigger.budget) or max(
            self.hourly_bytes, min(LEAST_BURST, space / 2)
        )
        self.room_bytes = room_bytes
        """What is left once the queue is stored. Keep it up to date, from any thread."""
        self._reserve = -math.inf if config.storage.delete_oldest else space * RESERVED_SHARE
        self._left, self._seconds, self._spent = self._most, 0.0, False

    def allows(self, seconds: float) -> bool:
        refill = self.hourly_bytes * max(seconds - self._seconds, 0) / HOUR_S
        self._left = min(self._left + refill, self._most)
        self._seconds = max(seconds, self._seconds)
        self._spent = self._left < RESUMING_SHARE * self._most * self._spent
        return not self._spent and self.room_bytes >= self._reserve

    def pay(self, nbytes: int) -> None:
        self._left -= nbytes
        self.room_bytes -= nbytes


@dataclass(slots=True)
class _Held:
    frame: Frame
    moment: Moment
    mean: Mean | None
    """The deep frame that it is in."""
    wanted: bool
    marks: tuple[Mark, ...] = ()
    """The marks to store after this frame."""


@dataclass(slots=True)
class Listed:
    event: Event
    kept: bool = True

    def status(self) -> EventStatus:
        event = self.event
        return EventStatus(
            number=event.number,
            kind=event.kind,
            timestamp_ns=event.first.timestamp_ns,
            duration_s=event.last.seconds - event.first.seconds,
            x=event.middle[0],
            y=event.middle[1],
            kept=self.kept,
        )


class Trigger:
    def __init__(
        self, settings: Triggering, budget: EventBudget, handover: Handover, *, live: bool
    ) -> None:
        handover.counters.events = 0
        self.latest: tuple[Listed, ...] = ()
        """Newest first. It is replaced, never changed, so any thread may read it."""
        self.budget = budget
        self._settings, self._handover, self._live = settings, handover, live
        self._detector = Detector(settings)
        self._ring, self._ring_bytes = deque[_Held](), 0
        self._wanted_until = self._asked_until = -math.inf
        self._found = self._by_hand = 0
        self._refused_since: int | None = None
        self._logged_at: dict[str, float] = {}

    def add(self, pixels: Pixels, frame: Frame, moment: Moment, mean: Mean | None) -> None:
        if mean:
            mean.holders += 1
        self._ring.append(_Held(frame, moment, mean, moment.seconds <= self._wanted_until))
        self._ring_bytes += weight(frame)
        self._want(self._detector.see(binned(pixels, frame.metadata), moment))
        self._pass_on(moment)

    def fire(self, moment: Moment) -> None:
        """An event by hand, on the frame that is added next. The hourly budget cannot refuse it."""
        self._by_hand += 1
        self._handover.counters.events = self._found + self._by_hand
        self._asked_until = self._keep_around(moment, moment)

    def mark(self, mark: Mark) -> None:
        """Keeps its place among the frames in the ring."""
        if self._ring:
            self._ring[-1].marks += (mark,)
        else:
            self._handover.mark(mark)

    def interrupt(self) -> None:
        """Empties the ring, as the next frame, if any, does not follow the last."""
        self._want(self._detector.interrupt())
        self._wanted_until = -math.inf
        while self._ring:
            self._settle(has_room=True)
        self._refused_since = None

    def stalled(self, seconds: float, interval_s: float) -> None:
        """Once the ring's frames would have left it, those of finished deep frames do."""
        if seconds > max(self._settings.pre_roll + RECOGNITION_S, LEARNING_FRAMES * interval_s):
            while self._ring and (mean := self._ring[0].mean) and mean.finished:
                self._settle(has_room=True)

    def _want(self, events: list[Event]) -> None:
        for event in events:
            if event.number > self._found:
                self._found = event.number
                self._handover.counters.events = self._found + self._by_hand
                self.latest = (Listed(event), *self.latest[: LATEST_EVENTS - 1])
                x, y = event.middle
                text = f"event {event.number:,}: a {event.kind} at {x:.0f},{y:.0f}"
                every_s = LOG_EVERY_S * (event.number > ALL_LOGGED)
                self._log(logging.INFO, text, time.monotonic(), every_s)
            self._keep_around(event.first, event.last)

    def _keep_around(self, first: Moment, last: Moment) -> float:
        """Returns when the post-roll ends."""
        start = first.seconds - self._settings.pre_roll - ROUNDING_S
        end = last.seconds + self._settings.post_roll + ROUNDING_S
        self._wanted_until = max(self._wanted_until, end)
        # However slow the frames, `sdcam events` needs a few to find this again.
        fewest = FEWEST_FRAMES if self._settings.pre_roll else 0
        lead = range(first.number - fewest, first.number)
        for held in self._ring:
            held.wanted |= start <= held.moment.seconds <= end or held.moment.number in lead
        return end

    def _pass_on(self, now: Moment) -> None:
        """Frames leave in order, when they are wanted, too old, or too many."""
        pre_roll = self._settings.pre_roll
        while self._ring:
            oldest = self._ring[0]
            age_s = now.seconds - oldest.moment.seconds
            crowded = self._ring_bytes > self._settings.ring_size
            # A source that is not live has waited for room before each frame.
            has_room = not self._live or self._handover.queue.has_room()
            if oldest.wanted:
                due = has_room
            else:
                due = age_s > pre_roll + RECOGNITION_S and len(self._ring) > LEARNING_FRAMES
                if crowded and age_s < pre_roll:
                    text = f"the ring holds only {age_s:.2g} s of the pre-roll; raise --ring-size"
                    self._log(logging.WARNING, text, now.seconds, math.inf, "ring")
            if not due and not crowded:
                return
            self._settle(has_room=has_room)

    def _settle(self, *, has_room: bool) -> None:
        held = self._ring.popleft()
        self._ring_bytes -= weight(held.frame)
        by_hand = held.moment.seconds <= self._asked_until
        mean, refused_since, self._refused_since = held.mean, self._refused_since, None
        if not held.wanted:
            self._handover.leave_out(CO_ADDED if mean else NO_EVENT)
        elif not self.budget.allows(held.moment.seconds) and not by_hand:
            self._refused_since = refused_since or held.moment.timestamp_ns or time.time_ns()
            self._handover.leave_out(OVER_BUDGET, self._refused_since)
            self._note_refusal(held.moment)
        elif has_room:
            self.budget.pay(held.frame.nbytes)
            self._handover.keep(KeptFrame.of(held.frame, in_event=True))
            if mean:
                mean.in_event = True
        else:
            self._handover.drop(1, QUEUE_FULL)
        if mean:
            mean.only_here += not held.wanted
            mean.release()
        for mark in held.marks:
            self._handover.mark(mark)

    def _note_refusal(self, moment: Moment) -> None:
        for listed in self.latest:
            listed.kept &= listed.event.last.number < moment.number
        text = (
            f"leaving events out, as they may take only {size_text(self.budget.hourly_bytes)} an "
            "hour and not the last of the room; mask their cause, lower --sensitivity, or raise "
            "--event-budget"
        )
        self._log(logging.WARNING, text, moment.seconds, HOUR_S, "budget")

    def _log(self, level: int, text: str, now_s: float, every_s: float, topic: str = "") -> None:
        if topic not in self._logged_at or now_s - self._logged_at[topic] >= every_s:
            self._logged_at[topic] = now_s
            log.log(level, text)
