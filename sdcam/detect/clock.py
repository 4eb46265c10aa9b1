"""When each frame was taken, on a scale that never goes back."""

from typing import NamedTuple

from sdcam.codec.metadata import Metadata

ASSUMED_FPS = 25.0


class Moment(NamedTuple):
    number: int
    seconds: float
    timestamp_ns: int | None = None


class FrameClock:
    """Follows the sensor's steady clock, or else the wall's, or else assumes a video's rate."""

    def __init__(self) -> None:
        self.interval_s = 0.0
        """Between the last two frames."""
        self.assumed = False
        """True if no clock gave that interval."""
        self._seconds = 0.0
        self._times: tuple[int | None, int | None] | None = None

    def tick(self, number: int, metadata: Metadata) -> Moment:
        times = (metadata.sensor_timestamp_ns, metadata.timestamp_ns)
        if self._times is not None:
            intervals = [
                (now - then) / 1e9
                for now, then in zip(times, self._times, strict=True)
                if now is not None and then is not None and now >= then
            ]
            self.assumed = not intervals
            exposure_s = (metadata.exposure_s or 0) * (metadata.coadded or 1)
            self.interval_s = intervals[0] if intervals else max(1 / ASSUMED_FPS, exposure_s)
            self._seconds += self.interval_s
        self._times = times
        return Moment(number, self._seconds, metadata.timestamp_ns)
