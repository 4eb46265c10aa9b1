"""What is asked of a capture from outside: to pause, resume, trigger an event or leave a mark."""

import math
import time
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from sdcam.codec.metadata import Metadata
from sdcam.errors import Error

PAUSE, RESUME, TRIGGER, MARK = "pause", "resume", "trigger", "mark"
MOST_WAITING = 1000


class Request(NamedTuple):
    action: str
    name: str
    """That of the mark which it leaves, if any."""
    steady_ns: int
    unix_ns: int


class Control:
    """Holds each request until the capture loop reaches the frame that it falls on.

    A camera's frames wait in its buffers, so with `by_exposure` their own times decide. Otherwise
    a request falls on the next frame.
    """

    def __init__(self, *, by_exposure: bool) -> None:
        self.paused = False
        """What was last asked for, which may not have taken effect yet."""
        self._by_exposure = by_exposure
        self._requests = deque[Request]()

    def ask(self, action: str, name: str = "") -> None:
        """Takes no lock, so it is safe from any thread and in a signal handler."""
        if len(self._requests) >= MOST_WAITING:
            raise Error(f"{MOST_WAITING:,} requests are already waiting for the next frame")
        if action in (PAUSE, RESUME):
            self.paused = action == PAUSE
        name = TRIGGER if action == TRIGGER else name
        self._requests.append(Request(action, name, time.monotonic_ns(), time.time_ns()))

    def due(self, frame: Metadata | None = None) -> Iterator[Request]:
        """Those that fall on this frame, or all of them. Part of a pause spoils a whole frame."""
        start = end = math.inf
        if self._by_exposure and frame and frame.sensor_timestamp_ns is not None:
            start = frame.sensor_timestamp_ns
            end = start + 1e9 * (frame.exposure_s or 0)
        while self._requests:
            request = self._requests[0]
            if request.steady_ns > (start if request.action == RESUME else end):
                return
            yield self._requests.popleft()
