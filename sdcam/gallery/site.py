"""A site's folders: CAMERA/DATE for each night, and the calendar above them."""

import math
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sdcam.common.atomic import replace_text, sync
from sdcam.errors import InputError
from sdcam.gallery.pages import CALENDAR_MARK, calendar_page
from sdcam.gallery.report import Report
from sdcam.recording.folder import recording_files
from sdcam.recording.nights import Night
from sdcam.recording.segments import lock_folder

DRAFT, REPLACED = ".draft", ".replaced"


class Part(NamedTuple):
    """Frames that need a page, and the folder for it."""

    folder: Path
    numbers: list[int]
    after_ns: float
    """The end of the night's earlier pages."""


def cameras_in(path: Path) -> dict[str, Path]:
    """By name: a recording, or each one in a host's folder. An empty folder has none."""
    if not path.exists():
        raise InputError(f"{path} does not exist; name a recording, or a folder of them")
    if not path.is_dir():
        return {path.stem: path}
    if recording_files(path):
        return {path.resolve().name: path}
    inner = (each for each in sorted(path.iterdir()) if each.is_dir())
    return {each.name: each for each in inner if os.access(each, os.R_OK) and recording_files(each)}


@contextmanager
def locked(site: Path) -> Iterator[None]:
    """Makes the folder, and keeps a second run out. Another program's page is never replaced."""
    if site.exists() and not site.is_dir():
        raise InputError(f"{site} is a file; name a folder for the gallery")
    index = site / "index.html"
    if index.is_file() and CALENDAR_MARK not in index.read_text("utf-8", "replace"):
        raise InputError(f"{index} is not a gallery of nights; name a folder of the gallery's own")
    lock = lock_folder(site)
    try:
        for old in site.glob(f"*/.*{REPLACED}"):
            # A run was killed as it exchanged a night's folders.
            own = old.with_name(old.name[1:].removesuffix(REPLACED))
            if not own.exists():
                old.rename(own)
            shutil.rmtree(old, ignore_errors=True)
        yield
    finally:
        os.close(lock)


def due(folder: Path, evening: date, night: Night, *, again: bool) -> Part | None:
    """What a camera's folder lacks of a night. With `again`, also what it has, if that is whole.

    A page is never made again from fewer frames than it shows. If a night has both lost frames and
    gained some, the later ones get a further page.
    """
    numbers, times = np.asarray(night.numbers), np.asarray(night.times_ns)
    count, own, after_ns = 1, folder / str(evening), -math.inf
    while report := Report.load(own):
        later = times > (report.last_ns or 0)
        count += 1
        following = folder / f"{evening}_{count}"
        if (~later).sum() >= report.frames and not following.exists():
            grown = len(numbers) > report.frames
            return Part(own, numbers.tolist(), after_ns) if grown or again else None
        numbers, times = numbers[later], times[later]
        own, after_ns = following, report.last_ns or 0
    return Part(own, numbers.tolist(), after_ns) if len(numbers) else None


@contextmanager
def drafted(folder: Path) -> Iterator[Path]:
    """Yields an empty folder, which takes this one's place if the block succeeds."""
    draft, old = folder.with_name(DRAFT), folder.with_name(f".{folder.name}{REPLACED}")
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir(parents=True)
    try:
        yield draft
        sync(draft)
        if folder.exists():
            folder.rename(old)
        draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    shutil.rmtree(old, ignore_errors=True)


def write_calendar(site: Path) -> int:
    """Of every night in the site, whether or not its frames remain. Returns their number."""
    folders = (folder for folder in site.glob("*/[0-9]*") if folder.is_dir())
    reports = {each.relative_to(site): report for each in folders if (report := Report.load(each))}
    page, index = calendar_page(reports), site / "index.html"
    if not index.exists() or index.read_text("ascii", "replace") != page:
        replace_text(index, page)
    return len({(report.camera, report.date) for report in reports.values()})
