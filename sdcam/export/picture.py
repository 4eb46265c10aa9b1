"""What is exported, and how it should look."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.decode import decode, decodes_to_values
from sdcam.codec.frame import Frame
from sdcam.codec.metadata import Metadata
from sdcam.codec.options import check_choice

TONES = ("normal", "cube-root", "auto", "raw")


@dataclass(frozen=True)
class Scale:
    """What several pictures share, so that a value means the same in each one's file."""

    low: float
    high: float
    """The least and the greatest count in any of them."""
    fractions: bool
    """They are means, so fractions of a count are worth keeping."""
    estimates: Mapping[str, list[float]] = field(default_factory=dict, hash=False)
    """What a Developer has measured, so that every file is developed alike."""


@dataclass(frozen=True)
class Look:
    """How PNG, TIFF, JPEG and MP4 show a picture. The other formats hold data, and ignore it."""

    tone: str = "normal"
    """One of TONES: sRGB's gamma, the paper's brightening, a fitted stretch, or undeveloped."""
    scale: Scale | None = None
    """Without one, each picture is scaled by itself. DNG and SER use it too."""

    def __post_init__(self) -> None:
        check_choice("look", self.tone, TONES)


NORMAL = Look()


@dataclass(frozen=True, eq=False)
class Picture:
    """An image in its source's units: H×W, or H×W×3 in RGB order."""

    image: NDArray[Any]
    cfa: str | None = None
    metadata: Metadata = field(default_factory=Metadata)
    dtype: str | None = None
    """The source's sample type, as in `Frame.dtype`; by default the image's own."""
    frames: int = 1
    """How many frames were stacked. With more than one, fractions of a count are kept."""
    method: str = ""
    """The decoder that made it, or "values" for none. Empty if that is not known."""
    binning: int = 1
    """The side of the block of a frame's pixels that each of its own stands for."""
    in_place: bool = True
    """The sky lies as in the frame that `metadata` came from, so that frame's WCS is true."""
    wcs: Any = None
    """An astropy Header that places its own pixels on the sky, in place of the frame's."""

    @classmethod
    def of(cls, frame: Frame, image: NDArray[Any], frames: int = 1) -> "Picture":
        """A frame's decoded image, or a stack that starts with this frame."""
        return cls(image, frame.cfa, frame.metadata, frame.dtype, frames, in_place=frames == 1)

    @classmethod
    def decoded(cls, frame: Frame, method: str = "fast", threads: int | None = None) -> "Picture":
        """Takes "values" too. Some frames are never smoothed, whatever the method."""
        if method == "values":
            return replace(cls.of(frame, frame.values()), method=method)
        image = decode(frame, method, threads)
        return replace(
            cls.of(frame, image), method="values" if decodes_to_values(frame) else method
        )

    @property
    def smoothing(self) -> str:
        """A note for its header. Empty unless it was smoothed."""
        return "" if self.method in ("", "values") else f"smoothed by sdcam's {self.method} decoder"

    @property
    def combined(self) -> int:
        """How many of the sensor's frames went into it, by stacking or by co-adding."""
        return self.frames if self.frames > 1 else self.metadata.coadded or 1

    @property
    def source_type(self) -> np.dtype[Any]:
        return np.dtype(self.dtype or self.image.dtype)

    @property
    def is_sensor_data(self) -> bool:
        return self.cfa is not None or bool(self.metadata.linear)

    @property
    def white_level(self) -> float:
        """As recorded; otherwise the top of the sample type's range, which is 1 for floats."""
        if self.metadata.white_level is not None and self.metadata.white_level > 0:
            return self.metadata.white_level
        return float(np.iinfo(self.source_type).max) if self.source_type.kind in "ui" else 1.0

    @property
    def taken(self) -> datetime | None:
        """The start of the exposure, in UTC."""
        if self.metadata.timestamp_ns is None:
            return None
        since_epoch = timedelta(microseconds=self.metadata.timestamp_ns // 1000)
        return datetime(1970, 1, 1, tzinfo=UTC) + since_epoch


def header_text(text: str, length: int) -> str:
    """Printable ASCII, which is all that these formats' headers may hold. Accents are dropped."""
    parts = unicodedata.normalize("NFD", text)
    letters = (part for part in parts if not unicodedata.combining(part))
    return "".join(letter if " " <= letter <= "~" else "?" for letter in letters)[:length]
