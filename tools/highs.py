"""The paper's programmes as plain linear programmes, solved by HiGHS.

The tests and the benchmark compare `sdcam.solve` with this, which shares no code with it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, sparse

from sdcam import Frame
from sdcam.codec.frame import plane_slices

Array = NDArray[np.float64]


def difference(length: int, order: int, circulant: bool = False) -> Any:
    """The paper's D, or its D₁, to the power `order`."""
    once = sparse.eye(length) - sparse.eye(length, k=-1)
    if circulant:
        once = once - sparse.eye(length, k=length - 1)
    power = sparse.eye(length)
    for _ in range(order):
        power = once @ power
    return power.tocsr()


@dataclass(frozen=True)
class Programme:
    """Minimise |penalty z|₁ over z = q + step · shaping u, with |u| ≤ radii."""

    samples: NDArray[np.intp]
    """Where z lies in the flattened image."""
    step: float
    penalty: Any
    shaping: Any
    radii: Array

    def objective(self, image: Array) -> float:
        return float(np.abs(self.penalty @ image.ravel()[self.samples]).sum())

    def states(self, error: Array) -> Array:
        """u, from z − q."""
        residual = error.ravel()[self.samples] / self.step
        return np.asarray(sparse.linalg.spsolve_triangular(self.shaping, residual))

    def solve(self, values: Array, method: str = "highs") -> Array | None:
        """A feasible z, or None if HiGHS fails. It gets u, a better-conditioned unknown than z."""
        q = values.ravel()[self.samples]
        terms = self.penalty.shape[0]
        identity = sparse.eye(terms)
        linprog: Any = optimize.linprog  # its stubs know no array of bounds
        result = linprog(
            np.concatenate([np.zeros(q.size), np.ones(2 * terms)]),
            A_eq=sparse.hstack([self.penalty @ self.shaping, -identity, identity]),
            b_eq=-(self.penalty @ q) / self.step,
            bounds=np.vstack([np.outer(self.radii, [-1, 1]), np.tile([0, np.inf], (2 * terms, 1))]),
            method=method,
        )
        if not result.success:
            return None
        states = np.clip(result.x[: q.size], -self.radii, self.radii)
        return np.asarray(q + self.step * (self.shaping @ states))


def programmes(frame: Frame, tv_order: int) -> Iterator[Programme]:
    """A frame's independent programmes: one for each patch of each plane, or for each line."""
    offsets = np.arange(np.prod(frame.shape)).reshape(frame.shape)
    for index, step in zip(plane_slices(frame.shape, frame.cfa), frame.steps, strict=True):
        plane = offsets[index]
        height, width = frame.codec.patch or frame.shape[:2]
        for top in range(0, plane.shape[0], height):
            for left in range(0, plane.shape[1], width):
                patch = plane[top : top + height, left : left + width]
                if frame.codec.scheme in ("column", "row"):
                    yield from line_programmes(frame, patch, step, tv_order)
                else:
                    yield planar_programme(frame, patch, step, tv_order)


def line_programmes(
    frame: Frame, patch: NDArray[np.intp], step: float, tv_order: int
) -> Iterator[Programme]:
    lines = patch.T if frame.codec.scheme == "column" else patch
    length, order = lines.shape[1], frame.codec.order
    radii = np.full(length, 0.5)
    penalty = difference(length, tv_order).T
    if frame.codec.fine_tail:
        radii[-order:] = (2.0 * length) ** -order
        penalty = difference(length, tv_order, circulant=True)
    shaping = difference(length, order)
    return (Programme(line, step, penalty, shaping, radii) for line in lines)


def planar_programme(
    frame: Frame, patch: NDArray[np.intp], step: float, tv_order: int
) -> Programme:
    height, width = patch.shape
    order = frame.codec.order if frame.codec.scheme == "2d" else 0
    before = max(frame.prior_steps, default=step if frame.run_position else 0)
    down = sparse.kron(difference(height, tv_order).T, sparse.eye(width))
    across = sparse.kron(sparse.eye(height), difference(width, tv_order).T)
    return Programme(
        patch.ravel(),
        step,
        sparse.vstack([down, across], format="csr"),
        sparse.kron(difference(height, order), difference(width, order), format="csr"),
        np.full(patch.size, (1 + before / step) / 2),
    )


def solve(frame: Frame, tv_order: int = 1, method: str = "highs") -> tuple[Array, float] | None:
    """HiGHS's image and its objective, for a linear frame without outliers; None if it fails."""
    values = frame.values()
    image, objective = np.empty_like(values), 0.0
    for programme in programmes(frame, tv_order):
        z = programme.solve(values, method)
        if z is None:
            return None
        image.ravel()[programme.samples] = z
        objective += programme.objective(image)
    return image, objective
