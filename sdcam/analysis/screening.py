"""Finds the frames of a dark or a flat that are unlike the rest, as from a light leak."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.calibration import Floats

_BLOCKS_A_SIDE, _LEAST_BLOCK = 12, 4
_TIMES_THE_USUAL = 6.0
_LEAST_SHARE = 0.002
"""Of the frames' level. It serves where they have no noise."""


class Outline(NamedTuple):
    """All that is kept of each frame."""

    blocks: Floats
    """The means of a coarse grid."""
    noise: float


def outline(image: NDArray[Any]) -> Outline:
    sides = [
        min(max(side // _BLOCKS_A_SIDE // 2 * 2, _LEAST_BLOCK), side) for side in image.shape[:2]
    ]
    rows, columns = (side // block for side, block in zip(image.shape, sides, strict=False))
    cells = image[: rows * sides[0], : columns * sides[1]].reshape(rows, sides[0], columns, -1)
    # Two columns apart, a mosaic's samples have the same colour.
    some = image[:: len(image) // 32 + 1].astype(np.float64)
    steps = np.abs(some[:, 2:] - some[:, :-2])
    noise = 0.89 * float(steps.mean()) if steps.size else 0.0
    return Outline(cells.mean(axis=(1, 3), dtype=np.float64).ravel(), noise)


def unlike_the_rest(outlines: Sequence[Outline], *, flat: bool) -> tuple[list[int], float]:
    """Which they are; and by how much the others still differ, if that is more than their noise.

    Flats may differ in brightness, as at twilight, but not in shape.
    """
    if len(outlines) < 2:
        return [], 0.0
    blocks = np.array([one.blocks for one in outlines])
    if flat:
        levels = blocks.mean(axis=1, keepdims=True)
        shape = np.median(blocks / np.where(levels > 0, levels, 1), axis=0)
        # The constant is for a bias that they may still hold.
        terms = np.c_[shape, np.ones(len(shape))]
        gaps = blocks - (terms @ np.linalg.lstsq(terms, blocks.T, rcond=None)[0]).T
    else:
        gaps = blocks - np.median(blocks, axis=0)
    largest = np.abs(gaps).max(axis=1)
    share = _LEAST_SHARE * (10 if flat else 1)
    noise = max(
        float(np.median([one.noise for one in outlines])), share * abs(float(blocks.mean()))
    )
    typical = float(np.median(largest))
    odd = np.flatnonzero(largest > max(_TIMES_THE_USUAL * typical, noise)).tolist()
    return odd, 2 * typical if typical > 3 * noise else 0.0
