"""What is worth saying about stacks."""

import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from sdcam.analysis.bound import rounded_up
from sdcam.analysis.sky.solving import UnsolvedError
from sdcam.batch.stacking import FITS_SUFFIXES, Stack, Stacker
from sdcam.common.notes import warn
from sdcam.common.text import counted
from sdcam.export import Picture

_MOST_WARNINGS = 5


class StackReport:
    """Takes note of a Stacker's stacks as it hands on their pictures."""

    def __init__(self, stacker: Stacker, suffix: str = "") -> None:
        """With the `suffix` of FITS, the pictures are placed on the sky if they can be."""
        self._stacker, recipe = stacker, stacker.recipe
        # Aligned stacks all lie alike, so one solution serves them.
        still = recipe.align or (stacker.every >= len(stacker.frames) and not recipe.maximum)
        self._to_solve = bool(still) and suffix in FITS_SUFFIXES
        self._wcs, self._sky_line = None, ""
        self.frames = self.stacks = self._unbounded = self._most_runs = 0
        self._bound, self.spatial = 0.0, False
        """Whether binning would tighten the bound."""
        self._withheld: str | None = None
        self._rejected: list[float] = []
        self._warned: set[str] = set()

    def pictures(self, numbers: Sequence[int]) -> Generator[tuple[int, Picture], None, None]:
        several = self._stacker.every < len(self._stacker.frames)
        with closing(self._stacker.stacks(numbers)) as stacks:
            for first, stack in stacks:
                self._add(stack)
                for warning in stack.warnings:
                    own = several and warning.endswith("the stack")
                    self._warn(f"{warning} from frame {first}" if own else warning)
                if self._to_solve:
                    self._solve(stack)
                yield first, replace(stack.picture(), wcs=self._wcs)

    def lines(self) -> Iterator[str]:
        yield from self._combining_lines()
        if self._sky_line:
            yield self._sky_line
        if self._unbounded:
            some = f" for {self._unbounded:,} of them" if self._unbounded < self.stacks else ""
            yield f"No guaranteed error bound{some}: {self._withheld}."
        if self._unbounded < self.stacks:
            yield (
                f"Guaranteed error bound{' for the others' if self._unbounded else ''}: every "
                f"pixel is within {rounded_up(self._bound)} of the full-depth stack, in input "
                "units."
            )
        if self._most_runs > 1:
            yield f"A stack spans {self._most_runs:,} temporal runs; each break adds to the bound."

    def _solve(self, stack: Stack) -> None:
        self._to_solve = False
        try:
            solution = stack.solve()
            self._wcs, self._sky_line = solution.header(), str(solution)
        except UnsolvedError as error:
            if self._stacker.recipe.align == "stars":
                self._sky_line = f"Its place on the sky was not found, since {error}."

    def _add(self, stack: Stack) -> None:
        self.frames += stack.count
        self.stacks += 1
        if stack.rejected is not None:
            self._rejected.append(stack.rejected)
        if stack.withheld:
            self._withheld = stack.withheld
            self._unbounded += 1
        else:
            self._bound = max(self._bound, stack.bound)
            self._most_runs = max(self._most_runs, stack.runs)
            self.spatial |= stack.spatial

    def _warn(self, warning: str) -> None:
        if warning not in self._warned and len(self._warned) <= _MOST_WARNINGS:
            self._warned.add(warning)
            too_many = len(self._warned) > _MOST_WARNINGS
            warn("there are more warnings like these" if too_many else warning)

    def _combining_lines(self) -> Iterator[str]:
        if found := self._stacker.track:
            motion, width = self._stacker.motion, found.typical("width")
            shift = np.hypot(motion["shift_x"], motion["shift_y"])[motion["used"]].max()
            angle = np.abs(motion["angle"][motion["used"]]).max()
            stars = f" Stars are {width:.1f} pixels wide." if math.isfinite(width) else ""
            yield (
                f"Aligned on frame {found.reference}: the field moves up to {shift:.1f} pixels and "
                f"turns up to {angle:.2f}°.{stars}"
            )
            if (lens := found.lens).focal:
                yield (
                    f"The lens's middle is at {lens.middle.real:.2f},{lens.middle.imag:.2f}, its "
                    f"focal length is {lens.focal:.2f} pixels, and its distortion is "
                    f"{' '.join(f'{term:.5f}' for term in lens.terms)}."
                )
            if found.sky:
                share = found.sky.cells.mean()
                yield f"The sky fills {share:.0%} of the frame, and the rest is stacked as it lies."
        if preparation := self._stacker.preparation:
            hot = sum(len(rows) for rows, _ in preparation.hot_pixels or [])
            line = f"Filled in {counted(hot, 'hot or dead pixel')}"
            if self._rejected:
                line += f", and rejected {np.mean(self._rejected):.2%} of the samples"
            yield f"{line}."
