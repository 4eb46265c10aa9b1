"""A morning's look at a night: the stack, trails, keogram, time-lapse and events, on one page."""

import html
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.batch import events
from sdcam.batch.events import AUTO, Found, file_stem
from sdcam.batch.masters import Masters
from sdcam.batch.output import Output
from sdcam.batch.stacking import Recipe, Stacker
from sdcam.batch.task import Task
from sdcam.codec.decode import decode
from sdcam.codec.metadata import Metadata
from sdcam.common import values
from sdcam.common.atomic import atomic_output, check_output
from sdcam.common.options import option
from sdcam.common.progress import progress
from sdcam.common.text import as_datetime, counted
from sdcam.detect.detector import Detector
from sdcam.detect.settings import Detection
from sdcam.errors import InputError
from sdcam.export import Developer, Picture
from sdcam.recording.seeking import Stored, described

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
class Request(Masters):
    folder: Path = option("-o --output DIR", Path, "the folder to write", required=True)
    clips: bool = option("--clips", values.switch, "write a film of each event too")
    overwrite: bool = option("--force", values.switch, "overwrite what is there")


def write_night(deep: Task, single: Task, detection: Detection, request: Request) -> Iterator[str]:
    """Yields a line as each part is written. The two tasks may hold the same frames."""
    folder, overwrite = request.folder, request.overwrite
    deep.require_one_kind()
    Detector(detection)  # A bad mask should not wait for the stack.
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder")
    folder.mkdir(parents=True, exist_ok=True)
    for name in FILES:
        check_output(folder / name, overwrite=overwrite)
    listing = events.Request(
        table=folder / "events.csv",
        pictures=folder / "events",
        clips=folder / "events" if request.clips else None,
        overwrite=overwrite,
    )

    darkest, recipe = deep.only(_most_light(deep)), Recipe(dark=request.dark, flat=request.flat)
    said = _write_stack(darkest, recipe, _WithJpeg(folder / "stack.fits", overwrite, AUTO))
    # Some lines give advice on flags that only `sdcam stack` has.
    yield (stacked := "\n".join(line for line in said.splitlines() if " --" not in line))
    Stacker(darkest, replace(recipe, maximum=True)).write(
        Output(folder / "trails.jpg", overwrite, AUTO)
    )
    yield f"Wrote the trails to {folder / 'trails.jpg'}"
    film, keogram = (Output(folder / name, overwrite) for name in ("timelapse.mp4", "keogram.jpg"))
    _write_film(deep, film, keogram)
    yield f"Wrote {film.path} and {keogram.path}"
    found: list[Found] = []
    try:
        found = events.write_events(single, detection, listing)
        searched = (
            f"Found {counted(len(found), 'event')} in {counted(len(single.numbers), 'frame')}"
        )
    except events.TooFewFramesError as error:
        searched = f"No events were looked for, as {error}"
    yield searched
    with atomic_output(folder / "index.html", overwrite=overwrite) as partial:
        page = _page(deep, stacked, searched, found, clips=request.clips)
        partial.write_text(page, encoding="utf-8", errors="replace")
    yield f"Open {folder / 'index.html'}"


def _most_light(task: Task) -> Sequence[int]:
    """The frames of one exposure and gain. Those of twilight would drown the rest."""
    numbers: dict[str, array[int]] = defaultdict(lambda: array("q"))
    seconds: dict[str, float] = defaultdict(float)
    for number, frame in described(task.recording, task.numbers):
        exposure_s = frame.get("exposure_s")
        setting = f"{exposure_s or 0:.2g} {frame.get('gain') or 0:.2g}"
        numbers[setting].append(number)
        seconds[setting] += (exposure_s or 1) * (frame.get("coadded") or 1)
    return numbers[max(seconds, key=seconds.__getitem__)]


class _WithJpeg(Output):
    def write(self, pictures: Iterable[Picture], most: int | None) -> int:
        both = list(pictures)
        Output(self.path.with_suffix(".jpg"), self.overwrite, self.look).write(both, most)
        return super().write(both, most)


def _write_stack(task: Task, recipe: Recipe, output: Output) -> str:
    """Aligns on the middle frame, which overlaps the others most, unless cloud hides its stars."""
    from sdcam.analysis.sky.stars import find_stars

    for reference in (task.numbers[len(task.numbers) // 2], task.numbers[0]):
        # A fault that is not the alignment's is raised again by the plain stack.
        with suppress(InputError):
            frame = task.only([reference]).first_frame()
            if find_stars(frame.values(), frame.cfa).width < WIDEST_STARS:
                return Stacker(task, replace(recipe, align="stars", reference=reference)).write(
                    output
                )
    return Stacker(task, recipe).write(output) + "\nIt is not aligned, as no stars were matched."


def _write_film(task: Task, film: Output, keogram: Output) -> None:
    import cv2

    numbers = task.numbers[:: -(-len(task.numbers) // MOST_FILM_FRAMES)]
    columns: list[tuple[NDArray[Any], int | None]] = []

    def pictures() -> Iterator[Picture]:
        # The fewer the frames, the more the sky may change from one to the next.
        rate = min(max(FOLLOWED_FRAMES / len(numbers), LEAST_FOLLOWING_RATE), 1)
        developer, setting = Developer(AUTO, rate), None
        with task.workers(len(numbers)) as workers, progress(len(numbers)) as advance:
            for decoded in workers.map(_decode, task.jobs(numbers, events.SAMPLES_A_JOB)):
                for picture in decoded:
                    metadata = picture.metadata
                    if setting != (setting := (metadata.exposure_s, metadata.gain)):
                        developer = Developer(AUTO, rate)
                    shown = developer.develop(picture)
                    if (scale := FILM_WIDTH / shown.shape[1]) < 1:
                        shown = cv2.resize(shown, None, None, scale, scale, cv2.INTER_AREA)
                    columns.append((shown[:, shown.shape[1] // 2].copy(), metadata.timestamp_ns))
                    yield Picture(shown, metadata=READY)
                advance(len(decoded))

    film.write(pictures(), len(numbers))
    keogram.write([_keogram(columns)], None)


def _decode(job: list[Stored]) -> list[Picture]:
    return [Picture.of(frame, decode(frame)) for stored in job if (frame := stored.frame())]


def _keogram(columns: list[tuple[NDArray[Any], int | None]]) -> Picture:
    """Each frame's middle column, from left to right, over the local time."""
    import cv2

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


def _page(task: Task, stacked: str, searched: str, found: list[Found], *, clips: bool) -> str:
    title = f"{task.recording.path.resolve().name} "
    title = html.escape(title + _local(task.first.get("timestamp_ns"), "%Y-%m-%d %H:%M"))
    figures = [
        f'<figure><a href="{path}.jpg"><img src="{path}.jpg" alt="" loading="lazy"></a>'
        f"<figcaption>{number}. {event.kind}, {_local(event.first.timestamp_ns, '%H:%M:%S, ')}"
        f"frames {event.first.number} to {event.last.number}"
        + f', <a href="{path}.mp4">film</a>' * clips
        + "</figcaption></figure>"
        for number, event in enumerate(found, 1)
        for path in [f"events/{file_stem(number)}"]
    ]
    lines = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        f"<title>{title}</title><style>{STYLE}</style><h1>{title}</h1>",
        f"<h2>Events</h2><p>{html.escape(searched)}"
        + ': <a href="events.csv">events.csv</a>' * bool(found),
        *("<div>", *figures, "</div>"),
        '<h2>Keogram</h2><img src="keogram.jpg" alt="The middle column of each frame">',
        '<h2>Stack</h2><a href="stack.fits"><img src="stack.jpg" alt="The mean"></a>',
        *(f"<p>{html.escape(line)}" for line in stacked.splitlines()),
        '<h2>Trails</h2><img src="trails.jpg" alt="Each pixel at its brightest">',
        '<h2>Time-lapse</h2><video src="timelapse.mp4" controls loop></video>',
    ]
    return "\n".join(lines) + "\n"
