"""What the network sees of a tile. Training uses this too: after a change here, train again."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from sdcam.native.best import Effort, Floats, Noise, smooth


class Scheme(NamedTuple):
    noise: Noise
    effort: Effort


# Rows are decoded as columns. The first frame of a temporal run is plain rounding.
SCHEMES = {
    "2d": Scheme(Noise(vertical=True, horizontal=True, radius=0.5), Effort(0.5, 112)),
    "column": Scheme(Noise(vertical=True, horizontal=False, radius=0.5), Effort(0.5, 112)),
    "temporal": Scheme(Noise(vertical=False, horizontal=False, radius=1), Effort(3, 48)),
    "rounding": Scheme(Noise(vertical=False, horizontal=False, radius=0.5), Effort(3, 48)),
}
COLOURS = ("grey", "rgb", "mosaic")
INPUTS = 9

# Planes with less detail than this, in squared steps, are presumed to be alike.
_FAINT_DETAIL = 0.003
_HALFWAY = np.array([-1, 9, 9, -1], np.float32) / 16


@dataclass(frozen=True)
class Plane:
    """One plane of a tile, and first estimates of it."""

    positions: Floats
    top: float
    """The position of the window's high end; infinite on a lattice, which has neither end."""
    fast: Floats
    """What the "fast" decoder makes of it."""
    start: Floats
    """Feasible, and of low total variation."""
    state: Floats
    soft: Floats
    softer: Floats


def prepare(
    positions: Floats,
    top: float,
    fast: Floats,
    scheme: str,
    cut: tuple[bool, bool] = (False, False),
) -> Plane:
    noise, effort = SCHEMES[scheme]
    start, state = smooth(positions, noise, cut, effort)
    return Plane(positions, top, fast, start, state, blur(positions, 2), blur(positions, 5))


def network_inputs(planes: Sequence[Plane], index: int) -> Floats:
    """(rows, columns, INPUTS) for one plane. All stay near ±1 at any depth."""
    plane = planes[index]
    detail = plane.start - plane.soft
    inside = np.clip(plane.start, 0, plane.top)
    ends = 1 / (1 + 8 * inside) - 1 / (1 + 8 * (plane.top - inside))
    channels = [
        2 * (plane.positions - plane.start),
        3 * plane.state,
        6 * (plane.fast - plane.start),
        2 * np.arcsinh(2 * detail),
        0.5 * np.arcsinh(50 * detail),
        0.5 * np.arcsinh(100 * (plane.soft - plane.softer)),
        ends * np.isfinite(plane.top),
        *(2 * np.arcsinh(2 * hint) for hint in _hints_from_other_planes(planes, index)),
    ]
    return np.stack(channels, axis=-1, dtype=np.float32)


def alternatives(plane: Plane) -> Floats:
    """(3, rows, columns): from the start to "fast", and to the blurs, which suit flat parts."""
    ways: Floats = np.stack([plane.fast, plane.soft, plane.softer]) - plane.start
    return np.clip(ways, -1, 1)


def blur(image: Floats, sigma: float) -> Floats:
    blurred = cv2.GaussianBlur(image, (0, 0), sigma, borderType=cv2.BORDER_REFLECT)
    return np.asarray(blurred, np.float32)


def _hints_from_other_planes(planes: Sequence[Plane], index: int) -> Floats:
    """How the detail of the positions, and of "fast", would change if pooled over the planes.

    Planes share their edges but not their quantization noise. Each other plane is scaled to this
    one's local contrast, and counts for as much as the two are correlated.
    """
    own = _details(planes[index])
    change = np.zeros_like(own)
    if len(planes) == 1:
        return change
    total = np.ones_like(own[1])
    own_power = _local_mean(own[1] ** 2)
    for other_index, other in enumerate(planes):
        if other_index == index:
            continue
        theirs = _details(other)
        if len(planes) == 4:
            theirs = np.stack([_resample(detail, other_index, index) for detail in theirs])
        contrast = np.sqrt(_local_mean(theirs[1] ** 2) / own_power)
        slope = _local_mean(own[1] * theirs[1]) / own_power
        change += np.abs(slope) * slope / contrast * theirs - slope**2 * own
        total += slope**2
    return np.asarray(change / total, np.float32)


def _details(plane: Plane) -> Floats:
    return np.stack([plane.positions - plane.soft, plane.fast - plane.soft])


def _local_mean(product: Floats) -> Floats:
    once = cv2.blur(product, (11, 11), borderType=cv2.BORDER_REFLECT)
    twice = cv2.blur(once, (11, 11), borderType=cv2.BORDER_REFLECT)
    return np.asarray(twice + _FAINT_DETAIL, np.float32)


def _resample(image: Floats, source: int, target: int) -> Floats:
    """One plane of a mosaic at the sites of another, half a sample away."""
    shifts = target % 2 - source % 2, target // 2 - source // 2
    across, down = (_HALFWAY if shift else np.ones(1, np.float32) for shift in shifts)
    anchor = [{-1: 2, 0: 0, 1: 1}[shift] for shift in shifts]
    moved = cv2.sepFilter2D(image, -1, across, down, anchor=anchor, borderType=cv2.BORDER_REFLECT)
    return np.asarray(moved, np.float32)
