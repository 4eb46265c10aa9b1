"""Where a place in one frame lies in another, and how that is fitted to pairs of stars."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from sdcam.analysis.calibration import Floats
from sdcam.analysis.sky.stars import Points

Transform = Floats
"""A 3×3 matrix that takes (column, row, 1) in one frame to the same star in another."""
Model = Callable[[Points, Points, Floats], Transform]

LEAST_FOR_AFFINE, _LEAST_FOR_HOMOGRAPHY = 6, 12
_GOOD_FIT = 0.05
_STEPS, _LEAST_SLOPE = 1024, 0.1


@dataclass(frozen=True)
class Lens:
    """A pixel at r focal lengths from the middle looks r + ar³ + br⁵ + cr⁷ radians off the axis.

    A transform acts on the picture that a lens of the same focal length would give without
    distortion. A focal length of 0 stands for such a lens.
    """

    middle: complex = 0
    focal: float = 0.0
    """In pixels."""
    terms: tuple[float, ...] = (0.0, 0.0, 0.0)
    """a, b and c."""
    reach: float = math.inf
    """The r of the furthest stars that were fitted. Beyond it the angle grows steadily."""

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """Distances in pixels, and their angles."""
        steps = np.linspace(0, min(self.reach, math.pi), _STEPS)
        angles = steps * np.polyval([*self.terms[::-1], 1], steps**2)
        angles = np.r_[0, np.maximum(np.diff(angles), _LEAST_SLOPE * steps[1]).cumsum()]
        far = math.pi / _LEAST_SLOPE
        last = angles[-1] + far * (angles[-1] - angles[-2]) / steps[1]
        return self.focal * np.r_[steps, steps[-1] + far], np.r_[angles, last]

    def rays(self, places: Points) -> Floats:
        """Unit vectors along a new last axis: to the right, down and ahead."""
        away = places - self.middle
        distances = np.maximum(np.abs(away), 1e-9)
        angles = np.minimum(np.interp(distances, *self._table), math.pi)
        away = away * np.sin(angles) / distances
        return np.stack([away.real, away.imag, np.cos(angles)], axis=-1)

    def places(self, rays: Floats) -> Points:
        """The rays need not be of unit length."""
        away = rays[..., 0] + 1j * rays[..., 1]
        aside = np.maximum(np.abs(away), 1e-30)
        distances = np.interp(np.arctan2(aside, rays[..., 2]), *self._table[::-1])
        return np.asarray(self.middle + away * distances / aside)

    def transform(self, rotation: Floats) -> Transform:
        return np.asarray(self._camera @ rotation @ np.linalg.inv(self._camera))

    def moved(self, transform: Transform, places: Points) -> Points:
        if not self.focal:
            return moved(transform, places)
        rotation = np.linalg.inv(self._camera) @ transform @ self._camera
        # A transform may have been scaled by a negative number.
        return self.places(self.rays(places) @ rotation.T * np.sign(np.linalg.det(rotation)))

    @property
    def _camera(self) -> Floats:
        x, y = self.middle.real, self.middle.imag
        return np.array([[self.focal, 0, x], [0, self.focal, y], [0, 0, 1]])


PLAIN_LENS = Lens()


def moved(transform: Transform, places: Points) -> Points:
    x, y, scale = np.tensordot(transform, [places.real, places.imag, np.ones(places.shape)], 1)
    return np.asarray((x + 1j * y) / scale)


def similarity(turn: complex, shift: complex) -> Transform:
    """Of z to turn · z + shift."""
    rows = [[turn.real, -turn.imag, shift.real], [turn.imag, turn.real, shift.imag], [0, 0, 1]]
    return np.array(rows, np.float64)


def largest_move(transform: Transform, shape: tuple[int, ...]) -> float:
    """How far the furthest corner goes."""
    corners = np.array([0, shape[1], 1j * shape[0], shape[1] + 1j * shape[0]])
    return float(np.abs(moved(transform, corners) - corners).max())


def coordinates(places: Points) -> Floats:
    return np.ascontiguousarray(places).view(np.float64).reshape(-1, 2)


def fit(before: Points, after: Points, weights: Floats) -> Transform:
    """Shift and rotation, or a homography if the stars clearly call for one."""
    transform, misfit = _without_outliers(rigid, before, after, weights)
    if len(before) >= LEAST_FOR_AFFINE and misfit > _GOOD_FIT:
        model = _affine if len(before) < _LEAST_FOR_HOMOGRAPHY else _homography
        freer, less = _without_outliers(model, before, after, weights)
        if less < (0.75 - 3 / len(before)) * misfit:
            return freer
    # A turn that a few stars hardly show would throw the corners far out.
    middle = complex(weights @ before / weights.sum())
    lever = math.sqrt(weights @ np.abs(before - middle) ** 2)
    if abs(complex(*transform[:2, 0]) - 1) * lever < 2 * misfit:
        return similarity(1, complex(moved(transform, np.array([middle]))[0]) - middle)
    return transform


def consensus(before: Points, after: Points, tolerance: float) -> Transform | None:
    """A rough homography from pairs of which many may be false."""
    start, end = (coordinates(places) for places in (before, after))
    found, _ = cv2.findHomography(start, end, cv2.RANSAC, tolerance / 2, maxIters=200)
    return None if found is None else np.asarray(found, np.float64)


def _without_outliers(
    model: Model,
    before: Points,
    after: Points,
    weights: Floats,
) -> tuple[Transform, float]:
    """The transform, and the typical weighted distance that it leaves."""
    trust = np.ones(len(before))
    for _ in range(3):
        transform = model(before, after, weights * trust)
        errors = np.abs(moved(transform, before) - after) * np.sqrt(weights)
        misfit = float(np.median(errors))
        trust = 1 / (1 + (errors / (2.5 * misfit + 1e-3)) ** 4)
    return transform, misfit


def rigid(before: Points, after: Points, weights: Floats) -> Transform:
    start, end = (complex(weights @ places / weights.sum()) for places in (before, after))
    turn = complex(weights @ ((after - end) * (before - start).conj()))
    turn = turn / abs(turn) if len(before) > 1 and turn else 1
    return similarity(turn, end - turn * start)


def _affine(before: Points, after: Points, weights: Floats) -> Transform:
    return _homography(before, after, weights, unknowns=6)


def _homography(before: Points, after: Points, weights: Floats, unknowns: int = 8) -> Transform:
    """By weighted least squares, which OpenCV's does not offer."""
    size = float(np.abs(before - before.mean()).mean())
    into, out_of = (similarity(1 / size, -part.mean() / size) for part in (before, after))
    start, end = moved(into, before), moved(out_of, after)
    terms = np.array([start.real, start.imag, np.ones(len(start))])
    system = (np.concatenate([terms, 1j * terms, -end * terms[:2]]) * np.sqrt(weights)).T
    wanted = end * np.sqrt(weights)
    entries = np.r_[np.zeros(8), 1]
    entries[:unknowns] = np.linalg.lstsq(
        np.r_[system.real, system.imag][:, :unknowns], np.r_[wanted.real, wanted.imag], rcond=None
    )[0]
    transform = np.linalg.inv(out_of) @ entries.reshape(3, 3) @ into
    return np.asarray(transform / transform[2, 2])
