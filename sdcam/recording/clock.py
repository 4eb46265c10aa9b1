"""The time that passed between frames, which the wall clock cannot tell once it has jumped."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sdcam.codec.metadata import Metadata
from sdcam.common.notes import warn
from sdcam.recording.store import Store

CLOCK_JUMP_NS = 1e9


class Times(NamedTuple):
    """The fields of `Metadata` that tell when a frame was taken."""

    timestamp_ns: int | None
    sensor_timestamp_ns: int | None
    sequence: int | None
    coadded: int | None


class Tick(NamedTuple):
    number: int
    elapsed_ns: int
    """Since the first frame that has a time."""
    timestamp_ns: int | None
    jumped: bool
    """The wall clock was set between the frame before and this one."""
    unmeasured: bool
    """No clock tells how long after the frame before it came, so that counts as no time."""


def interval_ns(wall: float, sensor: float, sequence: float) -> float:
    """The time between two frames, from the change in each of their clocks. NaN is unknown."""
    # The sensor's clock is steady, but a restart may have reset it.
    best, second = (wall, sensor) if sequence < 0 else (sensor, wall)
    return best if best >= 0 else second if second >= 0 else math.nan


def passed(before: Times | Metadata, now: Times | Metadata) -> tuple[float, bool]:
    """The nanoseconds from one frame to the next or NaN, and whether the wall clock jumped."""
    wall = _change(before.timestamp_ns, now.timestamp_ns)
    sensor = _change(before.sensor_timestamp_ns, now.sensor_timestamp_ns)
    sequence = _change(before.sequence, now.sequence)
    disagree = abs(wall - sensor) > CLOCK_JUMP_NS
    # A co-added frame has its first frame's times, but is stored after its last, so the single
    # frames that are stored beside it may be earlier or later.
    mixed = (before.coadded is None) != (now.coadded is None)
    if mixed and (not disagree or -(now.coadded or 0) <= sequence < 0):
        interval = wall if math.isnan(sensor) else sensor
    else:
        interval = interval_ns(wall, sensor, sequence)
    return interval, not (math.isnan(wall) or abs(wall - interval) <= CLOCK_JUMP_NS)


def ticks(store: Store, numbers: Sequence[int]) -> Iterator[Tick]:
    """Those of these frames that have a time. Reads no payloads."""
    elapsed, before = 0, None
    for number, _, description in store.describe(numbers, store.warn):
        now = Times._make(map(description.get, Times._fields))
        if now.timestamp_ns is not None or now.sensor_timestamp_ns is not None:
            interval, jumped = passed(before or now, now)
            unmeasured, before = math.isnan(interval), now
            elapsed += 0 if unmeasured else int(interval)
            yield Tick(number, elapsed, now.timestamp_ns, jumped, unmeasured)


def warn_unmeasured(number: int) -> None:
    warn(
        f"the clock goes back at frame {number}, and nothing tells how much time passed there; "
        "it counts as none"
    )


def _change(old: int | None, new: int | None) -> float:
    return math.nan if old is None or new is None else new - old
