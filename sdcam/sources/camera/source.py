"""The camera as a source of frames."""

import logging
import time
from collections.abc import Iterator

from sdcam.codec.raw import RawBuffer
from sdcam.errors import Error
from sdcam.sources.base import Lost, Shot
from sdcam.sources.camera.controls import warn_if_not_granted
from sdcam.sources.camera.metadata import FrameCounter, frame_metadata
from sdcam.sources.camera.session import Loan, Session
from sdcam.sources.camera.settings import CameraSettings

log = logging.getLogger(__name__)

MISSED = "missed by the camera"
SILENT = "camera silent"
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


class CameraSource:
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
        self._session: Session | None = Session(settings)
        self.mode = self._session.mode

    def __iter__(self) -> Iterator[Shot | Lost]:
        retries = 0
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
        session, self._session = self._session, None
        if session is not None and not session.close(CLOSE_S):
            log.warning("the camera does not answer, and was left open")

    def _stream(self) -> Iterator[Shot | Lost]:
        """Yields until stopped. Raises Error if the camera does not open, or falls silent."""
        session = self._session = self._session or Session(self._settings)
        session.start()
        self.mode = session.mode
        log.info(f"camera: {session.mode}")
        if session.controls.first_frame_s >= WORTH_ANNOUNCING_S:
            fixed = self._settings.exposure_s and self._settings.gain
            advice = "" if fixed else "; set both exposure and gain to start sooner"
            log.info(
                f"expect the first frame in about {session.controls.first_frame_s:.0f} s{advice}"
            )
        first = True
        while loan := self._wait(session, SILENT_FRAMES_AT_START if first else SILENT_FRAMES):
            cause = SILENT if self._counter.in_outage else MISSED
            missed = self._counter.missed_before(loan.timing)
            shot = self._shot(session, loan)
            if first:
                warn_if_not_granted(self._settings, shot.metadata)
                first = False
            if missed:
                yield Lost(missed, cause)
            yield shot

    def _wait(self, session: Session, frames: int) -> Loan | None:
        """The next frame, or None once stopped."""
        patience_s = SILENCE_S + frames * session.controls.frame_s
        # Counted in polls, so that a process that was frozen does not blame the camera.
        waited_s = 0.0
        while not self._stopping:
            if waited_s >= patience_s:
                raise Error(f"the camera was silent for {patience_s:.0f} s; {LIKELY_CAUSES}")
            if loan := session.take(POLL_S):
                return loan
            waited_s += POLL_S
        return None

    def _shot(self, session: Session, loan: Loan) -> Shot:
        mode = session.mode
        metadata = frame_metadata(
            loan.reported,
            mode,
            sequence=self._counter.sequence,
            white_balance_known=session.controls.white_balance_known,
        )
        raw = RawBuffer(loan.pixels, mode.size, mode.format, mode.stride, mode.bit_depth)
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
