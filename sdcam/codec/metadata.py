"""What the camera knew about a frame."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sdcam.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Metadata:
    """Levels are in the image's own units. None means unknown."""

    sequence: int | None = None
    """The source's count of frames, dropped ones included."""
    timestamp_ns: int | None = None
    """Start of the exposure in Unix time. A Pi's clock can jump, so never sort by it."""
    sensor_timestamp_ns: int | None = None
    """The sensor's steady clock, which restarts at boot."""
    exposure_s: float | None = None
    gain: float | None = None
    """Analogue gain."""
    black_levels: tuple[float, float, float, float] | None = None
    """One for each place of the 2×2 cell, row by row; four equal values if there is no mosaic."""
    white_level: float | None = None
    colour_gains: tuple[float, float] | None = None
    """White balance: red and blue, relative to green."""
    colour_matrix: tuple[float, ...] | None = None
    """Nine values, row by row, from white-balanced camera RGB to linear sRGB."""
    temperature_c: float | None = None
    linear: bool | None = None
    """True for sensor data; False for a picture that is ready to show, gamma included."""
    camera: str = ""
    lens_position: float | None = None
    """A motorised lens's focus in dioptres; 0 is infinity."""
    coadded: int | None = None
    """How many frames this one is the mean of. `exposure_s` is that of each."""
    middle_s: float | None = None
    """For a mean of frames: from `timestamp_ns` to the mean of their exposures' middles."""
    span_s: float | None = None
    """For a mean of frames: from `timestamp_ns` to the end of the last exposure."""
    origin: tuple[int, int] | None = None
    """The column and row, in the source's whole frame, of a region's first pixel."""
    line_time_s: float | None = None
    """How much later each row starts than the one above. Times are those of the source's row 0."""
    extra: Mapping[str, Any] = field(default_factory=dict, hash=False)
    """Your own values for this frame: anything that JSON can hold."""
    original: Mapping[str, Any] = field(default_factory=dict, hash=False, repr=False)
    """The name and header of the file that the frame came from, as docs/format.md lists them."""

    def row_delay_s(self, row: float) -> float:
        """How long after `timestamp_ns` this row of the frame began; 0 if that is not known."""
        top = self.origin[1] if self.origin else 0
        return (top + row) * (self.line_time_s or 0.0)


def checked_metadata(metadata: object) -> Metadata:
    if isinstance(metadata, Metadata):
        return metadata
    if metadata is None or (isinstance(metadata, Mapping) and not metadata):
        return Metadata()
    raise InputError(
        f"metadata must be an sdcam.Metadata, not a {type(metadata).__name__}; write "
        "sdcam.Metadata(exposure_s=0.1), or sdcam.Metadata(extra={...}) for values of your own"
    )
