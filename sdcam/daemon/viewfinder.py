"""Lends the newest image to the page, copying one only when somebody has asked."""

import threading
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import NDArray

from sdcam.codec.frame import Frame
from sdcam.codec.raw import RawBuffer, raw_bytes
from sdcam.sources.base import Shot


@dataclass(frozen=True, eq=False)
class Sight:
    number: int
    """Counts the shots, so that a viewer can tell a new one."""
    frame: Frame
    """This shot quantized or, if it was dropped, the last one that was."""
    image: NDArray[Any] | RawBuffer | None = None
    """The sensor's own samples, if they were asked for in time."""


class Viewfinder:
    def __init__(self) -> None:
        self.latest: Sight | None = None
        self._wanted = False
        self._copied = threading.Event()
        self._copy: Sight | None = None

    def show(self, shot: Shot, frame: Frame | None) -> None:
        """Called by the capture loop while it still holds the shot's memory."""
        if frame is None:
            if self.latest is None:
                return
            frame = self.latest.frame
        number = self.latest.number + 1 if self.latest else 0
        if self._wanted:
            self._wanted = False
            self.latest = self._copy = Sight(number, frame, _copy_of(shot.image))
            self._copied.set()
        else:
            self.latest = Sight(number, frame)

    def look(self, wait_s: float) -> Sight | None:
        """The next shot if it comes in time, or else the last. For one thread at a time."""
        self._copied.clear()
        self._wanted = True
        self._copied.wait(wait_s)
        copy, self._copy = self._copy, None
        return copy if copy and self._copied.is_set() else self.latest


def _copy_of(image: NDArray[Any] | RawBuffer) -> NDArray[Any] | RawBuffer:
    if isinstance(image, RawBuffer):
        return replace(image, data=raw_bytes(image).copy())
    return image.copy()
