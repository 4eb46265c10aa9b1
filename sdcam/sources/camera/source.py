"""The camera as a source of frames."""

import logging
import time
from collections.abc import Iterator
from dataclasses import replace

from sdcam.errors import Error
from sdcam.sources.base import Lost, Pause, Shot, Source
from sdcam.sources.camera.adjustments import Adjustments
from sdcam.sources.camera.controls import warn_if_not_granted
from sdcam.sources.camera.library import OutOfMemoryError
from sdcam.sources.camera.metadata import FrameCounter, frame_metadata
from sdcam.sources.camera.session import Loan, Session
from sdcam.sources.camera.settings import FEWEST_BUFFERS, CameraSettings
from sdcam.sources.camera.sync import WAITING, SyncWait

log = logging.getLogger(__name__)

MISSED = "missed by the camera"
SILENT = "camera silent"
WITHHELD = "withheld after a change of exposure"
LIKELY_CAUSES = "check the ribbon cable, the power supply and sources of interference"

POLL_S = 0.2
# A camera that has timed out raises no error; it is silent for this long, plus these frames.
SILENCE_S = 2.0
SILENT_FRAMES = 5
SILENT_FRAMES_AT_START = 12
CLOSE_S = 10.0
RETRY_S = 0.5
LONGEST_RETRY_S = 30.0
# Reopenings in a row without a frame. Then a new process is the better hope.
RETRIES_AT_START = 2
RETRIES = 100
WORTH_ANNOUNCING_S = 3.0


class CameraSource(Source):
    """Opens and configures the camera, or raises Error. Iteration starts it.

    Each Shot lends one of the camera's few buffers: release it as soon as it is quantized.
    A camera that falls silent is reopened, and the frames missed come as Lost, so iteration may
    pause for as long as an exposure or an outage lasts.
    """

    live = True

    def __init__(self, settings: CameraSettings) -> None:
        self._settings = settings
        self._counter = FrameCounter()
        # A plain flag, because setting an Event from a signal handler can deadlock.
        self._stopping = False
        self.adjustments: Adjustments = Adjustments(settings)
        self.frame_s = 0.0
        """The longest that a frame can take at present."""
        self._session: Session | None = None
        self.mode = self._open(start=False).mode

    def __iter__(self) -> Iterator[Shot | Lost | Pause]:
        retries = 0
        self._counter.resume()
        while not self._stopping:
            try:
                for shot_or_lost in self._stream():
                    retries = 0
                    yield shot_or_lost
            except Error as error:
                yield from self._outage()
                self._close_for_reopening()
                if retries == (RETRIES if self._counter.started else RETRIES_AT_START):
                    raise Error(f"{error} (gave up after {retries + 1} attempts)") from error
                log.warning(f"{error}; reopening the camera")
                self._sleep(min(RETRY_S * 2**retries, LONGEST_RETRY_S))
                retries += 1
        if self._counter.in_outage:
            yield from self._outage()

    def stop(self) -> None:
        self._stopping = True

    def close(self) -> None:
        self.stop()
        self.rest()

    def rest(self) -> None:
        """Closes the camera until the next iteration. No frames are lost in between."""
        session, self._session = self._session, None
        if session is not None and not session.close(CLOSE_S):
            log.warning("the camera does not answer, and was left open")

    def _open(self, *, start: bool) -> Session:
        """Makes do with fewer buffers if it must."""
        while True:
            try:
                self._session = self._session or Session(self._settings, self.adjustments)
                self.frame_s = self._session.frame_s
                if start:
                    self._session.start()
                return self._session
            except OutOfMemoryError:
                self._close_for_reopening()
                buffers = self._settings.buffers
                if (fewer := max(FEWEST_BUFFERS, 2 * buffers // 3)) == buffers:
                    raise
                log.warning(f"the camera's memory cannot hold {buffers} buffers; trying {fewer}")
                self._settings = replace(self._settings, buffers=fewer)

    def _stream(self) -> Iterator[Shot | Lost | Pause]:
        """Yields until stopped. Raises Error if the camera does not open, or falls silent."""
        session = self._open(start=True)
        self.mode = session.mode
        log.info(f"camera: {session.mode}")
        sensor = session.mode.sensor
        if sensor.note:
            log.log(logging.WARNING if sensor.is_triggered else logging.INFO, sensor.note)
        self._counter.has_steady_rate = not sensor.is_triggered or self._settings.fps is not None
        if session.controls.first_frame_s >= WORTH_ANNOUNCING_S:
            fixed = self._settings.exposure_s and self._settings.gain
            advice = "" if fixed else "; set both exposure and gain to start sooner"
            log.info(
                f"expect the first frame in about {session.controls.first_frame_s:.0f} s{advice}"
            )
        first, sync_wait = True, SyncWait(self._settings)
        while loan := self._wait(session, SILENT_FRAMES_AT_START if first else SILENT_FRAMES):
            shot = self._shot(session, loan)
            if sync_wait.goes_on(loan.reported):
                loan.release()
                yield Pause(WAITING)
                continue
            if first and self.adjustments.searching:
                loan.release()  # Like the frames that libcamera withholds for its own search.
                continue
            if first and loan.is_current:
                warn_if_not_granted(self.adjustments.wanted, shot.metadata)
            cause = SILENT if self._counter.in_outage else MISSED
            if loan.follows_restart and not self._counter.in_outage:
                self._counter.resume(restarted=not first)
                cause = WITHHELD
            first = False
            if missed := self._counter.missed_before(loan.timing):
                yield Lost(missed, cause)
            yield replace(shot, metadata=replace(shot.metadata, sequence=self._counter.sequence))

    def _wait(self, session: Session, frames: int) -> Loan | None:
        """The next frame, or None once stopped."""
        # Counted in polls, so that a process that was frozen does not blame the camera.
        waited_s = 0.0
        while not self._stopping:
            if due := self.adjustments.due():
                session.change(*due)
                self.frame_s, waited_s = max(self.frame_s, session.frame_s), 0.0
            patience_s = SILENCE_S + frames * self.frame_s
            if waited_s >= patience_s:
                raise Error(f"the camera was silent for {patience_s:.0f} s; {LIKELY_CAUSES}")
            if loan := session.take(POLL_S):
                if loan.is_current:
                    self.frame_s = session.frame_s
                return loan
            waited_s += POLL_S
        return None

    def _shot(self, session: Session, loan: Loan) -> Shot:
        """Not yet numbered. The adjustments are shown it first."""
        mode = session.mode
        metadata = frame_metadata(
            loan.reported, mode, white_balance_known=session.controls.white_balance_known
        )
        raw = loan.lend(mode.raw(loan.pixels, session.region))
        if session.region:
            metadata = replace(metadata, origin=(session.region.x, session.region.y))
        self.adjustments.follow_sweep(loan.reported)
        if loan.is_current:
            self.adjustments.meter(raw, metadata)
        return Shot(raw, mode.cfa, metadata, loan.release)

    def _outage(self) -> Iterator[Lost]:
        if missed := self._counter.missed_in_outage():
            yield Lost(missed, SILENT)

    def _close_for_reopening(self) -> None:
        session, self._session = self._session, None
        if session is not None and not session.close(CLOSE_S + session.controls.frame_s):
            raise Error(f"the camera is stuck and cannot be closed; {LIKELY_CAUSES}, or reboot")

    def _sleep(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while not self._stopping and (left := end - time.monotonic()) > 0:
            time.sleep(min(left, POLL_S))
