"""Makes previews on demand, with a worker that lives only while somebody looks."""

import threading
import time

from sdcam.daemon.page.render import Preview, View, render
from sdcam.daemon.viewfinder import Viewfinder
from sdcam.daemon.worker import Worker

NICENESS = 10
NEXT_SHOT_S = 0.5
IDLE_S = 20.0


class Previews:
    """Safe from any thread. Viewers take turns, so that many cost no more than one."""

    def __init__(self, viewfinder: Viewfinder) -> None:
        self._viewfinder = viewfinder
        self._worker = Worker(render, NICENESS)
        self._turn = threading.Lock()
        self._last: tuple[int, View, Preview] | None = None
        self._used_at = 0.0
        self._closed = False

    def get(self, view: View) -> Preview | None:
        """None before the first frame. Raises Error if it cannot be drawn."""
        with self._turn:
            self._used_at = time.monotonic()
            sight = self._viewfinder.look(NEXT_SHOT_S)
            if sight is None or self._closed:
                return None
            if self._last is None or self._last[:2] != (sight.number, view):
                self._last = sight.number, view, self._worker.call(sight, view)
                self._used_at = time.monotonic()
            return self._last[2]

    def rest_if_idle(self) -> None:
        if time.monotonic() - self._used_at > IDLE_S and self._turn.acquire(blocking=False):
            try:
                self._worker.close()
                self._last = None
            finally:
                self._turn.release()

    def close(self) -> None:
        self._closed = True
        self._worker.close()
