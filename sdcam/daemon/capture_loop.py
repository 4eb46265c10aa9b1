"""The capture loop: takes each shot, reads it in place and gives it back. It does no I/O."""

import logging
import math
import threading
import time

from sdcam.codec.encoder import Encoder
from sdcam.codec.frame import Frame
from sdcam.codec.pixels import checked_cfa, lend
from sdcam.codec.step_notes import StepNotes
from sdcam.config.settings import Config
from sdcam.daemon.control import PAUSE, RESUME, TRIGGER, Control
from sdcam.daemon.deep_frames import DeepFrames
from sdcam.daemon.handover import QUEUE_FULL, Handover
from sdcam.daemon.reference_cost import ReferenceCost
from sdcam.daemon.trigger import Trigger
from sdcam.daemon.viewfinder import Viewfinder
from sdcam.detect.clock import ASSUMED_FPS, FrameClock, Moment
from sdcam.errors import InputError
from sdcam.recording.records import CO_ADDED, Mark
from sdcam.sources.base import Lost, Pause, Shot, Source

log = logging.getLogger(__name__)

BETWEEN_INTERVALS, PAUSED = "between intervals", "paused"
POLL_S = 0.1
# After losing more frames than this, the next is not taken to follow the last.
LONGEST_LOSS = 40
PREVIEW_EVERY_S = 1.0
LATEST_MARKS = 3


class CaptureLoop:
    def __init__(
        self, config: Config, source: Source, handover: Handover, trigger: Trigger | None
    ) -> None:
        self.viewfinder = Viewfinder()
        self.references = ReferenceCost()
        self.control = Control(by_exposure=config.camera is not None)
        self.latest_marks: tuple[Mark, ...] = ()
        """Newest first. It is replaced, never changed, so any thread may read it."""
        self.heard_at: float | None = None
        """When the source last yielded anything, on the monotonic clock."""
        self.shot_at: float | None = None
        self.pause: Pause | None = None
        self.paused_at: float | None = None
        """The time of the last pause, until a frame comes."""
        self._source, self._handover, self._trigger = source, handover, trigger
        self._encoder = Encoder(**config.quantizer)
        self._notes = StepNotes()
        self._deep = None
        if config.coadd:
            self._deep = DeepFrames(config.coadd, config.quantizer, handover, live=source.live)
            if not trigger and "bits" in config.quantizer:
                log.warning("--bits is for single frames; deep ones get a step from their noise")
        self._interval_s = config.capture.interval
        self._clock, self._captured = FrameClock(), 0
        self._most_frames = config.capture.frames or math.inf
        self._next_slot = 0
        self._previewed_at = -math.inf
        self._busy = threading.Lock()
        self._stopping = self._paused = self._run_broken = self._warned_of_clock = False

    def run(self) -> None:
        """Returns when the source ends or is stopped, or enough frames have been captured."""
        try:
            for item in self._source:
                self.heard_at = time.monotonic()
                with self._busy:
                    if isinstance(item, Pause):
                        self._rest(item)
                    elif isinstance(item, Lost):
                        self._lose(item)
                    else:
                        self.shot_at, self.pause, self.paused_at = self.heard_at, None, None
                        self._take(item)
                if self._stopping or self._captured >= self._most_frames:
                    return
        finally:
            with self._busy:
                self._obey()
                if self._deep:
                    self._deep.wait()  # So that the last is not dropped for want of time.
                self._interrupt()
                if self._deep:
                    self._deep.wait()

    def tend(self) -> None:
        """From another thread: keeps finished deep frames from waiting on a source that stalls."""
        if self._trigger and self._source.live and self.shot_at and self._busy.acquire(False):
            try:
                self._trigger.stalled(time.monotonic() - self.shot_at, self._clock.interval_s)
            finally:
                self._busy.release()

    def stop(self) -> None:
        self._stopping = True
        self._source.stop()

    def break_run(self) -> None:
        """A quantized frame was lost, and with it a term of the temporal sum. From any thread."""
        self._run_broken = True
        if self._deep:
            self._deep.run_broken = True

    def _rest(self, pause: Pause) -> None:
        if self.pause is None:
            self._interrupt()
            self.break_run()
        self.pause, self.paused_at = pause, self.heard_at
        self._obey()

    def _obey(self, shot: Shot | None = None, moment: Moment | None = None) -> None:
        """Acts on the requests that fall on this shot or, if none is coming, on all."""
        for request in self.control.due(shot.metadata if shot else None):
            if request.action in (PAUSE, RESUME):
                if self._paused != (request.action == PAUSE):
                    self._paused = not self._paused
                    self._interrupt()
                    self.break_run()
                continue
            if request.action == TRIGGER and self._trigger and moment and not self._paused:
                self._trigger.fire(moment)
                log.info("an event by hand")
            elif request.action == TRIGGER:
                why = "no frame is being recorded" if self._trigger else "there is no --trigger"
                log.warning(f"a trigger by hand only left a mark, as {why}")
            mark = Mark(request.name, request.unix_ns, shot.metadata.sequence if shot else None)
            self.latest_marks = (mark, *self.latest_marks[: LATEST_MARKS - 1])
            if self._deep:
                self._deep.wait()  # So that the mark follows the deep frames that are finished.
            (self._trigger or self._handover).mark(mark)

    def _lose(self, lost: Lost) -> None:
        self.pause = None
        if lost.count > LONGEST_LOSS:
            self._interrupt()
        count = int(min(lost.count, self._most_frames - self._captured))
        self._captured += count
        self._handover.counters.missed(count)
        self._handover.drop(count, lost.cause)

    def _interrupt(self) -> None:
        if self._trigger:
            self._trigger.interrupt()
        self._handover.flush()
        if self._deep:
            self._deep.finish()

    def _take(self, shot: Shot) -> None:
        try:
            if self._source.live or self._wait_for_room():
                self.viewfinder.show(shot, self._use(shot))
        except InputError as error:
            if file := self._source.current:
                raise InputError(f"{file}: {error}") from error
            raise
        finally:
            shot.release()
        if self._deep:
            self._deep.finish_if_full()

    def _use(self, shot: Shot) -> Frame | None:
        """Returns the shot quantized, if it was."""
        deep, handover = self._deep, self._handover
        moment = self._clock.tick(self._captured, shot.metadata)
        self._obey(shot, moment)
        if self._paused:
            self._count(0)
            handover.leave_out(PAUSED)
            return self._preview(shot)
        due = (deep is not None and deep.under_way) or self._is_due(moment)
        if deep or self._trigger:
            pixels = lend(shot.image, checked_cfa(shot.cfa))
            mean = deep.add(pixels, shot) if deep and due else None
            if self._trigger:
                frame = self._quantize(shot)
                self._count(frame.nbytes + self.references.bytes_a_frame)
                self._trigger.add(pixels, frame, moment, mean)
                return frame
            if mean:
                mean.only_here += 1
        if deep or not due:
            self._count(0)
            handover.leave_out(CO_ADDED if due else BETWEEN_INTERVALS)
            return self._preview(shot) if deep else None
        # Deciding before the quantizer saves its work, and keeps a temporal run whole.
        if self._source.live and not handover.queue.has_room():
            self._lose(Lost(1, QUEUE_FULL))
            return None
        frame = self._quantize(shot)
        self._count(frame.nbytes + self.references.bytes_a_frame)
        handover.keep(frame)
        return frame

    def _is_due(self, moment: Moment) -> bool:
        """True for the frame nearest to each point of a grid that starts at the first frame."""
        if self._interval_s is None:
            return True
        if self._clock.assumed and not self._warned_of_clock:
            self._warned_of_clock = True
            log.warning(f"frames without times are taken to come at up to {ASSUMED_FPS:g} a second")
        lead_s = min(self._clock.interval_s, self._interval_s) / 2
        slot = math.floor((moment.seconds + lead_s) / self._interval_s)
        if due := slot >= self._next_slot:
            self._next_slot = slot + 1
        return due

    def _wait_for_room(self) -> bool:
        while not self._handover.queue.has_room(POLL_S):
            if self._stopping:
                return False
            self.heard_at = time.monotonic()
        return True

    def _quantize(self, shot: Shot) -> Frame:
        if self._run_broken:
            self._run_broken = False
            self._encoder.restart()
        frame = self._encode(shot)
        self._notes.look(shot.image, frame)
        return frame

    def _encode(self, shot: Shot) -> Frame:
        frame = self._encoder.encode(shot.image, cfa=shot.cfa, metadata=shot.metadata)
        self.references.add(frame)
        return frame

    def _preview(self, shot: Shot) -> Frame | None:
        """The page describes the camera by a recent frame, and a deep one may be minutes away."""
        if time.monotonic() - self._previewed_at < PREVIEW_EVERY_S:
            return None
        self._previewed_at = time.monotonic()
        return self._encode(shot)

    def _count(self, nbytes: int) -> None:
        self._captured += 1
        self._handover.counters.captured(nbytes)
