"""From the positions of one tile's planes to their estimates.

The network sees a few dozen samples at once, while the level of a dark or flat area follows from
all of its codes, many times more precisely. So a calm tile is blurred as far as its codes allow.
"""

from collections.abc import Iterable, Iterator

import cv2
import numpy as np

from sdcam.codec.best import features
from sdcam.codec.best.network import trained_network
from sdcam.native.best import Effort, Floats, Noise, smooth

_COLOUR_OF_PLANES = dict(zip((1, 3, 4), features.COLOURS, strict=True))

# A tile is calm if this share of it ripples by less than _CALM steps.
_CALM, _CALM_SHARE = 0.1, 0.7
# Total variation needs many more steps to even out wide, calm areas.
_SETTLING = Effort(pull=0.1, steps=750, overshoot=0.95)
_BLUR_SIGMAS = (2.5, 4, 7, 13, 24)
_BAND_WIDTHS = (64, 16, 4, 1)
# How far the sums of a blurred picture, and of its means, may pass the true picture's bound.
_BLURRED, _MEANS = 1.12, 1.2


def estimate_planes(
    given: Iterable[tuple[Floats, float, Floats]], scheme: str, cut: tuple[bool, bool]
) -> Iterator[Floats]:
    """`given` has each plane's first three fields. `cut` says whether the planes go on above the
    tile, and to its left."""
    planes = [features.prepare(*fields, scheme, cut) for fields in given]
    noise = features.SCHEMES[scheme].noise
    network = trained_network(scheme, _COLOUR_OF_PLANES[len(planes)])
    for index, plane in enumerate(planes):
        # Only noise that is shaped within the frame lets sums vouch for a blur.
        blurred = _most_blurred(plane, noise, cut) if noise.vertical else None
        yield network.estimate(planes, index) if blurred is None else blurred


def _most_blurred(plane: features.Plane, noise: Noise, cut: tuple[bool, bool]) -> Floats | None:
    """None if the codes rule out even the slightest blur."""
    positions = plane.positions
    # The widest blurs are means. Shaped noise cancels best under weights that fade at the ends.
    down, across = (np.arange(1.0, size + 1) * np.arange(size, 0, -1) for size in positions.shape)
    columns = np.average(positions, 0, down)
    for means in np.average(columns, 0, across), columns:
        if _sums_agree(means - positions, noise, _MEANS):
            return np.full_like(positions, means)
    ripples = cv2.morphologyEx(plane.start, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
    if np.mean(ripples < _CALM) < _CALM_SHARE:
        return None
    settled, found = smooth(positions, noise, cut, _SETTLING)[0], None
    for sigma in _BLUR_SIGMAS:
        # Blurring what the first pass missed keeps the low frequencies whole.
        blurred = features.blur(settled, sigma)
        blurred += features.blur(settled - blurred, sigma)
        if not _sums_agree(blurred - positions, noise, _BLURRED):
            break
        found = blurred
    return found


def _sums_agree(error: Floats, noise: Noise, lenience: float) -> bool:
    """The true error sums to at most 1 down any part of a column, or 2 over any rectangle."""
    if not noise.horizontal:
        running = error.cumsum(0)
        return bool(np.all(running.max(0, initial=0) - running.min(0, initial=0) <= lenience))
    sums = cv2.integral(error, sdepth=cv2.CV_64F)
    return all(
        np.ptp(table[width:] - table[:-width], axis=1).max() <= 2 * lenience
        for table in (sums, sums.T)
        for width in np.minimum(_BAND_WIDTHS, len(table) - 1)
    )
