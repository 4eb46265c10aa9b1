"""What the formats that hold many frames have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

from sdcam.export.picture import Look, Picture


@dataclass(frozen=True)
class Plan:
    """What is known of a file when its first frame arrives."""

    path: Path
    first: Picture
    count: int
    """At most this many frames will come."""
    look: Look
    fps: float


class Stream(ABC):
    @abstractmethod
    def append(self, picture: Picture) -> None: ...

    @abstractmethod
    def finish(self, count: int) -> None:
        """Completes a file of this many frames."""

    @abstractmethod
    def close(self) -> None:
        """Frees the file, finished or not."""


class HeadedStream(Stream):
    """A header of fixed length, which is written again once the count of frames is known."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        header = self.header(plan.count)
        self.file = plan.path.open("wb")
        self.file.write(header)

    @abstractmethod
    def header(self, count: int) -> bytes: ...

    def trailer(self) -> bytes:
        return b""

    def finish(self, count: int) -> None:
        self.file.write(self.trailer())
        self.file.seek(0)
        self.file.write(self.header(count))
        self.file.flush()

    def close(self) -> None:
        self.file.close()
