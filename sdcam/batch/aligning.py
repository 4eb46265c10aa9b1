"""Stacks of a recording that are aligned, or cleared of outliers."""

import cmath
import csv
import logging
import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sdcam.analysis.calibration import Correction, Stacked, binned
from sdcam.analysis.sky.combining import Combination, combine
from sdcam.analysis.sky.frames import Preparation
from sdcam.analysis.sky.geometry import Lens, Transform
from sdcam.analysis.sky.rejection import LEAST_FRAMES
from sdcam.analysis.sky.tracking import CLOUDED, STATES, UNMATCHED, USED, Track, track
from sdcam.analysis.stack import Series
from sdcam.batch.passes import caution_of_scheme, checked_reference, task_frames
from sdcam.batch.task import Task
from sdcam.common.atomic import atomic_output
from sdcam.common.text import counted

log = logging.getLogger(__name__)

COLUMNS = (
    *("frame", "used", "state", "shift_x", "shift_y", "angle", "star_width"),
    *("stars", "residual", "brightness", "matrix"),
)
_NO_BOUND = "which samples are taken, and from where, depends on the recorded values"


class Combiner:
    """Finds the hot pixels at once and, with `align`, where each frame lies."""

    def __init__(
        self, task: Task, preparation: Preparation, align: str | None, reference: int | None
    ) -> None:
        self._task, self._rejected = task, list[float]()
        self.track: Track | None = None
        reference = checked_reference(task, reference)
        with task_frames(task, len(task.numbers)) as frames:
            self._preparation = preparation.with_hot_pixels(frames)
            if align:
                self.track = track(frames, self._preparation, align, reference)
                self.track.warn("were left out")
                caution_of_scheme(task)

    def stacks(
        self, groups: Sequence[Sequence[int]], *, reject: bool, maximum: bool, binning: int
    ) -> Generator[tuple[int, Series, Stacked], None, None]:
        """Each with its group's first number."""
        labelled = ((group[0], group) for group in groups)
        with task_frames(self._task, sum(map(len, groups)) * (1 + reject)) as frames:
            for first, stack in combine(
                frames, labelled, self._preparation, self.track, reject=reject, maximum=maximum
            ):
                yield first, stack.series, self._finished(stack, reject, binning)

    def _finished(self, stack: Combination, reject: bool, binning: int) -> Stacked:
        series, correction = stack.series, self._preparation.correction
        metadata, cfa = correction.metadata(series.conditions.metadata), series.cfa
        if self.track and cfa:
            blacks = metadata.black_levels and (sum(metadata.black_levels) / 4,) * 4
            metadata, cfa = replace(metadata, black_levels=blacks, linear=True), None
        warnings = [f"{change} inside the stack" for change in series.conditions.changes()]
        warnings += correction.warnings(series.conditions.metadata, float(stack.image.mean()))
        if stack.rejected is not None:
            self._rejected.append(stack.rejected)
        elif reject:
            warnings.append(f"--reject can take only hot pixels from under {LEAST_FRAMES} frames")
        return Stacked(
            image=binned(stack.image, cfa, binning),
            cfa=cfa,
            metadata=metadata,
            bounds=(math.inf,),
            withheld=_NO_BOUND,
            warnings=tuple(warnings),
        )

    def lines(self) -> Iterator[str]:
        if found := self.track:
            used = found.rows["transform"][found.rows["state"] == USED]
            motions = np.array(
                [_motion(transform, found.lens, self._task.shape) for transform in used]
            )
            shift, angle = np.abs(motions).max(axis=0)
            width = found.typical("width")
            yield (
                f"Aligned on frame {found.reference}: the field moves up to {shift:.1f} pixels and "
                f"turns up to {angle:.2f}°."
                + f" Stars are {width:.1f} pixels wide."
                * math.isfinite(width)
            )
            if found.lens.barrel:
                yield f"The lens has a barrel distortion of {found.lens.barrel:.4g} a square pixel."
        hot = sum(len(rows) for rows, _ in self._preparation.hot_pixels or [])
        line = f"Filled in {counted(hot, 'hot or dead pixel')}"
        if self._rejected:
            line += f", and rejected {np.mean(self._rejected):.2%} of the samples"
        yield f"{line}."

    def left_out(self, numbers: Sequence[int]) -> int:
        """How many of these frames could be read, but were of no use."""
        found = self.track
        return (
            sum(len(found.having(state, numbers)) for state in (UNMATCHED, CLOUDED)) if found else 0
        )

    def write_table(self, path: Path, overwrite: bool) -> None:
        assert self.track
        with (
            atomic_output(path, overwrite=overwrite) as partial,
            partial.open("w", newline="") as file,
        ):
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(COLUMNS)
            for number, row in zip(self.track.numbers, self.track.rows, strict=True):
                cells = [""] * (len(COLUMNS) - 3)
                if row["state"] > UNMATCHED:
                    shift, angle = _motion(row["transform"], self.track.lens, self._task.shape)
                    measures = [row[name] for name in ("width", "stars", "residual", "brightness")]
                    cells = [f"{shift.real:.4f}", f"{shift.imag:.4f}", f"{angle.real:.5f}"]
                    cells += [f"{value:.4g}" if value > 0 else "" for value in measures]
                    cells.append(" ".join(f"{entry:.10g}" for entry in row["transform"].flat))
                writer.writerow([number, int(row["state"] == USED), STATES[row["state"]], *cells])


def _motion(transform: Transform, lens: Lens, shape: tuple[int, ...]) -> tuple[complex, complex]:
    """How far the reference's middle has moved, and by how many degrees it has turned."""
    middle = complex(shape[1] - 1, shape[0] - 1) / 2
    there, right, below = lens.moved(transform, middle + np.array([0, 1, 1j]))
    return there - middle, math.degrees(cmath.phase(right - there - 1j * (below - there)))


def preparation_of(task: Task, masters: tuple[Stacked | None, Stacked | None]) -> Preparation:
    return Preparation(Correction(task.first_frame().metadata, *masters))
