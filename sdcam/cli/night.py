"""A morning's look at a night: the stack, trails, keogram, time-lapse and events, on one page."""

import html
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.sky.stars import find_stars
from sdcam.batch import events
from sdcam.batch.events import Found
from sdcam.batch.stacking import Recipe, Stacker
from sdcam.cli.event_files import AUTO, EventFiles, file_stem
from sdcam.cli.output import Output, caution_of_single_frames
from sdcam.cli.stack_report import StackReport
from sdcam.codec.decode import decode
from sdcam.codec.metadata import Metadata
from sdcam.common import values
from sdcam.common.atomic import atomic_output, check_output
from sdcam.common.options import option
from sdcam.common.text import as_datetime, counted
from sdcam.detect.detector import Detector
from sdcam.detect.settings import Detection
from sdcam.errors import InputError
from sdcam.export import Developer, Picture
from sdcam.recording.jobs import Frames, Numbered
from sdcam.recording.reader import described

FILES = (
    *("index.html", "stack.fits", "stack.jpg", "trails.jpg"),
    *("keogram.jpg", "timelapse.mp4", "events.csv"),
)
MOST_FILM_FRAMES, FILM_WIDTH = 3000, 1920
FOLLOWED_FRAMES, LEAST_FOLLOWING_RATE = 100, 0.2
LEAST_KEOGRAM_WIDTH, LABEL_SPACING, LABEL_HEIGHT = 800, 160, 24
# In pixels. Anything wider is cloud, or lamps.
WIDEST_STARS = 10
READY = Metadata(linear=False)
STYLE = (
    "body{background:#111;color:#ccc;font:16px system-ui;max-width:70rem;margin:auto;padding:1rem}"
    "img,video{max-width:100%}a{color:#8bf}figure{margin:0}"
    "div{display:grid;grid-template-columns:repeat(auto-fill,minmax(18rem,1fr));gap:1rem}"
)


@dataclass(frozen=True, kw_only=True)
class NightFiles:
    folder: Path = option("-o --output DIR", Path, "the folder to write", required=True)
    clips: bool = option("--clips", values.switch, "write a film of each event too")
    overwrite: bool = option("--force", values.switch, "overwrite what is there")


def write_night(
    deep: Frames, single: Frames, recipe: Recipe, detection: Detection, files: NightFiles
) -> Iterator[str]:
    """Yields a line as each part is written. `deep` and `single` may be the same frames."""
    folder, overwrite = files.folder, files.overwrite
    deep.require_one_size()
    Detector(detection)  # A bad mask should not wait for the stack.
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder")
    folder.mkdir(parents=True, exist_ok=True)
    for name in FILES:
        check_output(folder / name, overwrite=overwrite)
    listing = EventFiles(
        table=folder / "events.csv",
        pictures=folder / "events",
        clips=folder / "events" if files.clips else None,
        overwrite=overwrite,
    )

    darkest = deep.only(_most_light(deep))
    yield (stacked := _write_stack(darkest, recipe, folder, overwrite))
    _stack_into(Stacker(darkest, replace(recipe, maximum=True)), [folder / "trails.jpg"], overwrite)
    caution_of_single_frames(darkest)
    yield f"Wrote the trails to {folder / 'trails.jpg'}"
    film, keogram = (Output(folder / name, overwrite) for name in ("timelapse.mp4", "keogram.jpg"))
    _write_film(deep, film, keogram)
    yield f"Wrote {film.path} and {keogram.path}"
    found: list[Found] = []
    try:
        found = events.search(single, detection)
        listing.write(single, found)
        searched = f"Found {counted(len(found), 'event')} in {counted(len(single), 'frame')}"
    except events.TooFewFramesError as error:
        searched = f"No events were looked for, as {error}"
    yield searched
    with atomic_output(folder / "index.html", overwrite=overwrite) as partial:
        page = _page(deep, stacked, searched, found, clips=files.clips)
        partial.write_text(page, encoding="utf-8", errors="replace")
    yield f"Open {folder / 'index.html'}"


def _most_light(frames: Frames) -> Sequence[int]:
    """The frames of one exposure and gain. Those of twilight would drown the rest."""
    numbers: dict[str, array[int]] = defaultdict(lambda: array("q"))
    seconds: dict[str, float] = defaultdict(float)
    for number, frame in described(frames):
        exposure_s = frame.get("exposure_s")
        setting = f"{exposure_s or 0:.2g} {frame.get('gain') or 0:.2g}"
        numbers[setting].append(number)
        seconds[setting] += (exposure_s or 1) * (frame.get("coadded") or 1)
    return numbers[max(seconds, key=seconds.__getitem__)]


def _write_stack(frames: Frames, recipe: Recipe, folder: Path, overwrite: bool) -> str:
    """Aligns on the middle frame, which overlaps the others most, unless cloud hides its stars."""
    paths = [folder / "stack.fits", folder / "stack.jpg"]
    for reference in (frames.numbers[len(frames) // 2], frames.numbers[0]):
        # A fault that is not the alignment's is raised again by the plain stack.
        with suppress(InputError):
            frame = frames.only([reference]).first
            if find_stars(frame.values(), frame.cfa).width < WIDEST_STARS:
                aligned = replace(recipe, align="stars", reference=reference)
                return _stack_into(Stacker(frames, aligned), paths, overwrite)
    said = _stack_into(Stacker(frames, recipe), paths, overwrite)
    return f"{said}\nIt is not aligned, as no stars were matched."


def _stack_into(stacker: Stacker, paths: list[Path], overwrite: bool) -> str:
    report = StackReport(stacker)
    ((_, picture),) = report.pictures(stacker.frames.numbers)
    for path in paths:
        Output(path, overwrite, AUTO).write([picture], None)
    return "\n".join(
        [f"Stacked {counted(report.frames, 'frame')} into {paths[0]}", *report.lines()]
    )


def _write_film(frames: Frames, film: Output, keogram: Output) -> None:
    numbers = frames.numbers[:: -(-len(frames) // MOST_FILM_FRAMES)]
    columns: list[tuple[NDArray[Any], int | None]] = []

    def pictures() -> Iterator[Picture]:
        # The fewer the frames, the more the sky may change from one to the next.
        rate = min(max(FOLLOWED_FRAMES / len(numbers), LEAST_FOLLOWING_RATE), 1)
        developer, setting = Developer(AUTO, rate), None
        with frames.working(len(numbers)):
            for decoded in frames.map(_decode, numbers, events.SAMPLES_A_JOB):
                for picture in decoded:
                    metadata = picture.metadata
                    if setting != (setting := (metadata.exposure_s, metadata.gain)):
                        developer = Developer(AUTO, rate)
                    shown = developer.develop(picture)
                    if (scale := FILM_WIDTH / shown.shape[1]) < 1:
                        shown = cv2.resize(shown, None, None, scale, scale, cv2.INTER_AREA)
                    columns.append((shown[:, shown.shape[1] // 2].copy(), metadata.timestamp_ns))
                    yield Picture(shown, metadata=READY)

    film.write(pictures(), len(numbers))
    keogram.write([_keogram(columns)], None)


def _decode(frames: Numbered) -> list[Picture]:
    return [Picture.of(frame, decode(frame)) for _, frame in frames]


def _keogram(columns: list[tuple[NDArray[Any], int | None]]) -> Picture:
    """Each frame's middle column, from left to right, over the local time."""
    repeats = -(-LEAST_KEOGRAM_WIDTH // len(columns))
    image = np.stack([column for column, _ in columns], axis=1).repeat(repeats, axis=1)
    height = len(image)
    image = np.concatenate([image, np.zeros((LABEL_HEIGHT, *image.shape[1:]), np.uint8)])
    for x in range(0, image.shape[1] - LABEL_SPACING // 2, LABEL_SPACING):
        if label := _local(columns[x // repeats][1], "%H:%M:%S"):
            image[height : height + LABEL_HEIGHT // 3, x] = 255
            place = (x + 4, height + LABEL_HEIGHT - 6)
            cv2.putText(image, label, place, cv2.FONT_HERSHEY_SIMPLEX, 0.5, (255,) * 3)
    return Picture(image, metadata=READY)


def _local(timestamp_ns: int | None, pattern: str) -> str:
    return "" if timestamp_ns is None else as_datetime(timestamp_ns).astimezone().strftime(pattern)


def _page(frames: Frames, stacked: str, searched: str, found: list[Found], *, clips: bool) -> str:
    title = f"{frames.path.resolve().name} "
    title = html.escape(title + _local(frames.first.metadata.timestamp_ns, "%Y-%m-%d %H:%M"))
    table = ': <a href="events.csv">events.csv</a>' if found else ""
    lines = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        f"<title>{title}</title><style>{STYLE}</style><h1>{title}</h1>",
        f"<h2>Events</h2><p>{html.escape(searched)}{table}",
        *("<div>", *(_figure(event, clips) for event in found), "</div>"),
        '<h2>Keogram</h2><img src="keogram.jpg" alt="The middle column of each frame">',
        '<h2>Stack</h2><a href="stack.fits"><img src="stack.jpg" alt="The mean"></a>',
        *(f"<p>{html.escape(line)}" for line in stacked.splitlines()),
        '<h2>Trails</h2><img src="trails.jpg" alt="Each pixel at its brightest">',
        '<h2>Time-lapse</h2><video src="timelapse.mp4" controls loop></video>',
    ]
    return "\n".join(lines) + "\n"


def _figure(event: Found, clips: bool) -> str:
    path = f"events/{file_stem(event)}"
    when = f"{event.time.astimezone():%H:%M:%S}, " if event.time else ""
    film = f', <a href="{path}.mp4">film</a>' if clips else ""
    return (
        f'<figure><a href="{path}.jpg"><img src="{path}.jpg" alt="" loading="lazy"></a>'
        f"<figcaption>{event.event}. {event.kind}, {when}frames {event.first_frame} to "
        f"{event.last_frame}{film}</figcaption></figure>"
    )
