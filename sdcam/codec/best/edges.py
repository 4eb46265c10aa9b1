"""Decodes pictures of flat areas and hard edges, such as drawings, by reweighted total variation.

Total variation lowers every edge a little. Once the edges are known they can go unpenalised.
"""

import numpy as np

from sdcam.codec.best.features import Plane
from sdcam.native.best import Effort, Floats, Noise, smooth

# In steps. A jump of _EDGE is penalised half as much as a small one.
_EDGE, _SLOPE = 0.25, 0.05
_TRIAL = Effort(pull=0.5, steps=240, overshoot=0.9)
_FINISH = Effort(pull=0, steps=900, overshoot=0.95)
# In the finish, small weights lengthen the state's steps, and the least keeps stray dots away.
_FINISH_WEIGHT, _LEAST_WEIGHT = 0.45, 0.15
# The softness below which a start is worth a try: any start, and one with many calm parts.
_PROMISING, _PROMISING_IF_CALM = 0.4, 0.7
# The softness below which the result is believed.
_HARD = 0.1


def hard_edged(plane: Plane, noise: Noise, cut: tuple[bool, bool], calm: bool) -> Floats | None:
    """None for any other kind of picture."""
    jumps = _jumps(plane.start)
    if _softness(jumps) > (_PROMISING_IF_CALM if calm else _PROMISING):
        return None
    jumps = _jumps(smooth(plane.positions, noise, cut, _TRIAL, _weights(jumps))[0])
    if _softness(jumps) >= _HARD:
        return None
    weights = _LEAST_WEIGHT + (_FINISH_WEIGHT - _LEAST_WEIGHT) * _weights(jumps)
    return smooth(plane.positions, noise, cut, _FINISH, weights)[0]


def _weights(jumps: Floats) -> Floats:
    return np.asarray(1 / (1 + (jumps / _EDGE) ** 2), np.float32)


def _jumps(image: Floats) -> Floats:
    """To the next sample across, and to the next one down."""
    jumps = np.zeros((2, *image.shape), np.float32)
    jumps[0, :, :-1], jumps[1, :-1] = np.diff(image, axis=1), np.diff(image, axis=0)
    return jumps


def _softness(jumps: Floats) -> float:
    """The variation in ripples and in slopes, over that in edges. It is huge with no edges."""
    sizes = np.minimum(np.abs(jumps), 1)
    edges = (sizes * (sizes > _EDGE)).sum()
    ripples = (sizes**2 * (sizes <= _EDGE)).sum() / _EDGE
    across, down = np.copysign(sizes * (sizes > _SLOPE), jumps)
    slopes = sum(np.sqrt(np.maximum(way[1:] * way[:-1], 0)).sum() for way in (across.T, down))
    return float((ripples + slopes + 1) / (edges + 1e-9))
