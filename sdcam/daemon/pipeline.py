"""The capture thread, the storage thread and the queue between them."""

import contextlib
import math
import threading
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.frame import Frame
from sdcam.config.settings import Config
from sdcam.daemon.capture_loop import CaptureLoop
from sdcam.daemon.counters import Counters
from sdcam.daemon.frame_queue import FrameQueue
from sdcam.daemon.handover import Handover
from sdcam.daemon.health import Health
from sdcam.daemon.status import Status, frame_status
from sdcam.daemon.storage_loop import StorageLoop
from sdcam.daemon.trigger import EventBudget, Trigger
from sdcam.errors import Error
from sdcam.link.sender import Sender
from sdcam.live_pictures.on_device import DevicePictures
from sdcam.recording.segments import SegmentWriter
from sdcam.sources.base import Pause, Source

STUCK_SOURCE_S = 30.0


class Pipeline:
    def __init__(
        self,
        config: Config,
        source: Source,
        sink: SegmentWriter | Sender,
        pictures: DevicePictures | None,
    ) -> None:
        self.counters = Counters()
        self.failure: BaseException | None = None
        """The first, if capture or storage has failed."""
        self._config = config
        self._source = source
        self._sink = sink
        self._pictures = pictures
        self._queue = FrameQueue(config.storage.queue_size)
        handover = Handover(self._queue, self.counters, config.storage.sync_time)
        self._disk = sink.spool if isinstance(sink, Sender) else sink
        self._trigger = None
        if config.trigger:
            budget = EventBudget(config, self._disk.room_bytes(), self._disk.stored_bytes)
            self._trigger = Trigger(config.trigger, budget, handover, live=source.live)
        self._capture_loop = CaptureLoop(config, source, handover, self._trigger)
        self.viewfinder, self.control = self._capture_loop.viewfinder, self._capture_loop.control
        self._storage_loop = StorageLoop(
            sink,
            self._queue,
            self.counters,
            live=source.live,
            on_stored=self._offer_for_pictures,
            on_lost=self._capture_loop.break_run,
        )
        self._storing = self._thread("storage", self._storage_loop.run, then=self.stop)
        self._capturing = self._thread("capture", self._capture_loop.run, then=self._queue.close)
        self._started_at = time.monotonic()
        self._stopped_at: float | None = None

    def start(self) -> None:
        self._started_at = time.monotonic()
        self._storing.start()
        self._capturing.start()

    def stop(self) -> None:
        """Ends capture; what is queued is still stored. Safe in a signal handler."""
        self._stopped_at = self._stopped_at or time.monotonic()
        self._storage_loop.hurried = True
        self._capture_loop.stop()

    def wait(self, seconds: float) -> bool:
        """True once all is stored and the writer is closed. Call it until then."""
        duration = self._config.capture.duration or math.inf
        self._storing.join(seconds if self.stopping else min(seconds, duration - self.uptime_s))
        self.failure = self.failure or self._storage_loop.failure
        if self._trigger and (room := self._room_bytes()) is not None:
            self._trigger.budget.room_bytes = room - self._queue.nbytes
        self._capture_loop.tend()
        if self.failure or self.uptime_s >= duration:
            self.stop()
        if self._stopped_at and time.monotonic() - self._stopped_at > STUCK_SOURCE_S:
            if not self._queue.closed:
                self.failure = self.failure or Error("the source hangs, and did not stop")
            self._queue.close()
        if self._storing.is_alive():
            return False
        self._capturing.join(1.0)
        self.failure = self.failure or self._storage_loop.failure
        return True

    def finish(self) -> None:
        """Stops, and returns once neither thread uses the source or the sink."""
        self.stop()
        while not self.wait(1.0):
            pass

    @property
    def uptime_s(self) -> float:
        return time.monotonic() - self._started_at

    @property
    def stopping(self) -> bool:
        return self._stopped_at is not None or self._queue.closed

    @property
    def pause(self) -> Pause | None:
        """Why the source is resting, if it is."""
        return self._capture_loop.pause

    def health(self) -> Health:
        now, capture_loop, sight = time.monotonic(), self._capture_loop, self.viewfinder.latest
        camera, fps = self._config.camera, self._config.capture.fps
        frame_s = max(
            1 / fps if fps else 0,
            self._source.frame_s,
            (camera and camera.exposure_s) or 0,
            (camera and sight and sight.frame.metadata.exposure_s) or 0,
        )
        expecting = self._config.capture.live and not self.stopping and not self.pause
        awaited_since = capture_loop.paused_at or capture_loop.shot_at or self._started_at
        return Health(
            frame_s=frame_s,
            started=capture_loop.shot_at is not None and capture_loop.paused_at is None,
            since_shot_s=now - awaited_since if expecting else 0,
            since_heard_s=0 if self.stopping else now - (capture_loop.heard_at or self._started_at),
            disk_busy_s=now - (self._storage_loop.busy_since or now),
            spool_full=self._storage_loop.refused_at is not None,
        )

    def status(self) -> Status:
        counts, (fps, bytes_per_s) = self.counters.counts(), self.counters.rates()
        sight, shot_at = self.viewfinder.latest, self._capture_loop.shot_at
        link = self._storage_loop.link.status() if self._storage_loop.link else None
        problem = str(self.failure) if self.failure else self.health().problem
        if link and link.problem and not problem:
            problem = f"the host is not taking frames: {link.problem}"
        room, trigger, config, pause = self._room_bytes(), self._trigger, self._config, self.pause
        if trigger or config.coadd or config.capture.interval:
            # Frames are stored so unevenly that only the whole run gives a rate.
            bytes_per_s = counts.stored_bytes / self.uptime_s
        state = "waiting" if pause else "recording" if sight else "starting"
        state = "paused" if self.control.paused else state
        reference_bytes = self._capture_loop.references.bytes_a_frame
        return Status(
            state="stopping" if self.stopping else state,
            healthy=problem is None,
            problem=problem,
            pause=pause.reason if pause else None,
            paused=self.control.paused,
            latest_marks=[vars(mark) for mark in self._capture_loop.latest_marks],
            source=str(self._config.capture.source),
            output=str(self._config.capture.output),
            uptime_s=self.uptime_s,
            captured=counts.captured,
            stored=counts.stored,
            synced=self._sink.synced_frames,
            queued=counts.queued,
            dropped=counts.dropped,
            drops=counts.drops,
            left_out=counts.left_out,
            left_out_by_cause=counts.left_out_by_cause,
            deep_frames=counts.deep_frames if config.coadd else None,
            events=counts.events,
            latest_events=[listed.status() for listed in trigger.latest] if trigger else [],
            fps=fps,
            bytes_per_s=bytes_per_s,
            stored_bytes=counts.stored_bytes,
            frame_age_s=shot_at and time.monotonic() - shot_at,
            queue_bytes=self._queue.nbytes,
            queue_limit_bytes=self._queue.limit_bytes,
            room_bytes=room,
            hours_left=room / bytes_per_s / 3600 if room is not None and bytes_per_s else None,
            when_full=self._config.storage.when_full,
            link_connected=link.connected if link else None,
            unsent_bytes=link.backlog_bytes if link else None,
            pictures=self._pictures.written if self._pictures else None,
            picture_frames_skipped=self._pictures.skipped if self._pictures else None,
            frame=frame_status(sight.frame, reference_bytes) if sight else None,
        )

    def event_picture(self, number: int) -> NDArray[np.uint8] | None:
        """A small grey picture of one of the latest events. Safe from any thread."""
        latest = self._trigger.latest if self._trigger else ()
        return next((each.event.picture() for each in latest if each.event.number == number), None)

    def _room_bytes(self) -> int | None:
        with contextlib.suppress(OSError):
            return self._disk.room_bytes()
        return None

    def _offer_for_pictures(self, frame: Frame) -> None:
        """Where there are deep frames, pictures are of those alone."""
        if self._pictures and (frame.metadata.coadded or not self._config.coadd):
            self._pictures.offer(frame)

    def _thread(
        self, name: str, work: Callable[[], None], then: Callable[[], None]
    ) -> threading.Thread:
        def run() -> None:
            try:
                work()
            except BaseException as error:
                self.failure = self.failure or error
            finally:
                then()

        return threading.Thread(target=run, name=name, daemon=True)
