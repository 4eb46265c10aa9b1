"""When each frame was taken, on a scale that never goes back."""

from typing import NamedTuple

from sdcam.codec.metadata import Metadata
from sdcam.recording.clock import passed

ASSUMED_FPS = 25.0


class Moment(NamedTuple):
    number: int
    seconds: float
    timestamp_ns: int | None = None


class FrameClock:
    """Follows the recording's clock or, where that cannot tell, assumes a video's rate."""

    def __init__(self) -> None:
        self.interval_s = 0.0
        """Between the last two frames."""
        self.assumed = False
        """True if no clock gave that interval."""
        self._seconds = 0.0
        self._before: Metadata | None = None

    def tick(self, number: int, metadata: Metadata) -> Moment:
        if self._before is not None:
            self.interval_s = passed(self._before, metadata)[0] / 1e9
            self.assumed = not self.interval_s >= 0
            if self.assumed:
                exposure_s = (metadata.exposure_s or 0) * (metadata.coadded or 1)
                self.interval_s = max(1 / ASSUMED_FPS, exposure_s)
            self._seconds += self.interval_s
        self._before = metadata
        return Moment(number, self._seconds, metadata.timestamp_ns)
