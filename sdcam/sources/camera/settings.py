"""What to ask of the camera, checked once."""

import math
from dataclasses import dataclass
from numbers import Real
from pathlib import Path

from sdcam.codec.options import as_pair, is_whole
from sdcam.errors import InputError

BIT_DEPTHS = (8, 10, 12, 16)
BUFFER_COUNTS = range(3, 65)


@dataclass(frozen=True, kw_only=True)
class CameraSettings:
    """Raises InputError for values that no camera could take."""

    index: int = 0
    """Which camera, as `sdcam doctor` numbers them."""
    size: tuple[int, int] | None = None
    """The sensor mode's width and height; the nearest mode is used. None is the largest."""
    bit_depth: int | None = None
    """The sensor mode's depth. None is the deepest at that size."""
    fps: float | None = None
    """None is as fast as the mode and the exposure allow."""
    exposure_s: float | None = None
    """None is automatic."""
    gain: float | None = None
    """Analogue gain. None is automatic."""
    colour_gains: tuple[float, float] | None = None
    """Red and blue, stored for developing. None is automatic, except in long exposures."""
    focus: float | None = None
    """A motorised lens's position in dioptres: 0 is infinity, 2 is half a metre."""
    hflip: bool = False
    vflip: bool = False
    buffers: int = 6
    """More ride out longer stalls, and each takes a frame of the camera's memory."""
    tuning_file: Path | None = None
    """A libcamera tuning file, such as imx219_noir.json."""

    def __post_init__(self) -> None:
        if not is_whole(self.index) or self.index < 0:
            raise InputError(f"the camera's index must be 0 or more, not {self.index!r}")
        if self.size is not None and not all(
            is_whole(side) and 0 < side < 1 << 16 and side % 2 == 0 for side in as_pair(self.size)
        ):
            raise InputError(f"a sensor mode's size is an even width and height, not {self.size!r}")
        if self.bit_depth is not None and self.bit_depth not in BIT_DEPTHS:
            raise InputError(f"bit_depth must be 8, 10, 12 or 16, not {self.bit_depth!r}")
        for name, value in ("fps", self.fps), ("exposure", self.exposure_s), ("gain", self.gain):
            if value is not None and not (_is_finite(value) and value > 0):
                raise InputError(f"{name} must be a number above 0, not {value!r}")
        if self.colour_gains is not None and not all(
            _is_finite(gain) and gain > 0 for gain in as_pair(self.colour_gains)
        ):
            raise InputError(
                f"colour_gains must be two numbers above 0, red and blue, not {self.colour_gains!r}"
            )
        if self.focus is not None and not (_is_finite(self.focus) and self.focus >= 0):
            raise InputError(f"focus must be 0 (infinity) or more dioptres, not {self.focus!r}")
        if not is_whole(self.buffers) or self.buffers not in BUFFER_COUNTS:
            raise InputError(
                f"buffers must be from {BUFFER_COUNTS[0]} to {BUFFER_COUNTS[-1]}, "
                f"not {self.buffers!r}"
            )
        if self.fps and self.exposure_s and self.fps * self.exposure_s > 1.001:
            raise InputError(
                f"an exposure of {self.exposure_s:g} s does not fit {self.fps:g} frames a second; "
                f"leave fps out, or set it to at most {1 / self.exposure_s:.4g}"
            )


def _is_finite(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
