"""Stacks the frames of a recording: all of them, or every so many."""

import math
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from sdcam.analysis.calibration import Stacked, binned, binned_shape, calibrated, finish
from sdcam.analysis.sky.combining import Combination, combine
from sdcam.analysis.sky.frames import Preparation
from sdcam.analysis.sky.rejection import LEAST_FRAMES
from sdcam.analysis.sky.solving import Solution, UnsolvedError, solve_image
from sdcam.analysis.sky.tracking import CLOUDED, UNMATCHED, Track
from sdcam.analysis.stack import ALIGNMENTS, DecodedStack, MeanStack, Series
from sdcam.batch import folding
from sdcam.batch.aligning import clear_frames, follow, motion_table, notice_drift, working_on_sky
from sdcam.batch.masters import Masters
from sdcam.codec.decode import METHODS, decodes_to_values
from sdcam.codec.frame import Frame
from sdcam.common import values
from sdcam.common.notes import warn
from sdcam.common.options import convert
from sdcam.errors import InputError
from sdcam.export import Look, Picture, write_picture
from sdcam.recording.jobs import Frames
from sdcam.recording.table import Columns

FITS_SUFFIXES = (".fits", ".fit", ".fts")
_NO_BOUND = "which samples are taken, and from where, depends on the recorded values"
_STILL_PIXELS = 1


@dataclass(frozen=True, kw_only=True)
class Recipe(Masters):
    align: str | None = None
    reference: int | None = None
    mask: Path | None = None
    clear: bool = False
    reject: bool = False
    binning: int = 1
    maximum: bool = False
    method: str | None = None
    """Without one, a mean is of the plain values, and a maximum uses "fast"."""

    def __post_init__(self) -> None:
        super().__post_init__()
        convert(
            self, align=ALIGNMENTS, reference=values.integer, binning=values.count, method=METHODS
        )
        if self.reference is not None and not self.align:
            raise InputError("`reference` needs `align`")
        convert(self, mask=values.path)
        if self.mask and not (self.align == "stars" or self.clear):
            raise InputError("`mask` shows where the stars are, so it needs `align` or `clear`")
        if self.reject and self.maximum:
            raise InputError("`maximum` keeps the very things that `reject` leaves out; choose one")


@dataclass(frozen=True, eq=False, kw_only=True)
class Stack(Stacked):
    count: int
    """The frames in it."""
    exposures: int
    """More than `count` if frames were co-added."""
    dtype: str
    """The frames' own samples."""
    runs: int = 0
    """The unbroken temporal runs in a plain mean."""
    spatial: bool = False
    """Whether the errors of a plain mean's frames cancel over an area, not over time."""
    rejected: float | None = None
    """The share of the samples, if outliers were looked for."""
    motion: Columns = field(repr=False)
    method: str = "values"
    """The decoder that smoothed the frames, if one did."""
    binning: int = 1
    in_place: bool = False
    """The sky lies as in the frame whose header `metadata.original` holds."""

    @property
    def bound(self) -> float:
        """The most that a pixel differs from the same work on unquantized frames; or infinity."""
        return math.inf if self.withheld else max(self.bounds)

    def table(self) -> Columns:
        """Where each frame lay, and whether it was used. Empty unless they were aligned."""
        return dict(self.motion)

    def solve(self) -> Solution:
        """Its place on the sky, with an astropy `wcs`. Raises Error if solve-field cannot tell."""
        return solve_image(self.image, self.cfa)

    def picture(self) -> Picture:
        picture = Picture(self.image, self.cfa, self.metadata, self.dtype, self.exposures)
        return replace(picture, method=self.method, binning=self.binning, in_place=self.in_place)

    def save(
        self, path: str | os.PathLike[str], look: str = "normal", *, overwrite: bool = False
    ) -> None:
        """The extension picks the format, as for the command. FITS gets a WCS if it is solved."""
        picture = self.picture()
        if Path(path).suffix.lower() in FITS_SUFFIXES:
            with suppress(UnsolvedError):
                picture = replace(picture, wcs=self.solve().header())
        write_picture(Path(path), picture, look=Look(look), overwrite=overwrite)


class Stacker:
    """Loads the masters at once, and finds how the frames move. Each stack has `every` frames."""

    def __init__(self, frames: Frames, recipe: Recipe, every: int | None = None) -> None:
        frames.require_one_size()
        if recipe.clear:
            frames = clear_frames(frames, recipe.mask)
        self.frames, self.recipe, self.every = frames, recipe, every or len(frames)
        self.shape = binned_shape(
            frames.shape, None if recipe.align else frames.cfa, recipe.binning
        )
        self.method = recipe.method or ("fast" if recipe.maximum else None)
        self.preparation: Preparation | None = None
        """Only for frames that are moved or compared, which are calibrated one by one."""
        self.track: Track | None = None
        singly = recipe.align or recipe.reject
        self.dark, self.flat = masters = recipe.load(frames, 1 if singly else recipe.binning)
        if singly:
            with working_on_sky(frames, len(frames)):
                self.preparation, self.track = follow(
                    frames, masters, recipe.align, recipe.reference, self.method, recipe.mask
                )
        self.motion = motion_table(self.track, frames.shape) if self.track else {}
        self._is_still, self._reference = False, None
        if self.track:
            self.track.warn("were left out")
            self._reference = next(frames.read([self.track.reference]))[1].metadata
        elif not recipe.maximum:
            moving = notice_drift(frames, frames.numbers[: self.every])
            self._is_still = self.every >= len(frames) and (not moving or moving[0] < _STILL_PIXELS)
            if moving and moving[0] > recipe.binning:
                warn(
                    f"the field moves by {moving[0]:.0f} pixels, which smears this stack; "
                    f"add `align={moving[1]!r}`"
                )

    def stacks(self, numbers: Sequence[int]) -> Generator[tuple[int, Stack], None, None]:
        """Of all the frames, or those of some whole stacks. Each comes with its first number."""
        if self.recipe.clear:
            numbers = sorted(set(numbers) & set(self.frames.numbers))
        if self.preparation:
            yield from self._combined(self.preparation, numbers)
        else:
            yield from self._plain(numbers)

    def _plain(self, numbers: Sequence[int]) -> Iterator[tuple[int, Stack]]:
        frames, recipe, method = self.frames, self.recipe, self.method
        done, slow = len(frames) - len(numbers), method not in (None, "fast")
        with frames.working(len(frames), done=done, slow=slow) as workers:
            start: Callable[[Frame], MeanStack | DecodedStack] = MeanStack
            samples_a_job = folding.SAMPLES_A_JOB
            if method:
                start = partial(
                    DecodedStack, maximum=recipe.maximum, method=method, threads=workers.threads
                )
                samples_a_job = 4 * folding.DECODED_A_JOB[method]
            firsts = numbers[:: self.every]
            for first, sums in folding.fold(frames, numbers, firsts, start, samples_a_job):
                image = calibrated(finish(sums, recipe.binning), self.dark, self.flat)
                stack = self._stack(image, sums)
                if isinstance(sums, MeanStack):
                    stack = replace(stack, runs=sums.ledger.runs, spatial=sums.ledger.spatial)
                yield first, stack

    def _combined(
        self, preparation: Preparation, numbers: Sequence[int]
    ) -> Iterator[tuple[int, Stack]]:
        frames, recipe, found = self.frames, self.recipe, self.track
        starts = range(0, len(numbers), self.every)
        groups = ((numbers[at], numbers[at : at + self.every]) for at in starts)
        read = len(frames) - len(numbers)
        if found:
            read += sum(len(found.having(state, numbers)) for state in (UNMATCHED, CLOUDED))
        with working_on_sky(frames, len(numbers) * (2 if recipe.reject else 1)):
            for first, combination in combine(
                frames, groups, preparation, found, reject=recipe.reject, maximum=recipe.maximum
            ):
                read += combination.series.count
                stack = self._stack(self._finished(preparation, combination), combination.series)
                yield first, replace(stack, rejected=combination.rejected)
        frames.account(read)

    def _finished(self, preparation: Preparation, combination: Combination) -> Stacked:
        conditions, correction = combination.series.conditions, preparation.correction
        metadata, cfa = correction.metadata(conditions.metadata), combination.series.cfa
        if self.track and cfa:
            blacks = metadata.black_levels and (sum(metadata.black_levels) / 4,) * 4
            metadata, cfa = replace(metadata, black_levels=blacks, linear=True), None
        warnings = [f"{change} inside the stack" for change in conditions.changes()]
        warnings += correction.warnings(conditions.metadata, float(combination.image.mean()))
        if self.recipe.reject and combination.rejected is None:
            warnings.append(f"`reject` can take only hot pixels from under {LEAST_FRAMES} frames")
        return Stacked(
            image=binned(combination.image, cfa, self.recipe.binning),
            cfa=cfa,
            metadata=metadata,
            bounds=(math.inf,),
            withheld=_NO_BOUND,
            warnings=tuple(warnings),
        )

    def _stack(self, image: Stacked, series: Series) -> Stack:
        count, exposures, dtype = series.count, series.weight, series.dtype
        if self._reference:
            metadata = replace(image.metadata, original=self._reference.original)
            image = replace(image, metadata=metadata)
        binning, is_smoothed = self.recipe.binning, not decodes_to_values(self.frames.first)
        in_place = bool(self._reference) or self._is_still or count == 1
        return Stack(
            **vars(image),
            count=count,
            exposures=exposures,
            dtype=dtype,
            motion=self.motion,
            method=self.method if self.method and is_smoothed else "values",
            binning=binning,
            # Binning a mosaic moves each colour differently.
            in_place=in_place and not (image.cfa and binning > 1),
        )
