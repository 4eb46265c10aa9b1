"""What is known of a night once its frames are gone: all that its page and the calendar show."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

from sdcam.common.atomic import replace_text

FILE_NAME = "night.json"


@dataclass(frozen=True)
class Listed:
    """An event. Its files are None if they could not be made."""

    kind: str
    timestamp_ns: int | None
    duration_s: float
    selection: str
    """The flags that choose its frames."""
    picture: str | None
    clip: str | None


@dataclass(frozen=True)
class Report:
    camera: str
    date: str | None
    """That of the night's evening."""
    first_ns: int | None
    last_ns: int | None
    frames: int
    clear_hours: float | None
    clear: list[tuple[float, float]]
    """When stars were seen, as shares of the keogram's width."""
    events: list[Listed] | None
    """None if they could not be looked for."""
    search: str
    lost_events: int
    stack: list[str]
    warnings: list[str]

    def save(self, folder: Path) -> None:
        replace_text(folder / FILE_NAME, json.dumps(asdict(self), indent=1) + "\n")

    @classmethod
    def load(cls, folder: Path) -> Self | None:
        """None unless the folder has a sound one."""
        try:
            kept = json.loads((folder / FILE_NAME).read_bytes())
            events = kept["events"] and [Listed(**event) for event in kept["events"]]
            return cls(**kept | {"events": events})
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            return None
