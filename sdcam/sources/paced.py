"""Makes files or the simulator behave like a camera."""

import logging
import time
from collections.abc import Iterator
from dataclasses import replace

from sdcam.sources.base import Lost, Pause, Shot, Source, Wrapper

log = logging.getLogger(__name__)

LATE = "capture too slow"
POLL_S = 0.1
CATCH_UP_S = 1.0
WORTH_A_WARNING_S = 2.0


class PacedSource(Wrapper):
    """Offers a frame every 1/fps seconds. One that has waited for `slack_s` is lost.

    Only the taker's delays lose frames: a source catches up on a brief one of its own, and one
    that is too slow just runs slower. A frame gets the present time if it has none, or with
    `restamp`.
    """

    live = True

    def __init__(self, source: Source, fps: float, slack_s: float, *, restamp: bool) -> None:
        super().__init__(source)
        self._fps = fps
        self._slack_s = slack_s
        self._restamp = restamp
        self._stopping = False
        self._slipped_s = 0.0

    def __iter__(self) -> Iterator[Shot | Lost | Pause]:
        due = asked = time.monotonic()
        excused_s = 0.0  # The part of the present delay that is the source's own.
        for number, item in enumerate(self._source):
            late_s = max(0.0, asked - due)
            excused_s = min(excused_s, late_s)
            overdue = late_s - excused_s > self._slack_s
            excused_s += max(0.0, time.monotonic() - max(asked, due))
            if number == 0 or excused_s > CATCH_UP_S:
                self._note_slip(excused_s, number)
                due, excused_s = due + excused_s, 0.0
            while not self._stopping and (left_s := due - time.monotonic()) > 0:
                time.sleep(min(left_s, POLL_S))
            if isinstance(item, Shot) and (self._stopping or overdue):
                item.release()
                item = Lost(1, LATE)
            if self._stopping:
                return
            yield self._stamped(item) if isinstance(item, Shot) else item
            due += 1 / self._fps
            asked = time.monotonic()

    def stop(self) -> None:
        self._stopping = True
        super().stop()

    def _stamped(self, shot: Shot) -> Shot:
        if shot.metadata.timestamp_ns is not None and not self._restamp:
            return shot
        metadata = replace(
            shot.metadata, timestamp_ns=time.time_ns(), sensor_timestamp_ns=time.monotonic_ns()
        )
        return replace(shot, metadata=metadata)

    def _note_slip(self, slip_s: float, frames: int) -> None:
        if frames == 0 or self._slipped_s > WORTH_A_WARNING_S:
            return
        self._slipped_s += slip_s
        reached = frames / (frames / self._fps + self._slipped_s)
        if self._slipped_s > WORTH_A_WARNING_S and reached < 0.95 * self._fps:
            log.warning(f"the source supplies only {reached:.3g} of {self._fps:g} frames a second")
