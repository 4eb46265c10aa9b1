"""A morning's look at a night: the stack, trails, keogram, time-lapse and events, on one page."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

from sdcam.analysis.sky.stars import find_stars
from sdcam.batch import events
from sdcam.batch.events import Found
from sdcam.batch.selection import alike
from sdcam.batch.stacking import Recipe, Stacker
from sdcam.cli.event_files import AUTO, EventFiles, file_stem, selection
from sdcam.cli.output import Output, caution_of_single_frames
from sdcam.cli.stack_report import StackReport
from sdcam.common import values
from sdcam.common.atomic import atomic_output, check_output
from sdcam.common.notes import kept_warnings, warn
from sdcam.common.options import option
from sdcam.common.text import EPOCH, counted
from sdcam.detect.detector import Detector
from sdcam.detect.settings import Detection
from sdcam.errors import InputError
from sdcam.gallery.clear import clear_time
from sdcam.gallery.film import Film
from sdcam.gallery.pages import THUMBNAIL, night_page
from sdcam.gallery.report import Listed, Report
from sdcam.recording.fields import Description
from sdcam.recording.jobs import Frames
from sdcam.recording.pruning import LostEvents
from sdcam.recording.reader import described, nights_of

FILES = (
    *("index.html", "stack.fits", "stack.jpg", "trails.jpg"),
    *("keogram.jpg", "timelapse.mp4", "events.csv", "positions.csv"),
)
# In pixels. Anything wider is cloud, or lamps.
WIDEST_STARS = 10


@dataclass(frozen=True, kw_only=True)
class NightFiles:
    folder: Path = option("-o --output DIR", Path, "the folder to write", required=True)
    clips: bool = option("--clips", values.switch, "write a film of each event too")
    overwrite: bool = option("--force", values.switch, "overwrite what is there")


def write_night(
    view: Frames,
    camera: str,
    lost: Sequence[LostEvents],
    recipe: Recipe,
    detection: Detection,
    files: NightFiles,
    *,
    in_site: bool = False,
) -> Iterator[str]:
    """Yields a line as each part is written. A site is kept for good, so its pages are smaller."""
    folder, overwrite = files.folder, files.overwrite
    Detector(detection)  # A bad mask should not wait for the stack.
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder")
    folder.mkdir(parents=True, exist_ok=True)
    for name in FILES:
        check_output(folder / name, overwrite=overwrite)
    listing = EventFiles(
        table=folder / "events.csv",
        positions=folder / "positions.csv",
        pictures=folder / "events",
        clips=folder / "events" if files.clips else None,
        overwrite=overwrite,
    )
    nights, deep = nights_of(view), view.of_one_kind("deep")

    with kept_warnings() as warnings:
        events.warn_of_lost(lost)
        found, searched = _write_events(view.of_one_kind("single"), detection, listing)
        shown = _most_light(deep, lambda frame: (frame.shape, frame.cfa))
        if others := len(deep) - len(shown):
            warn(f"the pictures leave out {counted(others, 'frame')} of another size, or damaged")
    yield searched

    # `sdcam night` has chosen a filter already, by its flags.
    darkest = _most_light(alike(shown) if in_site else shown, _setting)
    stacks = [folder / "stack.jpg"] if in_site else [folder / "stack.fits", folder / "stack.jpg"]
    count, lines = _write_stack(darkest, recipe, detection.mask, stacks, overwrite)
    yield "\n".join([f"Stacked {counted(count, 'frame')} into {stacks[0]}", *lines])
    _write_trails(darkest, recipe, detection.mask, folder / "trails.jpg", overwrite)
    caution_of_single_frames(darkest)
    yield f"Wrote the trails to {folder / 'trails.jpg'}"

    film = Film(shown, small=in_site)
    Output(folder / "timelapse.mp4", overwrite).write(film.pictures(), len(film.numbers))
    Output(folder / "keogram.jpg", overwrite).write([film.keogram()], None)
    yield f"Wrote {folder / 'timelapse.mp4'} and {folder / 'keogram.jpg'}"

    clear = clear_time(shown, detection.mask)
    report = Report(
        camera=camera,
        date=str(min(nights)) if nights else None,
        first_ns=min((min(night.times_ns) for night in nights.values()), default=None),
        last_ns=max((max(night.times_ns) for night in nights.values()), default=None),
        frames=len(view),
        clear_hours=clear.hours,
        clear=clear.spans,
        events=None if found is None else [_listed(event, folder) for event in found],
        search=searched,
        lost_events=sum(each.events for each in lost),
        stack=[f"The mean of {counted(count, 'frame')}.", *lines],
        warnings=warnings,
    )
    if in_site:
        Output(folder / THUMBNAIL).write([film.thumbnail()], None)
        report.save(folder)
    with atomic_output(folder / "index.html", overwrite=overwrite) as partial:
        partial.write_text(night_page(report, in_site=in_site))
    yield f"Open {folder / 'index.html'}"


def _write_events(
    frames: Frames, detection: Detection, listing: EventFiles
) -> tuple[list[Found] | None, str]:
    try:
        found = events.search(frames, detection, positions=True)
    except events.TooFewFramesError:
        return None, f"No events were looked for, as no frame can be searched: {events.TOO_FEW}"
    listing.write(frames, found)
    return found, f"Found {counted(len(found), 'event')} in {counted(len(frames), 'frame')}"


def _listed(event: Found, folder: Path) -> Listed:
    names = (f"events/{file_stem(event)}.{suffix}" for suffix in ("jpg", "mp4"))
    picture, clip = (name if (folder / name).exists() else None for name in names)
    at = (event.time - EPOCH) // timedelta(microseconds=1) * 1000 if event.time else None
    return Listed(event.kind, at, event.duration_s, selection(event), picture, clip)


def _setting(frame: Description) -> str:
    return f"{frame.get('exposure_s') or 0:.2g} {frame.get('gain') or 0:.2g}"


def _most_light(frames: Frames, group_of: Callable[[Description], object]) -> Frames:
    """The group that gathered the most. Twilight's exposures would drown the rest of a stack."""
    numbers: dict[object, array[int]] = defaultdict(lambda: array("q"))
    seconds: dict[object, float] = defaultdict(float)
    for number, frame in described(frames):
        numbers[group := group_of(frame)].append(number)
        seconds[group] += (frame.get("exposure_s") or 1) * (frame.get("coadded") or 1)
    return frames.only(max(numbers.items(), key=lambda each: seconds[each[0]], default=(0, ()))[1])


def _write_stack(
    frames: Frames, recipe: Recipe, mask: Path | None, paths: list[Path], overwrite: bool
) -> tuple[int, list[str]]:
    """Aligns on the middle frame, which overlaps the others most, unless cloud hides its stars."""
    for reference in dict.fromkeys((frames.numbers[len(frames) // 2], frames.numbers[0])):
        # A fault that is not the alignment's is raised again by the plain stack.
        with suppress(InputError):
            frame = frames.only([reference]).first
            if find_stars(frame.values(), frame.cfa).width < WIDEST_STARS:
                aligned = replace(recipe, align="stars", reference=reference, mask=mask)
                return _stack_into(Stacker(frames, aligned), paths, overwrite)
    count, lines = _stack_into(Stacker(frames, recipe), paths, overwrite)
    return count, [*lines, "It is not aligned, as no stars were matched."]


def _write_trails(
    frames: Frames, recipe: Recipe, mask: Path | None, path: Path, overwrite: bool
) -> None:
    """Of the clear frames, if there are any."""
    try:
        stacker = Stacker(frames, replace(recipe, maximum=True, clear=True, mask=mask))
    except InputError:
        stacker = Stacker(frames, replace(recipe, maximum=True))
    _stack_into(stacker, [path], overwrite)


def _stack_into(stacker: Stacker, paths: list[Path], overwrite: bool) -> tuple[int, list[str]]:
    report = StackReport(stacker)
    ((_, picture),) = report.pictures(stacker.frames.numbers)
    for path in paths:
        Output(path, overwrite, AUTO).write([picture], None)
    return report.frames, list(report.lines())
