"""Events as a table, pictures and clips."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sdcam.batch.events import Found
from sdcam.cli.output import Output
from sdcam.cli.tables import Format, write_csv
from sdcam.codec.decode import decode
from sdcam.common import values
from sdcam.common.atomic import atomic_output, check_output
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
}
CLIP_MARGIN_FRAMES = 20
MOST_FRAMES_A_PICTURE = 200
BOX_MARGIN, BOX_COLOUR = 24, (255, 200, 0)
AUTO = Look("auto")


@dataclass(frozen=True, kw_only=True)
class EventFiles:
    table: Path = option("-o --output OUT.csv", Path, "the table to write", required=True)
    pictures: Path | None = option("--pictures DIR", Path, "write a picture of each event here")
    clips: Path | None = option("--clips DIR", Path, "write a film of each event here")
    overwrite: bool = option("--force", values.switch, "overwrite what is there")

    def __post_init__(self) -> None:
        check_suffix(self.table, [".csv"])
        check_output(self.table, overwrite=self.overwrite)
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
        # Pictures of another search would pass for those of this table's events.
        for path in list(self.earlier_files()):
            path.unlink()
        for folder in filter(None, (self.pictures, self.clips)):
            folder.mkdir(parents=True, exist_ok=True)
        with progress(len(events), unit="event") as advance:
            for event in events:
                if self.pictures:
                    output = Output(self.pictures / f"{file_stem(event)}.jpg")
                    output.write([_picture(frames, event)], None)
                if self.clips:
                    _write_clip(frames, event, self.clips / f"{file_stem(event)}.mp4")
                advance(1)


def file_stem(event: Found) -> str:
    return f"event_{event.event:04d}"


def _span(frames: Frames, event: Found) -> tuple[int, int]:
    """Where its frames start and stop among these."""
    numbers = frames.numbers
    return bisect_left(numbers, event.first_frame), bisect_right(numbers, event.last_frame)


def _picture(frames: Frames, event: Found) -> Picture:
    """Each pixel at its brightest, or for something dark its darkest, with a box round it."""
    import cv2

    start, stop = _span(frames, event)
    own = frames.only(frames.numbers[start : stop : 1 + (stop - start) // MOST_FRAMES_A_PICTURE])
    first = own.first
    image, extreme = decode(first), np.maximum if event.strength > 0 else np.minimum
    for frame in own[1:]:
        extreme(image, decode(frame), out=image)
    shown = develop(Picture.of(first, image), AUTO)
    shown = cv2.cvtColor(shown, cv2.COLOR_GRAY2RGB) if shown.ndim == 2 else shown
    if event.kind != "flash":
        left, top, right, bottom = map(round, event.box)
        corners = (left - BOX_MARGIN, top - BOX_MARGIN), (right + BOX_MARGIN, bottom + BOX_MARGIN)
        cv2.rectangle(shown, *corners, BOX_COLOUR, 1 + shown.shape[1] // 1500)
    return Picture(shown, metadata=replace(first.metadata, linear=False, white_level=None))


def _write_clip(frames: Frames, event: Found, path: Path) -> None:
    start, stop = _span(frames, event)
    fps = min(max((stop - start - 1) / event.duration_s, 5), 60) if event.duration_s else None
    start = max(start - CLIP_MARGIN_FRAMES, bisect_left(frames.numbers, event.stretch.start))
    stop = min(stop + CLIP_MARGIN_FRAMES, bisect_left(frames.numbers, event.stretch.stop))
    pictures = (Picture.of(frame, decode(frame)) for frame in frames[start:stop])
    Output(path, look=AUTO, fps=fps).write(pictures, stop - start)
