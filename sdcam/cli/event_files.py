"""Events as a table, pictures and clips."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from sdcam.batch.events import Found
from sdcam.cli.output import Output
from sdcam.cli.tables import Format, write_csv
from sdcam.codec.decode import decode
from sdcam.common import values
from sdcam.common.atomic import atomic_output, check_output
from sdcam.common.notes import warn
from sdcam.common.options import option
from sdcam.common.progress import progress
from sdcam.errors import InputError
from sdcam.export import Look, Picture, check_suffix, develop
from sdcam.recording.jobs import Frames

FORMATS: dict[str, Format] = {
    **dict.fromkeys(("event", "kind", "first_frame", "last_frame"), ""),
    **dict.fromkeys(("x", "y", "first_x", "first_y", "last_x", "last_y"), ".1f"),
    "time": lambda time: time.isoformat(timespec="milliseconds"),
    "duration_s": ".3f",
    "strength": ".1f",
    "end_time": lambda time: time.isoformat(timespec="milliseconds"),
}
POSITION_FORMATS: dict[str, Format] = {
    "frame": "",
    "time_utc": lambda time: f"{np.datetime_as_string(time, 'us')}+00:00",
    "seconds": ".6f",
    **dict.fromkeys(("x", "y"), ".2f"),
    **dict.fromkeys(("flux", "flux_error"), ".6g"),
    "saturated": "",
}
CLIP_MARGIN_FRAMES = 20
MOST_FRAMES_A_PICTURE = 200
BOX_MARGIN, BOX_COLOUR = 24, (255, 200, 0)
AUTO = Look("auto")


@dataclass(frozen=True, kw_only=True)
class EventFiles:
    table: Path = option("-o --output OUT.csv", Path, "the table to write", required=True)
    positions: Path | None = option(
        "--positions OUT.csv", Path, "write each event's centroid, time and flux in every frame"
    )
    pictures: Path | None = option("--pictures DIR", Path, "write a picture of each event here")
    clips: Path | None = option("--clips DIR", Path, "write a film of each event here")
    overwrite: bool = option("--force", values.switch, "overwrite what is there")

    def __post_init__(self) -> None:
        for table in filter(None, (self.table, self.positions)):
            check_suffix(table, [".csv"])
            check_output(table, overwrite=self.overwrite)
        if self.positions and self.positions.resolve() == self.table.resolve():
            raise InputError(f"{self.table} cannot hold both tables; give --positions another name")
        for path in self.earlier_files():
            check_output(path, overwrite=self.overwrite)

    def earlier_files(self) -> Iterator[Path]:
        for folder, suffix in ((self.pictures, "jpg"), (self.clips, "mp4")):
            if folder and folder.exists() and not folder.is_dir():
                raise InputError(f"{folder} is a file; name a folder")
            paths = folder.glob(f"event_*.{suffix}") if folder else ()
            yield from (path for path in paths if path.stem.removeprefix("event_").isdigit())

    def write(self, frames: Frames, events: list[Found]) -> None:
        columns = {name: [getattr(event, name) for event in events] for name in FORMATS}
        with atomic_output(self.table, overwrite=self.overwrite) as partial:
            write_csv(partial, columns, FORMATS)
        if self.positions:
            with atomic_output(self.positions, overwrite=self.overwrite) as partial:
                write_csv(partial, _positions(events), POSITION_FORMATS)
        # Pictures of another search would pass for those of this table's events.
        for path in list(self.earlier_files()):
            path.unlink()
        for folder in filter(None, (self.pictures, self.clips)):
            folder.mkdir(parents=True, exist_ok=True)
        with progress(len(events), unit="event") as advance:
            for event in events:
                whole = not self.pictures or _write_picture(
                    frames, event, self.pictures / f"{file_stem(event)}.jpg"
                )
                if self.clips:
                    whole &= _write_clip(frames, event, self.clips / f"{file_stem(event)}.mp4")
                if not whole:
                    warn(f"the frames of event {event.event} were deleted before it could be shown")
                advance(1)


def file_stem(event: Found) -> str:
    return f"event_{event.event:04d}"


def selection(event: Found) -> str:
    """The flags that choose its frames. Unlike their numbers, their times outlast pruning."""
    if not event.time or not event.end_time:
        return f"--frames {event.first_frame}:{event.last_frame + 1}"
    start, end = (at.isoformat(timespec="milliseconds") for at in (event.time, event.end_time))
    return f"--from {start} --to {end}"


def _positions(events: list[Found]) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {name: [] for name in ("event", *POSITION_FORMATS)}
    for event in events:
        if table := event.positions:
            columns["event"] += [event.event] * len(table["frame"])
            for name in POSITION_FORMATS:
                columns[name].extend(table[name])
    return columns


def _span(frames: Frames, event: Found) -> tuple[int, int]:
    """Where its frames start and stop among these."""
    numbers = frames.numbers
    return bisect_left(numbers, event.first_frame), bisect_right(numbers, event.last_frame)


def _write_picture(frames: Frames, event: Found, path: Path) -> bool:
    """Each pixel at its brightest, or for something dark its darkest, with a box round it.

    False if none of its frames is left.
    """
    import cv2

    start, stop = _span(frames, event)
    own = iter(frames[start : stop : 1 + (stop - start) // MOST_FRAMES_A_PICTURE])
    if (first := next(own, None)) is None:
        return False
    image, extreme = decode(first), np.maximum if event.strength > 0 else np.minimum
    for frame in own:
        extreme(image, decode(frame), out=image)
    shown = develop(Picture.of(first, image), AUTO)
    shown = cv2.cvtColor(shown, cv2.COLOR_GRAY2RGB) if shown.ndim == 2 else shown
    if event.kind != "flash":
        left, top, right, bottom = map(round, event.box)
        corners = (left - BOX_MARGIN, top - BOX_MARGIN), (right + BOX_MARGIN, bottom + BOX_MARGIN)
        cv2.rectangle(shown, *corners, BOX_COLOUR, 1 + shown.shape[1] // 1500)
    ready = replace(first.metadata, linear=False, white_level=None)
    Output(path).write([Picture(shown, metadata=ready)], None)
    return True


def _write_clip(frames: Frames, event: Found, path: Path) -> bool:
    start, stop = _span(frames, event)
    fps = min(max((stop - start - 1) / event.duration_s, 5), 60) if event.duration_s else None
    start = max(start - CLIP_MARGIN_FRAMES, bisect_left(frames.numbers, event.stretch.start))
    stop = min(stop + CLIP_MARGIN_FRAMES, bisect_left(frames.numbers, event.stretch.stop))
    pictures = (Picture.of(frame, decode(frame)) for frame in frames[start:stop])
    if first := next(pictures, None):
        Output(path, look=AUTO, fps=fps).write(chain([first], pictures), stop - start)
    return first is not None
