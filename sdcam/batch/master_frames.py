"""Averages the frames of a dark or a flat: those that belong, turned to lie as the lights do."""

import math
import os
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.analysis import headers
from sdcam.analysis.calibration import Stacked, binned, binned_shape, finish
from sdcam.analysis.conditions import Conditions
from sdcam.analysis.headers import BIAS, DARK, DARK_FLAT, FLAT, LIGHT
from sdcam.analysis.screening import Outline, outline, unlike_the_rest
from sdcam.analysis.stack import MeanStack
from sdcam.batch.folding import SAMPLES_A_JOB, fold
from sdcam.batch.selection import metadata_of
from sdcam.codec import cards
from sdcam.codec.frame import plane_slices
from sdcam.codec.metadata import Metadata
from sdcam.codec.raw import RawBuffer
from sdcam.common.kept import as_stored, upright
from sdcam.common.notes import note, warn
from sdcam.common.text import counted, shape_text
from sdcam.errors import InputError
from sdcam.recording import Recording
from sdcam.recording.folder import SUFFIX, recording_files
from sdcam.recording.jobs import Frames
from sdcam.sources.files import FileSource, RawLayout
from sdcam.sources.formats.dump import UndescribedDumpError

Master = str | os.PathLike[str] | Recording | Stacked | NDArray[Any]

# For each use, the types of frame that serve, best first. None is a frame that states no type.
_SERVING = {
    DARK: (DARK, None, DARK_FLAT, BIAS, LIGHT),
    FLAT: (FLAT, None, LIGHT),
    DARK_FLAT: (DARK_FLAT, BIAS, DARK, None, LIGHT),
}
_NAMES = {DARK: "the dark", FLAT: "the flat", DARK_FLAT: "the flat's dark"}
# A longer recording is screened in this many parts.
_MOST_PARTS = 64
_MOST_NAMED = 5
_SCALE = re.compile(r"counts = value / ([\d.]+(?:e[-+]\d+)?) - ([\d.]+(?:e[-+]\d+)?)")


def mean_of(
    given: Master, use: str, light: Frames, binning: int, subject: Metadata
) -> tuple[str, Stacked]:
    """With its name for messages. `use` is DARK, FLAT or DARK_FLAT.

    `subject` is what it will correct: the lights or, for DARK_FLAT, the flat.
    """
    named = isinstance(given, str | os.PathLike)
    mean = _Mean(f"{_NAMES[use]} {given}" if named else _NAMES[use], use, light, binning, subject)
    if isinstance(given, Recording):
        master = mean.of_recording(given)
    elif not isinstance(given, str | os.PathLike):
        master = mean.of_image(given)
    elif recording_files(path) if (path := Path(given)).is_dir() else path.suffix.lower() == SUFFIX:
        master = mean.of_recording(Recording(path))
    else:
        master = mean.of_files(path)
    return mean.name, master


@dataclass(frozen=True)
class _File:
    """One frame of a file. It has no outline unless it has the lights' shape and mosaic."""

    name: str
    shape: tuple[int, ...]
    cfa: str | None
    metadata: Metadata
    outline: Outline | None


@dataclass(frozen=True)
class _Mean:
    name: str
    use: str
    light: Frames
    binning: int
    subject: Metadata

    def of_image(self, given: Stacked | NDArray[Any]) -> Stacked:
        """A stack keeps its bound, and an array is taken as exact."""
        if not isinstance(given, Stacked):
            image = np.asarray(given)
            if image.ndim < 2 or image.dtype.kind not in "uif" or not np.isfinite(image).all():
                raise InputError(
                    f"{self.name} must be a path, a recording, a stack or a finite image"
                )
            given = self._exact(image, Metadata())
        self._belonging({0: given.metadata})
        return self._placed(given)

    def of_recording(self, recording: Recording) -> Stacked:
        frames = Frames(recording, self.light.resources).of_one_kind()
        known = dict(metadata_of(frames))
        if len(belonging := self._belonging(known)) < len(known):
            frames = frames.only(belonging)
        frames.require_one_size()
        if turn := self._turn(frames.first.metadata):
            self._tell_of_turn()
        else:
            self._check_kind(frames.shape, frames.cfa, [self.light.shape])
        size = math.ceil(len(frames) / _MOST_PARTS)
        sums, outlines = _summed(frames, size)
        labels = [
            f"frame {first}" + (f" and {size - 1} more" if size > 1 else "") for first in outlines
        ]
        if odd := {list(outlines)[at] for at in self._unlike(list(outlines.values()), labels)}:
            numbers = frames.numbers
            rest = [
                number for at, number in enumerate(numbers) if numbers[at - at % size] not in odd
            ]
            sums, _ = _summed(frames.only(rest), len(rest))
        master = self._placed(finish(sums)) if turn else finish(sums, self.binning)
        self._tell_of_changes(sums.conditions)
        return master

    def of_files(self, path: Path) -> Stacked:
        """They may have been binned already. They are taken as exact."""
        total, found = self._read(path, None)
        places = self._belonging(dict(enumerate(one.metadata for one in found)))
        for one in (found[at] for at in places if found[at].outline is None):
            self._check_kind(one.shape, one.cfa, [])
        outlines = [shown for at in places if (shown := found[at].outline)]
        odd = self._unlike(outlines, [found[at].name for at in places])
        places = [at for index, at in enumerate(places) if index not in odd]
        if len(places) < len(found):
            total, _ = self._read(path, set(places))
        if not np.isfinite(total).all():
            raise InputError(f"{self.name} holds NaN or infinite values; replace them first")
        if any(self._turn(found[at].metadata) for at in places):
            self._tell_of_turn()
        conditions = Conditions(found[places[0]].metadata)
        for at in places[1:]:
            conditions.add(found[at].metadata)
        self._tell_of_changes(conditions)
        return self._exact(total / len(places), conditions.metadata)

    def _read(self, path: Path, wanted: Collection[int] | None) -> tuple[NDArray[Any], list[_File]]:
        """The sum of the frames in those places, or of all."""
        light, found = self.light, list[_File]()
        total = np.zeros(small := binned_shape(light.shape, light.cfa, self.binning))
        with closing(self._source(path)) as source:
            for at, shot in enumerate(source):
                assert not isinstance(shot.image, RawBuffer)
                if wanted is not None and at not in wanted:
                    continue
                image, cfa, shown = (
                    self._turned(shot.image, shot.metadata),
                    shot.cfa or light.cfa,
                    None,
                )
                gain, pedestal = _stated_scale(source.current)
                if image.shape in (light.shape, small) and cfa == light.cfa:
                    size = 1 if image.shape == small else self.binning
                    total += (part := binned(image, cfa, size) / gain - pedestal)
                    shown = outline(np.nan_to_num(part, posinf=0, neginf=0))
                metadata = unscaled(shot.metadata, gain, pedestal)
                found.append(
                    _File((source.current or path).name, image.shape, cfa, metadata, shown)
                )
        return total, found

    def _source(self, path: Path) -> FileSource:
        try:
            return FileSource([path], RawLayout(fill=math.nan, sort="name"))
        except UndescribedDumpError:
            # The usual advice names flags that `stack` does not have.
            raise InputError(
                f"{self.name} has no header that sdcam can read; if it is a dump, make a recording "
                "of it with 'sdcam encode --bits 8 --size WxH --format NAME', and give that"
            ) from None

    def _belonging(self, frames: Mapping[int, Metadata]) -> list[int]:
        """Those of the best type and, if only some have it, of the right filter or exposure."""
        roles = {at: headers.role(metadata) for at, metadata in frames.items()}
        serving = [role for role in _SERVING[self.use] if role in roles.values()]
        if not serving:
            held = headers.roles_text(Counter(map(str, roles.values())))
            raise InputError(
                f"{self.name} is {held}, as its IMAGETYP or a like card says; give the right "
                "frames, or correct that card"
            )
        if serving[0] == LIGHT:
            warn(
                f"the header of {self.name} says that it is a light; check that it is the right one"
            )
        chosen = [at for at, role in roles.items() if role == serving[0]]
        setting = "filter" if self.use == FLAT else "exposure"
        fitting = [
            at
            for at in chosen
            if setting not in headers.differences(frames[at], self.subject, flat=self.use == FLAT)
        ]
        if len(chosen := fitting or chosen) < len(frames):
            note(
                f"{self.name}: taking the {len(chosen):,} of its {len(frames):,} frames that belong"
            )
        return chosen

    def _unlike(self, outlines: Sequence[Outline], labels: Sequence[str]) -> list[int]:
        odd, spread = unlike_the_rest(outlines, flat=self.use == FLAT)
        if odd:
            named = ", ".join(labels[at] for at in odd[:_MOST_NAMED])
            warn(
                f"in {self.name}, left out what is unlike the rest, as from a light leak: {named}"
                + (f" and {counted(len(odd) - _MOST_NAMED, 'other')}" if odd[_MOST_NAMED:] else "")
            )
        if spread:
            warn(
                f"the frames of {self.name} are unlike one another, by about {spread:.3g} in "
                "places; check them for stray light"
            )
        return odd

    def _turn(self, master: Metadata) -> tuple[int, int] | None:
        """The orientations that it and the lights were given on reading, if it must be turned.

        A camera that is put down for its darks notes another orientation, though its pixels stay.
        Files of another kind, or ones that both state their rows' order, were made upright.
        """
        light = self.light.first.metadata
        its, own = (one.original.get("orientation", 1) for one in (master, light))
        if its == own or master.original.get("kind") != light.original.get("kind"):
            return None
        return None if all(cards.value(one, "ROWORDER") for one in (master, light)) else (its, own)

    def _turned(self, image: NDArray[Any], master: Metadata) -> NDArray[Any]:
        turn = self._turn(master)
        return upright(as_stored(image, turn[0]), turn[1]) if turn else image

    def _placed(self, master: Stacked) -> Stacked:
        image = self._turned(master.image, master.metadata)
        self._check_kind(image.shape, master.cfa, [self.light.shape])
        # A turn may move each of a mosaic's planes to another's place.
        bounds = (max(master.bounds),) * len(master.bounds)
        return replace(master, image=binned(image, master.cfa, self.binning), bounds=bounds)

    def _exact(self, image: NDArray[Any], metadata: Metadata) -> Stacked:
        bounds = (0.0,) * len(plane_slices(self.light.shape, self.light.cfa))
        return Stacked(image=image, cfa=self.light.cfa, metadata=metadata, bounds=bounds)

    def _tell_of_turn(self) -> None:
        warn(f"{self.name} states another orientation than the frames, and was turned to match")

    def _tell_of_changes(self, conditions: Conditions) -> None:
        for change in conditions.changes():
            # Twilight flats need ever longer exposures.
            if not (self.use == FLAT and change.startswith("exposure")):
                warn(f"in {self.name}, {change} inside the stack")

    def _check_kind(
        self, shape: tuple[int, ...], cfa: str | None, shapes: list[tuple[int, ...]]
    ) -> None:
        if shape not in shapes or cfa != self.light.cfa:
            raise InputError(
                f"{self.name} is {shape_text(shape, cfa if len(shape) == 2 else None)}, but the "
                f"frames are {shape_text(self.light.shape, self.light.cfa)}; give a recording in "
                "the same mode, or its stack as .fits, .npy or .dng"
            )


def _summed(frames: Frames, size: int) -> tuple[MeanStack, dict[int, Outline]]:
    """And the outline of each part of so many frames, by its first number."""
    whole, outlines = None, {}
    samples_a_job = min(size * frames.samples, SAMPLES_A_JOB)
    with frames.working(len(frames)):
        for first, sums in fold(
            frames, frames.numbers, frames.numbers[::size], MeanStack, samples_a_job
        ):
            outlines[first] = outline(sums.image())
            if whole:
                whole.extend(sums)
            whole = whole or sums
    assert whole
    return whole, outlines


def _stated_scale(path: Path | None) -> tuple[float, float]:
    """The gain and pedestal that one of our DNG files says its samples were given."""
    if path is None or path.suffix.lower() != ".dng":
        return 1, 0
    import tifffile

    with tifffile.TiffFile(path) as file:
        stated = _SCALE.fullmatch(file.pages.first.description)
    return (float(stated[1]), float(stated[2])) if stated else (1, 0)


def unscaled(metadata: Metadata, gain: float, pedestal: float) -> Metadata:
    blacks: Any = metadata.black_levels
    return replace(
        metadata,
        black_levels=blacks and tuple(black / gain - pedestal for black in blacks),
        white_level=metadata.white_level and metadata.white_level / gain - pedestal,
    )
