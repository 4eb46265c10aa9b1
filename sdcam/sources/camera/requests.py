"""The requests of a script's own picamera2, as shots."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from sdcam.codec.raw import RawFormat
from sdcam.errors import InputError
from sdcam.sources.base import Shot
from sdcam.sources.camera.library import import_picamera2
from sdcam.sources.camera.metadata import FrameCounter, frame_metadata
from sdcam.sources.camera.mode import Mode, granted_mode
from sdcam.sources.camera.session import Loan

log = logging.getLogger(__name__)

ASSUMED_FRAME_S = 1 / 30


def is_request(image: object) -> bool:
    return hasattr(image, "picam2") and hasattr(image, "stream_map")


class Requests:
    """Numbers them as the sensor's frames, so that those which never came leave gaps."""

    def __init__(self) -> None:
        self._counter = FrameCounter()
        self._stream: object = None
        self._mode: Mode | None = None

    @contextmanager
    def borrow(self, request: Any) -> Iterator[tuple[Shot, int]]:
        """The shot, and how many frames went by before it. The script still owns the request."""
        if request.request is None:
            raise InputError("the request has been released; add it before you release it")
        if not request.config.get("raw"):
            raise InputError("the request has no raw stream; configure the camera with raw={}")
        stream = (id(request.picam2), request.configure_count, request.stop_count)
        if self._mode is None or stream != self._stream:
            self._mode, self._stream = _mode_of(request), stream
            self._counter.resume()
            self._counter.has_steady_rate = not self._mode.sensor.is_triggered
        picamera2, mode = import_picamera2(), self._mode
        request.acquire()
        loan = Loan(picamera2, request, ASSUMED_FRAME_S)
        try:
            missed = self._counter.missed_before(loan.timing)
            reported = frame_metadata(loan.reported, mode, white_balance_known=True)
            metadata = replace(reported, sequence=self._counter.sequence)
            yield Shot(loan.lend(mode.raw(loan.pixels)), mode.cfa, metadata), missed
        finally:
            loan.release()


def _mode_of(request: Any) -> Mode:
    mode = granted_mode(request.picam2, request.config)
    if RawFormat.parse(mode.format).packing == "pisp":
        lossless = f"S{mode.cfa}{mode.bit_depth}" if mode.cfa else f"R{mode.bit_depth}"
        log.warning(
            f"the camera gives {mode.format}, which has already lost detail and is slow to read; "
            f'configure it with raw={{"format": "{lossless}"}}'
        )
    return mode
