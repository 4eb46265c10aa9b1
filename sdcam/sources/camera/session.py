"""One opening of the camera, from configuring it to closing it."""

import atexit
import concurrent.futures
import logging
import threading
from collections import deque
from contextlib import ExitStack, suppress
from types import ModuleType
from typing import Any

from sdcam.errors import Error
from sdcam.sources.camera.controls import choose_controls
from sdcam.sources.camera.library import import_picamera2, open_camera
from sdcam.sources.camera.metadata import Timing
from sdcam.sources.camera.mode import configure
from sdcam.sources.camera.settings import CameraSettings

log = logging.getLogger(__name__)

# One for the frame being quantized, and one that the camera can always fill.
RESERVED_BUFFERS = 2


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
            mapped = undo.enter_context(picamera2.MappedArray(request, "raw", write=False))
            # Unlike an array, a memoryview can be revoked. A Shot that is kept then neither shows
            # a later frame's pixels nor pins the memory that a reopened camera needs.
            self.pixels = memoryview(mapped.array).toreadonly()
            undo.callback(self._revoke)
            self._undo = undo.pop_all()
        self._lock = threading.Lock()
        self.released = False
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

    def _revoke(self) -> None:
        with suppress(BufferError):
            self.pixels.release()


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

    def __init__(self, settings: CameraSettings) -> None:
        self._picamera2 = import_picamera2()
        self._camera = open_camera(self._picamera2, settings)
        self._backlog = settings.buffers - RESERVED_BUFFERS
        self._jobs: deque[Any] = deque()
        self._loans: list[Loan] = []
        try:
            self.mode = configure(self._camera, settings)
            self.controls = choose_controls(settings, self._camera.camera_controls)
        except BaseException:
            self._camera.close()
            raise

    def start(self) -> None:
        try:
            self._camera.set_controls(self.controls.values)
            self._camera.start()
        except (OSError, RuntimeError) as error:
            raise Error(f"the camera did not start ({error}); run 'sdcam doctor'") from error
        for _ in range(self._backlog):
            self._add_job()

    def take(self, timeout_s: float) -> Loan | None:
        """The next frame, or None if it has not come in time. Raises Error if the camera fails."""
        for loan in self._loans:
            if loan.failure:
                raise Error(f"the camera refused a buffer ({loan.failure})")
        try:
            request = self._camera.wait(self._jobs[0], timeout=timeout_s)
        except concurrent.futures.TimeoutError:
            return None
        self._jobs.popleft()
        self._add_job()
        try:
            loan = Loan(self._picamera2, request, self.controls.frame_s)
        except (OSError, RuntimeError) as error:
            raise Error(f"cannot read the camera's buffer ({error})") from error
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
