"""`--coadd`: sums frames in the capture thread, and encodes each mean in a thread of its own."""

import logging
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from sdcam.codec.coadd import DeepEncoder, FrameSum
from sdcam.codec.pixels import Pixels
from sdcam.daemon.handover import QUEUE_FULL, Handover
from sdcam.sources.base import Shot
from sdcam.sources.paced import LATE

log = logging.getLogger(__name__)

MOST_WAITING = 2
CUTS_WORTH_A_WARNING = 10


class DeepFrames:
    def __init__(
        self, count: int, quantizer: dict[str, Any], handover: Handover, *, live: bool
    ) -> None:
        self.count = count
        self.run_broken = False
        """Set it from any thread when a frame was lost after the quantizer."""
        self._encoder = DeepEncoder(quantizer)
        self._handover, self._live = handover, live
        self._sum: FrameSum | None = None
        self._thread = ThreadPoolExecutor(1, "deep frames")
        self._waiting = deque[Future[None]]()
        self._cuts_in_a_row = 0
        self._warned: set[str] = set()

    @property
    def under_way(self) -> bool:
        return self._sum is not None

    def add(self, pixels: Pixels, shot: Shot) -> None:
        """Call `finish_if_full` once the frame has been counted."""
        metadata = shot.metadata
        if self._sum and not self._sum.takes(pixels, metadata):
            self.finish()
            self._cuts_in_a_row += 1
            if self._cuts_in_a_row == CUTS_WORTH_A_WARNING:
                self._warn(
                    "the exposure or gain keeps changing, and each change ends a deep frame; "
                    "set --exposure and --gain, or --max-exposure"
                )
        self._sum = self._sum or FrameSum(pixels, metadata)
        self._sum.add(pixels, shot.image, metadata)

    def finish_if_full(self) -> None:
        if self._sum and self._sum.count == self.count:
            self._cuts_in_a_row = 0
            self.finish()

    def finish(self) -> None:
        """Ends the deep frame under way, with as many frames as it has."""
        total, self._sum = self._sum, None
        if total is None or not total.count:
            return
        self._handover.flush()
        while self._waiting and self._waiting[0].done():
            self._waiting.popleft().result()
        if not self._live:
            self._keep(total)
        elif len(self._waiting) < MOST_WAITING:
            self._waiting.append(self._thread.submit(self._keep, total))
        else:
            self._lose(total, LATE)

    def wait(self) -> None:
        """Returns once every finished deep frame is in the queue."""
        while self._waiting:
            self._waiting.popleft().result()

    def _keep(self, total: FrameSum) -> None:
        queue = self._handover.queue
        # An event's frames fill the queue only up to its limit, and so never crowd this one out.
        if self._live and queue.nbytes > queue.limit_bytes:
            self._lose(total, QUEUE_FULL)
            return
        if self.run_broken:
            self.run_broken = False
            self._encoder.restart()
        queue.put(self._encoder.encode(total))
        if self._encoder.too_coarse:
            self._warn(
                "--step is far above the noise of the deep frames, so they lose depth; "
                "--step auto fits a step to each kind of frame"
            )

    def _lose(self, total: FrameSum, cause: str) -> None:
        for note in self._handover.counters.deep_frame_lost(total.count, cause):
            self._handover.queue.put(note)

    def _warn(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            log.warning(warning)
