"""The simulated Pi: what is plugged in, what goes wrong, and what has happened."""

import json
import os
import time
from dataclasses import dataclass, field


@dataclass
class Board:
    model: str = "pi4"
    sensors: tuple = ("tiny",)
    cma_bytes: int = 512 << 20
    busy: bool = False
    """Another program holds the cameras."""
    only_compresses: bool = False
    sensor_skips: tuple = ()
    """Frames, counted from each start, that the receiver never sees."""
    silent_after: list = field(default_factory=list)
    """For each start in turn, the frames that come before the frontend times out."""
    marks_startup_frames: bool = False
    """Newer libcamera delivers the unsettled frames with a status, instead of holding them."""
    crashes: bool = False
    """libcamera aborts the process, as its failed assertions do."""
    hdr: bool = False
    """An earlier program has left an imx708 in its HDR mode."""
    pulses_us: tuple = ()
    """An external trigger: the gaps between its pulses, in turn."""
    leader_ready_at: int | None = 40
    """The frame, counted from each start, at which synchronised cameras are ready. None if
    libcamera cannot synchronise."""
    light: object = None
    """Makes the pixels follow the exposure: the share of the range that a second at unit gain
    would fill, or a function of the steady clock's seconds that gives it."""
    electrons_per_count: float | None = None
    """With `light`, gives each frame its own shot noise and read noise, at unit gain."""
    sharp_at: float | None = 2.5
    """Where autofocus ends, in dioptres. None if it fails."""

    virtual_ns: int | None = None
    """If set, time stands still until a test moves it."""
    acquired: list = field(default_factory=list)
    allocations: int = 0
    starts: int = 0
    internal_bytes: int = 0
    """CMA memory that libcamera holds for itself."""
    tuning: dict | None = None

    def now_ns(self):
        return time.monotonic_ns() if self.virtual_ns is None else self.virtual_ns


current = Board(**json.loads(os.environ.get("FAKE_PI", "{}")))
