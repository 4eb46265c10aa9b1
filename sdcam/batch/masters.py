"""Darks and flats, from a recording or from exported files."""

import math
import re
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sdcam.analysis.calibration import Stacked, binned, binned_shape, finish
from sdcam.analysis.stack import MeanStack, describe
from sdcam.batch.folding import SAMPLES_A_JOB, fold
from sdcam.batch.ranges import Ranges
from sdcam.batch.task import Task
from sdcam.codec.frame import plane_slices
from sdcam.codec.metadata import Metadata
from sdcam.codec.raw import RawBuffer
from sdcam.common.progress import progress
from sdcam.errors import InputError
from sdcam.recording.folder import SUFFIX, recording_files
from sdcam.sources.files import FileSource
from sdcam.sources.formats.dump import UndescribedDumpError

_SCALE = re.compile(r"counts = value / ([\d.]+(?:e[-+]\d+)?) - ([\d.]+(?:e[-+]\d+)?)")


def load_master(role: str, path: Path, light: Task, binning: int) -> Stacked:
    """The mean of the frames at this path, in the light's units and binned as its stack is.

    `role` is "dark" or "flat". Raises InputError if they cannot belong to the light's camera.
    """
    name = f"the {role} {path}"
    if recording_files(path) if path.is_dir() else path.suffix.lower() == SUFFIX:
        task = Task(path, Ranges(), light.resources)
        task.require_one_kind()
        _check_kind(name, task.shape, task.cfa, light, [light.shape])
        master = _stack_of(task, binning)
    else:
        master = _mean_of_files(name, path, light, binning)
    metadata = light.first_metadata()
    master = _in_units_of(master, metadata)
    if master.metadata.linear is False and (light.cfa or metadata.linear):
        _check_undeveloped(name, role, master, metadata)
    return replace(master, warnings=tuple(f"in {name}, {line}" for line in master.warnings))


def _stack_of(task: Task, binning: int) -> Stacked:
    count = len(task.numbers)
    with task.workers(count) as workers, progress(count) as advance:
        jobs = task.jobs(task.numbers, SAMPLES_A_JOB)
        stacks = [stack for _, stack in fold(jobs, [0], MeanStack, workers, advance)]
    task.account(sum(stack.count for stack in stacks))
    return finish(stacks[0], binning)


def _mean_of_files(name: str, path: Path, light: Task, binning: int) -> Stacked:
    """The files may have been binned already. They are taken as exact."""
    small = binned_shape(light.shape, light.cfa, binning)
    total, count = np.zeros(small), 0
    with closing(_source(name, path)) as source:
        for shot in source:
            assert not isinstance(shot.image, RawBuffer)
            _check_kind(name, shot.image.shape, shot.cfa or light.cfa, light, [light.shape, small])
            gain, pedestal = _stated_scale(source.current)
            size = 1 if shot.image.shape == small else binning
            total += binned(shot.image, light.cfa, size) / gain - pedestal
            count += 1
    if not np.isfinite(total).all():
        raise InputError(f"{name} holds NaN or infinite values; replace them first")
    bounds = (0.0,) * len(plane_slices(small, light.cfa))
    metadata = _unscaled(shot.metadata, gain, pedestal)
    return Stacked(image=total / count, cfa=light.cfa, metadata=metadata, bounds=bounds)


def _source(name: str, path: Path) -> FileSource:
    try:
        return FileSource([path])
    except UndescribedDumpError:
        # The usual advice names flags that `stack` does not have.
        raise InputError(
            f"{name} has no header that sdcam can read; if it is a dump, make a recording of it "
            "with 'sdcam encode --bits 8 --size WxH --format NAME', and give that"
        ) from None


def _check_kind(
    name: str, shape: tuple[int, ...], cfa: str | None, light: Task, shapes: list[tuple[int, ...]]
) -> None:
    if shape not in shapes or cfa != light.cfa:
        raise InputError(
            f"{name} is {describe(shape, cfa if len(shape) == 2 else None)}, but the frames are "
            f"{describe(light.shape, light.cfa)}; give a recording in the same mode, or its "
            "stack as .fits, .npy or .dng"
        )


def _in_units_of(master: Stacked, light: Metadata) -> Stacked:
    """The same sensor's samples may lie at either end of their 16 bits."""
    own = master.metadata.white_level
    if not (own and light.white_level and min(own, light.white_level) > 0):
        return master
    gain = 2.0 ** round(math.log2(own / light.white_level))
    return replace(
        master,
        image=master.image / gain,
        metadata=_unscaled(master.metadata, gain, 0),
        bounds=tuple(bound / gain for bound in master.bounds),
    )


def _stated_scale(path: Path | None) -> tuple[float, float]:
    """The gain and pedestal that one of our DNG files says its samples were given."""
    if path is None or path.suffix.lower() != ".dng":
        return 1, 0
    import tifffile

    with tifffile.TiffFile(path) as file:
        stated = _SCALE.fullmatch(file.pages.first.description)
    return (float(stated[1]), float(stated[2])) if stated else (1, 0)


def _unscaled(metadata: Metadata, gain: float, pedestal: float) -> Metadata:
    blacks: Any = metadata.black_levels
    return replace(
        metadata,
        black_levels=blacks and tuple(black / gain - pedestal for black in blacks),
        white_level=metadata.white_level and metadata.white_level / gain - pedestal,
    )


def _check_undeveloped(name: str, role: str, master: Stacked, light: Metadata) -> None:
    """PNG and TIFF do not say whether they hold counts, so their level has to tell."""
    black, white = min(light.black_levels or [0]), light.white_level or math.inf
    level = float(np.median(master.image))
    ceiling = (black + white) / 2 if role == "dark" else white
    if not black / 2 <= level <= ceiling or master.image.max() > white:
        raise InputError(
            f"{name} seems to be developed or rescaled, not in the sensor's counts; "
            "give its recording, or its stack as .fits, .npy or .dng"
        )
