"""One opening of the camera, from configuring it to closing it."""

import atexit
import concurrent.futures
import logging
import math
import threading
from collections import deque
from contextlib import ExitStack, nullcontext, suppress
from types import ModuleType
from typing import Any

from sdcam.codec.raw import RawBuffer
from sdcam.errors import Error
from sdcam.sources.camera.adjustments import Adjustments
from sdcam.sources.camera.controls import check_other_controls, warn_if_unfocused
from sdcam.sources.camera.library import explain_refusal, import_picamera2, open_camera
from sdcam.sources.camera.metadata import Timing
from sdcam.sources.camera.mode import configure
from sdcam.sources.camera.sensor import true_limits
from sdcam.sources.camera.settings import CameraSettings
from sdcam.sources.camera.sync import check_sync, sync_mode
from sdcam.sources.region import placed

log = logging.getLogger(__name__)

# One for the frame being quantized, and one that the camera can always fill.
RESERVED_BUFFERS = 2
# Controls wait behind every queued buffer, and then for the sensor.
SENSOR_DELAY_FRAMES = 5
LONGEST_DELAY_S = 10.0


class Loan:
    """A completed request, mapped until `release`."""

    def __init__(self, picamera2: ModuleType, request: Any, frame_s: float) -> None:
        with ExitStack() as undo:
            undo.callback(request.release)
            self.reported: dict[str, Any] = request.get_metadata()
            self.timing = Timing(
                duration_ns=round(1000 * (self.reported.get("FrameDuration") or frame_s * 1e6)),
                sensor_ns=self.reported.get("SensorTimestamp"),
                receiver_count=_receiver_count(request),
            )
            mapped = undo.enter_context(
                picamera2.MappedArray(request, "raw", reshape=False, write=False)
            )
            # Unlike an array, a memoryview can be revoked. A Shot that is kept then neither shows
            # a later frame's pixels nor pins the memory that a reopened camera needs.
            self.pixels = memoryview(mapped.array).toreadonly()
            undo.callback(_revoke, self.pixels)
            self._undo = undo.pop_all()
        self._lock = threading.Lock()
        self.released = False
        self.follows_restart = False
        self.is_current = True
        """False if the latest controls may not have reached this frame."""
        self.failure: Exception | None = None
        """Why the camera did not take the buffer back."""

    def release(self) -> None:
        """Never raises. May be called more than once, and from any thread."""
        with self._lock:
            try:
                self._undo.close()
            except (OSError, RuntimeError) as error:
                self.failure = error
            self.released = True

    def lend(self, part: RawBuffer) -> RawBuffer:
        """Revokes a view of part of the pixels along with them."""
        if isinstance(part.data, memoryview) and part.data is not self.pixels:
            self._undo.callback(_revoke, part.data)
        return part


def _revoke(view: memoryview) -> None:
    with suppress(BufferError):
        view.release()


def _receiver_count(request: Any) -> int | None:
    """Not part of picamera2's documented interface, so it may be missing."""
    try:
        return int(request.request.buffers[request.stream_map["raw"]].metadata.sequence)
    except (AttributeError, LookupError, TypeError):
        return None


class Session:
    """picamera2 recycles any frame that nobody is waiting for, however many buffers it has.

    So several capture jobs are kept waiting at all times. They are our queue: they fill in order
    while the reader is busy, and none of our code runs on picamera2's fragile event thread.
    """

    def __init__(self, settings: CameraSettings, adjustments: Adjustments) -> None:
        self._picamera2 = import_picamera2()
        self._camera = open_camera(self._picamera2, settings)
        self._buffers = settings.buffers
        self._jobs: deque[Any] = deque()
        self._loans: list[Loan] = []
        self._frames_until_current = 0
        self._restart_with: dict[str, Any] | None = None
        self._restarted = False
        # A restart would put the camera out of step with the others.
        self._longest_delay_s = math.inf if sync_mode(settings) else LONGEST_DELAY_S
        # Stopping drops the controls that still wait in the queue.
        self._unconfirmed: dict[str, Any] = {}
        try:
            self.mode = configure(self._camera, settings)
            limits = true_limits(self._camera)
            check_other_controls(settings, self._camera.camera_ctrl_info)
            check_sync(settings, limits)
            self.controls = adjustments.begin(limits, has_statistics=self.mode.has_statistics)
            self.region = settings.roi and placed(
                settings.roi, self.mode.size, mosaic=self.mode.cfa is not None
            )
            warn_if_unfocused(adjustments.wanted, limits)
        except BaseException:
            self._camera.close()
            raise
        self.frame_s = self.controls.frame_s
        """The longest that a frame can take under the latest controls."""

    def start(self) -> None:
        self._start(self.controls.values)

    def change(self, values: dict[str, Any], frame_s: float) -> None:
        """Long frames would keep the controls waiting for minutes, so the sensor is restarted.

        That costs the frame under way, which has barely begun if the last one has just come.
        """
        delay_frames = self._buffers + SENSOR_DELAY_FRAMES
        if self._restart_with or delay_frames * max(self.frame_s, frame_s) > self._longest_delay_s:
            self._restart_with = (self._restart_with or self._unconfirmed) | values
        else:
            # A request released on picamera2's thread at this moment could wipe them unsent.
            with getattr(self._camera, "request_lock", nullcontext()):
                self._camera.set_controls(values)
            self._unconfirmed |= values
        self.frame_s, self._frames_until_current = frame_s, delay_frames

    def take(self, timeout_s: float) -> Loan | None:
        """The next frame, or None if it has not come in time. Raises Error if the camera fails."""
        for loan in self._loans:
            if loan.failure:
                raise Error(f"the camera refused a buffer ({loan.failure})")
        # Frames that are already here are handed over before a restart.
        request = self._next_request(0 if self._restart_with else timeout_s)
        if request is None:
            if self._restart_with:
                self._restart(self._restart_with)
            return None
        if not self._restart_with:
            self._add_job()
        try:
            loan = Loan(self._picamera2, request, self.frame_s)
        except (OSError, RuntimeError) as error:
            raise Error(f"cannot read the camera's buffer ({error})") from error
        loan.follows_restart, self._restarted = self._restarted, False
        loan.is_current = not (self._frames_until_current or self._restart_with)
        self._frames_until_current = max(0, self._frames_until_current - 1)
        if loan.is_current:
            self._unconfirmed = {}
        self._loans = [*(held for held in self._loans if held.failure or not held.released), loan]
        return loan

    def close(self, timeout_s: float) -> bool:
        """False if the camera is stuck. picamera2 would wait for it for ever."""
        closing = threading.Thread(target=self._shut_down, name="camera-close", daemon=True)
        closing.start()
        closing.join(timeout_s)
        if closing.is_alive():
            atexit.unregister(self._camera.close)
        return not self._camera.is_open

    def _start(self, values: dict[str, Any]) -> None:
        try:
            self._camera.set_controls(values)
            self._camera.start()
        except (OSError, RuntimeError, TypeError) as error:
            raise explain_refusal(error, "did not start", self.mode.size, self._buffers) from error
        for _ in range(self._buffers - RESERVED_BUFFERS):
            self._add_job()

    def _restart(self, values: dict[str, Any]) -> None:
        try:
            self._camera.cancel_all_and_flush()
            self._return_buffers()
            self._camera.stop()
        except (OSError, RuntimeError) as error:
            raise Error(f"the camera did not stop for a new exposure ({error})") from error
        self._restart_with, self._restarted, self._frames_until_current = None, True, 0
        self._start(values)

    def _next_request(self, timeout_s: float) -> Any:
        if self._jobs:
            with suppress(concurrent.futures.TimeoutError):
                request = self._camera.wait(self._jobs[0], timeout=timeout_s)
                self._jobs.popleft()
                return request
        return None

    def _add_job(self) -> None:
        self._jobs.append(self._camera.capture_request(wait=False))

    def _shut_down(self) -> None:
        # Stopping would wait behind the jobs, so they go first.
        camera = self._camera
        for step in camera.cancel_all_and_flush, self._return_buffers, camera.stop, camera.close:
            try:
                step()
            except Exception as error:
                log.warning(f"closing the camera: {error}")

    def _return_buffers(self) -> None:
        while self._loans:
            self._loans.pop().release()
        while self._jobs:
            with suppress(concurrent.futures.CancelledError, concurrent.futures.TimeoutError):
                self._camera.wait(self._jobs.popleft(), timeout=0.5).release()
