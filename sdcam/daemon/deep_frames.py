"""`--coadd`: sums frames in the capture thread, and encodes each mean in a thread of its own."""

import logging
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from sdcam.codec.coadd import DeepEncoder, FrameSum
from sdcam.codec.frame import Frame
from sdcam.codec.pixels import Pixels
from sdcam.daemon.handover import QUEUE_FULL, Handover
from sdcam.recording.fields import KeptFrame
from sdcam.sources.base import Shot
from sdcam.sources.paced import LATE

log = logging.getLogger(__name__)

MOST_WAITING = 2
CUTS_WORTH_A_WARNING = 10


@dataclass
class Mean:
    """A deep frame on its way. It is stored once the fate of each of its frames is known."""

    on_settled: Callable[["Mean"], None]
    only_here: int = 0
    """Its frames that were left out as co-added."""
    in_event: bool = False
    finished: bool = False
    frame: Frame | None = None
    why_lost: str = LATE
    holders: int = 1
    """The sum while it is under way, and each of its frames in a trigger's ring."""

    def release(self) -> None:
        self.holders -= 1
        if not self.holders:
            self.on_settled(self)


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
        self._mean = Mean(self._hand_over)
        self._encoding, self._queueing = deque[Future[None]](), deque[Future[None]]()
        self._cuts_in_a_row = 0
        self._warned: set[str] = set()

    @property
    def under_way(self) -> bool:
        return self._sum is not None

    def add(self, pixels: Pixels, shot: Shot) -> Mean:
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
        if self._sum is None:
            self._sum, self._mean = FrameSum(pixels, metadata), Mean(self._hand_over)
        self._sum.add(pixels, shot.image, metadata)
        return self._mean

    def finish_if_full(self) -> None:
        if self._sum and self._sum.count == self.count:
            self._cuts_in_a_row = 0
            self.finish()

    def finish(self) -> None:
        """Ends the deep frame under way, with as many frames as it has."""
        total, mean, self._sum = self._sum, self._mean, None
        if total is None or not total.count:
            return
        _forget_finished(self._encoding)
        if not self._live:
            self._encode(total, mean)
        elif len(self._encoding) < MOST_WAITING:
            self._encoding.append(self._thread.submit(self._encode, total, mean))
        mean.finished = True
        mean.release()

    def wait(self) -> None:
        """Returns once every finished deep frame is in the queue, or waits only for the ring."""
        for futures in (self._encoding, self._queueing):
            while futures:
                futures.popleft().result()

    def _hand_over(self, mean: Mean) -> None:
        self._handover.flush()
        _forget_finished(self._queueing)
        if self._live:
            self._queueing.append(self._thread.submit(self._queue, mean))
        else:
            self._queue(mean)

    def _queue(self, mean: Mean) -> None:
        queue = self._handover.queue
        if mean.frame:
            queue.put(KeptFrame.of(mean.frame, in_event=mean.in_event, only_here=mean.only_here))
            return
        for note in self._handover.counters.deep_frame_lost(mean.only_here, mean.why_lost):
            queue.put(note)

    def _encode(self, total: FrameSum, mean: Mean) -> None:
        queue = self._handover.queue
        # An event's frames fill the queue only up to its limit, and so never crowd this one out.
        if self._live and queue.nbytes > queue.limit_bytes:
            mean.why_lost = QUEUE_FULL
            return
        if self.run_broken:
            self.run_broken = False
            self._encoder.restart()
        mean.frame = self._encoder.encode(total)
        if self._encoder.too_coarse:
            self._warn(
                "--step is far above the noise of the deep frames, so they lose depth; "
                "--scheme spacetime alone fits a step to each kind of frame"
            )

    def _warn(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            log.warning(warning)


def _forget_finished(futures: deque[Future[None]]) -> None:
    while futures and futures[0].done():
        futures.popleft().result()
