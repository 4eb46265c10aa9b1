"""The time that passed between frames, which the wall clock cannot tell once it has jumped."""

import logging
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdcam.errors import Error
from sdcam.recording.fields import Description
from sdcam.recording.reader import Recording
from sdcam.recording.seeking import OnGap, find_frames
from sdcam.recording.summary import CLOCK_JUMP_NS

log = logging.getLogger(__name__)


class FrameTime(NamedTuple):
    number: int
    elapsed_ns: int
    """Since the first frame that has a time."""
    timestamp_ns: int | None
    jumped: bool
    """The wall clock was set between the frame before and this one."""
    unmeasured: bool
    """No clock tells how long after the frame before it came, so that counts as no time."""


class _Clocks(NamedTuple):
    timestamp_ns: int | None
    sensor_timestamp_ns: int | None
    sequence: int | None
    coadded: int | None


def frame_times(
    recording: Recording, numbers: range, on_gap: OnGap = lambda _: None
) -> Iterator[FrameTime]:
    """Those of these frames that have a time. Reads no payloads."""
    elapsed, before = 0, None
    for found in find_frames(recording, numbers, on_gap):
        try:
            now = _Clocks._make(map(Description(found.fields).get, _Clocks._fields))
        except Error:
            continue
        if now.timestamp_ns is not None or now.sensor_timestamp_ns is not None:
            interval, jumped = _interval(before or now, now)
            elapsed, before = elapsed + (interval or 0), now
            yield FrameTime(found.number, elapsed, now.timestamp_ns, jumped, interval is None)


def elapsed_seconds(recording: Recording, numbers: Sequence[int]) -> NDArray[np.float64]:
    """For each of these rising frame numbers, the seconds since the first that has a time.

    A frame that has no time, or is lost, gets NaN.
    """
    seconds = np.full(len(numbers), np.nan)
    place, origin, warned = 0, None, False
    for time in frame_times(recording, range(numbers[0], numbers[-1] + 1) if numbers else range(0)):
        if time.unmeasured and not warned:
            warned = True
            warn_unmeasured(time.number)
        while numbers[place] < time.number:
            place += 1
        if numbers[place] == time.number:
            origin = time.elapsed_ns if origin is None else origin
            seconds[place] = (time.elapsed_ns - origin) / 1e9
    return seconds


def warn_unmeasured(number: int) -> None:
    log.warning(
        "warning: the clock goes back at frame %d, and nothing tells how much time passed there; "
        "it counts as none",
        number,
    )


def _interval(before: _Clocks, now: _Clocks) -> tuple[int | None, bool]:
    """The time from one frame to the next, if it is known, and whether the wall clock jumped."""
    wall = _change(before.timestamp_ns, now.timestamp_ns)
    sensor = _change(before.sensor_timestamp_ns, now.sensor_timestamp_ns)
    sequence = _change(before.sequence, now.sequence) or 0
    agree = wall is None or sensor is None or abs(wall - sensor) <= CLOCK_JUMP_NS
    # A co-added frame has its first frame's times, but is stored after its last, so the single
    # frames that are stored beside it may be earlier or later.
    mixed = (before.coadded is None) != (now.coadded is None)
    if mixed and (agree or -(now.coadded or 0) <= sequence < 0):
        interval = wall if sensor is None else sensor
    else:
        # The sensor's clock is steady, but a restart may have reset it.
        trusted = (wall, sensor) if sequence < 0 else (sensor, wall)
        interval = next((each for each in trusted if each is not None and each >= 0), None)
    return interval, wall is not None and (interval is None or abs(wall - interval) > CLOCK_JUMP_NS)


def _change(old: int | None, new: int | None) -> int | None:
    return None if old is None or new is None else new - old
