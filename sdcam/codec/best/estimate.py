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
# The network's share of a lattice's estimate falls to 0 between these: by the rms detail in steps,
# and by the part of its power that noise explains. Less noise than _FELT steps counts for less.
_CONTRASTS, _EXPLAINED, _FELT = (6, 12), (0.5, 0.85), 0.25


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


def tempered(
    estimate: Floats, positions: Floats, fast: Floats, scheme: str, sensor_noise: float
) -> Floats:
    """A lattice's estimate, which gives way to "fast" where that is closer to the scene.

    The network was trained on narrow windows, and to bring back its input, noise and all. So it is
    not asked about steep detail, nor about detail that is only noise.
    """
    shaping = features.SCHEMES[scheme].noise
    noise_power = (
        sensor_noise**2 + 2 ** (shaping.vertical + shaping.horizontal) * shaping.radius / 6
    )
    power = features.blur((positions - features.blur(positions, 2)) ** 2, 2.5)
    noisy = np.interp(
        noise_power / (power + 1e-6), _EXPLAINED, (0, min(sensor_noise / _FELT, 1) ** 2)
    )
    share = np.interp(np.sqrt(power), _CONTRASTS, (1, 0)) * (1 - noisy)
    change = np.asarray(share * (estimate - fast), np.float32)
    # Where no sum binds it, the network takes a faint star's light for noise.
    return fast + (change if shaping.vertical else change - features.blur(change, 1.2))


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
