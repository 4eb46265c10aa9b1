"""Keeps a stack free of steps where the frames that cover it change.

The sky's glow changes through a night. So each frame is brought to one frame's level before it is
added, and the mean of what was taken is given back to every pixel.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from sdcam.analysis.sky.horizon import Flags, Sky
from sdcam.analysis.sky.pixels import Image, as_image, enlarged, shrunk
from sdcam.analysis.sky.resampling import Mask

_CELL = 8
_MOST_BELOW = 8
"""How far below the level an offset may take a sample, in deviations of its noise."""
_MOST_CHANGE = 6
"""Times the usual change in that fade."""
_FADE = 0.06
"""The share of the frame's height over which the moved sky's glow fades into the skyline's."""


def level_of(plane: Image, coverage: Mask) -> Image:
    """A small copy, which is NaN where the frame does not reach."""
    small = shrunk(plane, _CELL)
    small[shrunk(coverage, _CELL) < 255] = np.nan  # type: ignore[arg-type]
    return small


@dataclass(frozen=True)
class Leveller:
    """For one plane. Without a `sky` the offset is one number, and with one it is a small image."""

    level: Image
    sky: Sky | None

    def take(self, plane: Image, coverage: Mask, unmoved: Image) -> Image | float:
        """Levels the plane in place, and returns what to give back."""
        differences = level_of(plane, coverage) - self.level
        if not self.sky:
            offset = _median(differences[np.isfinite(differences)])
            plane -= offset
            return offset
        # Behind a wide lens the glow of the moon, a town or a cloud differs from place to place.
        mask = self.sky.mask(plane.shape)
        clear = shrunk(mask, _CELL) == 255  # type: ignore[arg-type]
        taken = _smooth(differences, clear)
        at_skyline = _smooth(shrunk(unmoved, _CELL) - self.level, clear)
        from_ground = cv2.distanceTransform(clear.view(np.uint8), cv2.DIST_L2, 3)
        share = np.clip((from_ground - 1) / (_FADE * min(clear.shape)), 0, 1)
        offsets = enlarged(taken, plane.shape) * (mask > 0)
        # Beside the moon a smooth offset overshoots, which would leave black specks.
        noise = _median(np.abs(np.diff(plane[::_CELL]))[mask[::_CELL, 1:] > 0])
        darkest = (
            cv2.erode(_smooth(self.level, clear), np.ones((3, 3), np.uint8)) - _MOST_BELOW * noise
        )
        plane -= np.minimum(
            offsets, np.maximum(plane - enlarged(as_image(darkest), plane.shape), 0)
        )
        # That suits a gentle glow. A low moon would show a second time, where it really stood.
        change = at_skyline - taken
        most = _MOST_CHANGE * _median(np.abs(change[clear & (share < 1)]))
        return as_image(taken + (1 - share) * np.minimum(change, most))

    def give_back(self, plane: Image, offset: Image | float) -> None:
        if self.sky:
            plane += enlarged(as_image(offset), plane.shape) * (self.sky.mask(plane.shape) > 0)
        else:
            plane += offset


def _median(values: Image) -> float:
    return float(np.median(values)) if values.size else 0.0


def _smooth(cells: Image, valid: Flags) -> Image:
    """Without stars or trails, and carried on into the cells that are not known."""
    known = valid & np.isfinite(cells)
    filled = _filled(as_image(np.where(known, cells, 0)), as_image(known))
    return as_image(cv2.medianBlur(filled, 5))


def _filled(weighted: Image, weights: Image) -> Image:
    """Where the weights fall short of 1, an ever coarser copy makes up the rest."""
    if max(weights.shape) <= 1:
        return as_image(weighted / np.maximum(weights, 1e-20))
    coarse, cover = (as_image(cv2.pyrDown(part)) for part in (weighted, weights))
    boost = 1 / np.maximum(cover, 0.25)
    rest = enlarged(_filled(as_image(coarse * boost), as_image(cover * boost)), weights.shape)
    return as_image(weighted + (1 - weights) * rest)
