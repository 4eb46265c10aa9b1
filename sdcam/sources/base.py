"""The interface between whatever makes frames and whatever quantizes them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from numpy.typing import NDArray

from sdcam.codec.metadata import Metadata
from sdcam.codec.raw import RawBuffer


@dataclass(frozen=True, eq=False)
class Shot:
    """One image before the quantizer. Its memory is borrowed until `release` is called."""

    image: NDArray[Any] | RawBuffer
    cfa: str | None = None
    metadata: Metadata = field(default_factory=Metadata)
    release: Callable[[], None] = lambda: None


@dataclass(frozen=True)
class Lost:
    """Frames that a live source knows it missed at this point in the stream."""

    count: int
    cause: str


@dataclass(frozen=True)
class Pause:
    """The source rests on purpose. Repeated about once a second, until the next Shot."""

    reason: str


class Source(Protocol):
    """A source that derives from this gets these defaults."""

    live: bool = False
    """True if frames come at their own pace and are lost when nobody takes them."""
    frame_s: float = 0.0
    """How long the next frame may take to come without anything being wrong."""
    least_frames: int = 0
    current: Path | None = None
    """The file that the latest frame came from."""
    adjustments: Any = None
    """A camera's `Adjustments`."""

    def __iter__(self) -> Iterator[Shot | Lost | Pause]:
        """Yields until the source ends or is stopped. Raises Error if it cannot go on."""

    def stop(self) -> None:
        """Makes iteration end soon. Safe from another thread or a signal handler."""

    def close(self) -> None:
        """Frees the device or files."""


class Wrapper:
    """The base of a source that alters another's frames, and passes on all else."""

    live: bool

    def __init__(self, source: Source) -> None:
        self._source = source

    def stop(self) -> None:
        self._source.stop()

    def close(self) -> None:
        self._source.close()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._source, name)
