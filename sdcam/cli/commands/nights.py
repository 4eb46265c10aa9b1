"""List a recording's nights, or build a gallery of them that any web server can show.

A night runs from noon to noon in local time, and takes its evening's date. RECORDING may also be a
host's folder of cameras. The gallery gains only what is new, and keeps a night's page after its
frames are deleted.
"""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from functools import cache, partial
from pathlib import Path
from typing import Any

from sdcam.cli.options import MASTERS, RECORDING, WHERE, Arguments, pick
from sdcam.cli.ranges import Ranges
from sdcam.common import values
from sdcam.common.notes import note, warn
from sdcam.common.options import Option, build, options_of
from sdcam.common.process import interruptible
from sdcam.common.text import as_datetime, counted, printable
from sdcam.detect.settings import Detection
from sdcam.errors import Error, InputError
from sdcam.gallery import site
from sdcam.recording import Recording
from sdcam.recording.jobs import Frames, Resources
from sdcam.recording.lost_events import lost_events
from sdcam.recording.nights import LAST, Night, by_night, night_of
from sdcam.recording.pruning import DELETED, LostEvents
from sdcam.recording.reader import described, kind_of, nights_of, view_of

EXAMPLES = [
    "sdcam nights recording",
    "sdcam nights recording -o gallery",
    "sdcam nights /var/lib/sdcam/cameras -o /srv/www/sky --clips",
]
OPTIONS = (
    RECORDING,
    Option("--json", values.switch, "print the list as JSON, for scripts"),
    next(option for option in options_of(Ranges) if option.key == "night"),
)
GROUPS = {
    "the gallery": (
        Option("-o --output SITE", Path, "the folder to build it in, or add to"),
        Option("--clips", values.switch, "write a film of each event too"),
        Option("--force", values.switch, "make a page again, if its night has lost no frames"),
        *MASTERS,
    ),
    "the detector": options_of(Detection),
    "where to work": WHERE,
}
COLUMNS = ("camera", "night", "from", "to", "frames", "deep", "single", "events lost")


@interruptible()
def run(arguments: Arguments) -> int:
    cameras, failures = site.cameras_in(arguments["recording"]), 0
    if not cameras:
        note(f"{arguments['recording']} holds no recording yet")
    if (night := arguments["night"]) not in (None, LAST) and not any(
        night in nights_of(Recording(path)) for path in cameras.values()
    ):
        raise InputError(f"{arguments['recording']} has no frames in the night of {night}")
    if "output" in arguments:
        failures = _build(cameras, arguments)
    if arguments["json"] or "output" not in arguments:
        rows = [row for each in cameras.items() for row in _rows(*each, arguments["night"])]
        print(json.dumps(rows, indent=2) if arguments["json"] else _table(rows, len(cameras) > 1))
    if failures:
        raise Error(f"{counted(failures, 'page')} could not be made; the next run will try again")
    return 0


def _wanted(nights: dict[date, Night], evening: date | str | None) -> dict[date, Night]:
    wanted = max(nights, default=None) if evening == LAST else evening
    return {each: night for each, night in nights.items() if evening is None or each == wanted}


def _lost_in(
    lost: list[LostEvents], evening: date, after_ns: float = -math.inf
) -> list[LostEvents]:
    return [each for each in lost if night_of(each.first_ns) == evening and each.last_ns > after_ns]


def _rows(camera: str, path: Path, only: date | str | None) -> Iterator[dict[str, Any]]:
    recording = Recording(path)
    is_deep, times = bytearray(len(recording)), []
    for number, frame in described(recording):
        is_deep[number] = kind_of(frame) == "deep"
        times.append((number, frame.get("timestamp_ns")))
    nights, lost = by_night(times), lost_events(recording)
    if untimed := sum(at is None for _, at in times):
        warn(f"no night holds the {counted(untimed, 'frame')} of {path} without a time")
    for evening, night in _wanted(nights, only).items():
        deep, own = sum(is_deep[number] for number in night.numbers), _lost_in(lost, evening)
        first, last = (
            as_datetime(end(night.times_ns)).astimezone().isoformat(timespec="seconds")
            for end in (min, max)
        )
        yield {
            "camera": camera,
            "date": str(evening),
            "frames": len(night.numbers),
            "deep_frames": deep,
            "single_frames": len(night.numbers) - deep,
            "first": first,
            "last": last,
            "events_refused": sum(each.events for each in own if each.cause != DELETED),
            "events_deleted": sum(each.events for each in own if each.cause == DELETED),
        }


def _table(rows: list[dict[str, Any]], several_cameras: bool) -> str:
    lines: list[tuple[str, ...]] = [COLUMNS]
    for row in rows:
        lost = row["events_refused"] + row["events_deleted"]
        counts = row["frames"], row["deep_frames"], row["single_frames"], lost
        times = row["first"][11:16], row["last"][11:16]
        lines.append((printable(row["camera"]), row["date"], *times, *(f"{n:,}" for n in counts)))
    columns = list(zip(*lines, strict=True))[not several_cameras :]
    widths = [max(map(len, cells)) for cells in columns]
    table = (
        "  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True))
        for line in zip(*columns, strict=True)
    )
    return "\n".join(table) if rows else "No nights"


def _build(cameras: dict[str, Path], arguments: Arguments) -> int:
    """Returns the number of failures. One bad night or camera must not hold back the others."""
    root, added = arguments["output"], 0
    say = note if arguments["json"] else partial(print, flush=True)
    failures: list[Path] = []

    @contextmanager
    def attempt(folder: Path) -> Iterator[None]:
        try:
            yield
        except Error as error:
            warn(printable(f"{folder} could not be made: {error}"))
            failures.append(folder)

    with site.locked(root):
        for camera, path in cameras.items():
            with attempt(root / camera):
                recording = Recording(path)
                lost = cache(partial(lost_events, recording))
                # The oldest come first, as they are the next to be pruned.
                for evening, night in _wanted(nights_of(recording), arguments["night"]).items():
                    if part := site.due(root / camera, evening, night, again="force" in arguments):
                        say(printable(f"Making {part.folder}"))
                        with attempt(part.folder), site.drafted(part.folder) as draft:
                            view = view_of(recording, part.numbers)
                            own = _lost_in(lost(), evening, part.after_ns)
                            _write_page(view, camera, own, draft, arguments)
                            added += 1
                        site.write_calendar(root)
        total = site.write_calendar(root)
    say(f"Wrote {counted(added, 'page')}; {root / 'index.html'} has {counted(total, 'night')}")
    return len(failures)


def _write_page(
    view: Recording, camera: str, lost: list[LostEvents], folder: Path, arguments: Arguments
) -> None:
    # Imported here, so that a run with nothing to add is quick.
    from sdcam.batch.stacking import Recipe
    from sdcam.cli.night import NightFiles, write_night

    recipe, detection = pick(Recipe, arguments, mask=None), build(Detection, arguments)
    frames = Frames(view, pick(Resources, arguments, for_command=True))
    files = NightFiles(folder=folder, clips="clips" in arguments)
    list(write_night(frames, camera, lost, recipe, detection, files, in_site=True))
