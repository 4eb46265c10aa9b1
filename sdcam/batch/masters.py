"""Darks and flats, from a recording or from exported files."""

import math
import os
import re
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.calibration import Stacked, binned, binned_shape, finish
from sdcam.analysis.stack import MeanStack
from sdcam.batch.folding import fold
from sdcam.codec.frame import Frame, plane_slices
from sdcam.codec.metadata import Metadata
from sdcam.codec.raw import RawBuffer
from sdcam.common import values
from sdcam.common.notes import warn
from sdcam.common.options import convert
from sdcam.common.text import shape_text
from sdcam.errors import InputError
from sdcam.recording import Recording
from sdcam.recording.folder import SUFFIX, recording_files
from sdcam.recording.jobs import Frames
from sdcam.sources.files import FileSource, RawLayout
from sdcam.sources.formats.dump import UndescribedDumpError

# Levels below this are shares of something, not counts.
_MOST_SHARE = 2.0
_SCALE = re.compile(r"counts = value / ([\d.]+(?:e[-+]\d+)?) - ([\d.]+(?:e[-+]\d+)?)")


Master = str | os.PathLike[str] | Recording | Stacked | NDArray[Any]


@dataclass(frozen=True, kw_only=True)
class Masters:
    dark: Master | None = None
    dark_scale: float | None = None
    flat: Master | None = None
    flat_black: float | None = None

    def __post_init__(self) -> None:
        convert(self, dark_scale=values.positive, flat_black=values.number)
        for role, detail in (("dark", "dark_scale"), ("flat", "flat_black")):
            if getattr(self, detail) is not None and getattr(self, role) is None:
                raise InputError(f"`{detail}` needs `{role}`")

    def load(self, light: Frames, binning: int = 1) -> tuple[Stacked | None, Stacked | None]:
        """Each is a mean of frames, in the light's units and binned as its stack is.

        Raises InputError if one cannot belong to the light's camera.
        """
        dark = flat = None
        if self.dark is not None:
            name, mean = _mean("the dark", self.dark, light, binning)
            dark = _dark_in_counts(name, mean, light.first, self.dark_scale)
        if self.flat is not None:
            name, mean = _mean("the flat", self.flat, light, binning)
            flat = _flat_with_black(name, mean, light.first, self.flat_black)
        return dark, flat


def _mean(name: str, given: Master, light: Frames, binning: int) -> tuple[str, Stacked]:
    """With its name for messages."""
    if isinstance(given, str | os.PathLike):
        path, name = Path(given), f"{name} {given}"
        if recording_files(path) if path.is_dir() else path.suffix.lower() == SUFFIX:
            given = Recording(path)
        else:
            return name, _mean_of_files(name, path, light, binning)
    if not isinstance(given, Recording):
        return name, _of_image(name, given, light, binning)
    frames = Frames(given, light.resources).of_one_kind()
    frames.require_one_size()
    _check_kind(name, frames.shape, frames.cfa, light, [light.shape])
    with frames.working(len(frames)):
        ((_, sums),) = fold(frames, frames.numbers, [0], MeanStack)
    master = finish(sums, binning)
    for warning in master.warnings:
        warn(f"in {name}, {warning}")
    return name, master


def _of_image(name: str, given: Stacked | NDArray[Any], light: Frames, binning: int) -> Stacked:
    """A stack keeps its bound, and an array is taken as exact."""
    if not isinstance(given, Stacked):
        image = np.asarray(given)
        if image.ndim < 2 or image.dtype.kind not in "uif" or not np.isfinite(image).all():
            raise InputError(f"{name} must be a path, a recording, a stack or a finite image")
        exact = (0.0,) * len(plane_slices(light.shape, light.cfa))
        given = Stacked(image=image, cfa=light.cfa, metadata=Metadata(), bounds=exact)
    _check_kind(name, given.image.shape, given.cfa, light, [light.shape])
    return replace(given, image=binned(given.image, light.cfa, binning))


def _dark_in_counts(name: str, dark: Stacked, light: Frame, scale: float | None) -> Stacked:
    """Stacking programs save a master as a share of the 8 or 16 bits that they read."""
    if scale is not None:
        return _scaled(dark, scale)
    if _in_counts(light) and _is_fraction(dark):
        if dark.metadata.white_level != 1:
            raise InputError(
                f"{name} lies between 0 and 1, but the frames are in counts; give the count that "
                "its 1 stands for, such as `dark_scale=65535`, or `dark_scale=1` for counts"
            )
        dark = _scaled(dark, 255 if light.dtype == "uint8" else 65535)
        return replace(dark, metadata=replace(dark.metadata, white_level=None))
    return _in_units_of(name, "dark", dark, light)


def _flat_with_black(name: str, flat: Stacked, light: Frame, black: float | None) -> Stacked:
    """A flat's scale does not matter, but the frames' black level is only that of one in counts."""
    level = float(flat.image.mean())
    if black is None and (0.9 < level < 1.1 or (_in_counts(light) and 0 < level < _MOST_SHARE)):
        stated = max(flat.metadata.black_levels or [0])
        if 0 < stated < level:
            return flat
        black = 0.0
    if black is None:
        return _in_units_of(name, "flat", flat, light)
    return replace(flat, metadata=replace(flat.metadata, black_levels=(black, black, black, black)))


def _in_counts(light: Frame) -> bool:
    if np.dtype(light.dtype).kind != "f":
        return True
    return (light.metadata.white_level or np.abs(light.values()).mean()) > _MOST_SHARE


def _is_fraction(master: Stacked) -> bool:
    error = 0 if master.withheld else max(master.bounds)
    return bool(0 < master.image.max() <= 1.05 + error and (master.image % 1).any())


def _scaled(master: Stacked, factor: float) -> Stacked:
    return replace(
        master,
        image=master.image * factor,
        metadata=_unscaled(master.metadata, 1 / factor, 0),
        bounds=tuple(bound * factor for bound in master.bounds),
    )


def _mean_of_files(name: str, path: Path, light: Frames, binning: int) -> Stacked:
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
        return FileSource([path], RawLayout(fill=math.nan, sort="name"))
    except UndescribedDumpError:
        # The usual advice names flags that `stack` does not have.
        raise InputError(
            f"{name} has no header that sdcam can read; if it is a dump, make a recording of it "
            "with 'sdcam encode --bits 8 --size WxH --format NAME', and give that"
        ) from None


def _check_kind(
    name: str, shape: tuple[int, ...], cfa: str | None, light: Frames, shapes: list[tuple[int, ...]]
) -> None:
    if shape not in shapes or cfa != light.cfa:
        raise InputError(
            f"{name} is {shape_text(shape, cfa if len(shape) == 2 else None)}, but the frames "
            f"are {shape_text(light.shape, light.cfa)}; give a recording in the same mode, or "
            "its stack as .fits, .npy or .dng"
        )


def _in_units_of(name: str, role: str, master: Stacked, light: Frame) -> Stacked:
    """The same sensor's samples may lie at either end of their 16 bits."""
    own, white = master.metadata.white_level, light.metadata.white_level
    if own and white and min(own, white) > 0:
        master = _scaled(master, 2.0 ** round(math.log2(white / own)))
    if master.metadata.linear is False and (light.cfa or light.metadata.linear):
        _check_undeveloped(name, role, master, light.metadata)
    return master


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
