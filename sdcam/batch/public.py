"""The public functions on many frames. Each imports its work, to keep `import sdcam` quick."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.stack import MeanStack, checked_frames
from sdcam.codec.frame import Frame
from sdcam.common.notes import kept_warnings, warn
from sdcam.common.options import from_keywords
from sdcam.recording import Recording, create
from sdcam.recording.reader import rises

if TYPE_CHECKING:
    from sdcam.batch.events import Found
    from sdcam.batch.light_curve import LightCurve
    from sdcam.batch.stacking import Stack
    from sdcam.recording.jobs import Frames
    from sdcam.sources.base import Shot

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def stack(
    frames: Iterable[Frame], align: str | None = None, reject: bool = False
) -> NDArray[np.float64]:
    """The mean of frames' values in input units, in constant memory.

    align: "stars" or "image" moves each frame on to the first, and leaves out those that are
        clouded or do not match. A mosaic then comes out as RGB; otherwise it is kept.
    reject: leaves out satellites, cosmic rays and hot pixels.

    Logs a warning if exposure or gain changes among them. Raises Error if there are no frames, if
    their shapes or mosaics differ, or if they cannot be aligned. `make_stack` has more options, and
    gives the bound too.
    """
    if align is not None or reject:
        from sdcam.batch.stacking import Recipe

        recipe = Recipe(align=align, reject=reject)
        with ready(frames) as view:
            return _one_stack(view, recipe).image
    remaining = checked_frames(frames)
    mean = MeanStack(next(remaining))
    for frame in remaining:
        mean.add(frame)
    for change in mean.conditions.changes():
        warn(f"{change} inside the stack")
    return mean.image()


def make_stack(
    frames: Iterable[Frame],
    *,
    filter: str | None = None,
    image_type: str | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> "Stack":
    """What `sdcam stack` makes: its `image`, `bound`, `metadata`, `warnings` and `table()`.

    The options are `align`, `reference`, `reject`, `binning`, `maximum`, `method`, `dark`,
    `dark_scale`, `flat`, `flat_black` and `flat_dark`. A dark or flat is a path, a recording, a
    stack or an image. Of both deep frames and single ones, it takes the deep. `filter` and
    `image_type` choose frames by their headers.
    """
    from sdcam.batch.selection import alike
    from sdcam.batch.stacking import Recipe

    recipe = Recipe(**options)
    with kept_warnings() as warnings, ready(frames, threads, scheduler) as view:
        made = _one_stack(alike(view.of_one_kind(), filter, image_type), recipe)
    return replace(made, warnings=tuple(warnings))


def light_curve(
    frames: Iterable[Frame],
    stars: Sequence[Sequence[float]] | None = None,
    radius: float | None = None,
    *,
    filter: str | None = None,
    image_type: str | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> "LightCurve":
    """What `sdcam photometry` measures. Its `table()` has the CSV's columns.

    stars: each one's (x, y) in the reference frame: the target, then any comparisons.
    target: its (ra, dec) instead, which adds `bjd_tdb`, and `airmass` from a `location` of
        (latitude, longitude) or from the headers. `exotic_table()` is then for fitting a transit.

    The options are `comparisons`, `reference`, `egain`, `ring`, `every`, and darks, flats and
    the choice of frames as for `make_stack`. For fixed rectangles, give `apertures` of (x, y,
    width, height) instead of stars, with a `ring` or a `background`.
    """
    from sdcam.batch.light_curve import CurveRecipe, rectangle_curve
    from sdcam.batch.selection import alike
    from sdcam.batch.star_curve import star_curve

    recipe = CurveRecipe(stars=stars, radius=radius, **options)
    with kept_warnings() as warnings, ready(frames, threads, scheduler) as view:
        chosen = alike(view.of_one_kind(), filter, image_type)
        curve = (star_curve if recipe.follows_stars else rectangle_curve)(chosen, recipe)
    return replace(curve, warnings=tuple(warnings))


def find_events(
    frames: Iterable[Frame],
    *,
    positions: bool = False,
    threads: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> "list[Found]":
    """What `sdcam events` lists. Each event has the CSV's columns as attributes.

    positions: gives each event its `positions`, a table of its centroid, time and flux by frame.

    The options are `sensitivity`, from 1 to 9, and the path of a `mask`. Of both deep frames and
    single ones, it searches the single.
    """
    from sdcam.batch.events import search, warn_of_lost
    from sdcam.detect.settings import Detection
    from sdcam.recording.lost_events import lost_among

    detection = from_keywords(Detection, options)
    with ready(frames, threads, scheduler) as view:
        warn_of_lost(lost_among(view))
        return search(view.of_one_kind("single"), detection, positions=positions)


def read_files(paths: Paths, **options: Any) -> "Iterator[Shot]":
    """Each frame in the files or folders that `sdcam encode` takes: `image`, `cfa` and `metadata`.

    The options are that command's flags for input, such as `size`, `format` and `black_level`.
    """
    from sdcam.batch.encoding import read_arrays

    listed = [paths] if isinstance(paths, str | os.PathLike) else paths
    return read_arrays(list(map(Path, listed)), options)


@contextmanager
def ready(
    frames: Iterable[Frame], threads: int | None = None, scheduler: str | None = None
) -> "Iterator[Frames]":
    """Any frames but a recording's own, in its order, wait in a temporary recording."""
    from sdcam.recording.jobs import Frames, Resources

    resources = Resources(threads, scheduler)
    if isinstance(frames, Recording) and rises(frames.numbers):
        yield Frames(frames, resources)
        return
    with TemporaryDirectory(prefix="sdcam-") as folder:
        with create(path := Path(folder, "frames.sdc")) as writer:
            for frame in checked_frames(frames):
                writer.write(_with_whole_times(frame))
        yield Frames(Recording(path), resources)


def _with_whole_times(frame: Frame) -> Frame:
    """A caller who stores no frames may have given these as floats, which a recording refuses."""
    names = ("sequence", "timestamp_ns", "sensor_timestamp_ns")
    times = {name: getattr(frame.metadata, name) for name in names}
    whole: dict[str, Any] = {name: round(time) for name, time in times.items() if time is not None}
    return replace(frame, metadata=replace(frame.metadata, **whole))


def _one_stack(frames: "Frames", recipe: Any) -> "Stack":
    from sdcam.batch.stacking import Stacker

    ((_, made),) = Stacker(frames, recipe).stacks(frames.numbers)
    for warning in made.warnings:
        warn(warning)
    return made
