"""Pictures far simpler than an estimate, for when the codes allow one.

A network sees a few dozen samples at once, while the level of a flat area follows from all of its
codes, many times more precisely. Charts, flat fields and dark frames gain the most. Each
function returns None if the codes rule out its kind of picture.
"""

from collections.abc import Iterable, Iterator

import cv2
import numpy as np
from numpy.typing import NDArray

from sdcam.codec.best.features import blur
from sdcam.native.best import Floats, Noise

# In steps: how much a flat area's estimate may ripple. The boldest guess is tried first.
_RIPPLES = (0.15, 0.05, 0.017, 0.006)
_LEAST_FLAT_SHARE = 0.35
_LEAST_WEIGHT = 20
_FARTHEST_SNAP, _SNAP_ROUNDS = 0.5, 4
_BLUR_SIGMAS = (2.5, 4, 7, 13, 24)
_BAND_WIDTHS = (64, 16, 4, 1)
# A blur narrower than this leaves more noise than the means of whole lines do.
_WIDE_BLUR = 4

# How far the sums of each kind of picture may pass the true one's bound. One that is fitted in many
# parts needs room for their errors; a faint one that is too plain passes the bound only just.
_FITTED, _BLURRED, _FLAT = 1.3, 1.12, 1.04


def flat_share(image: Floats, ripple: float) -> float:
    return float(np.mean(_ripples(image) < ripple))


def constant(positions: Floats, noise: Noise) -> Floats | None:
    down, across = map(_taper, positions.shape)
    level = np.average(np.average(positions, 0, down), 0, across)
    return _first_allowed([np.full_like(positions, level)], positions, noise, _FLAT)


def lines(positions: Floats, noise: Noise) -> Floats | None:
    """A function of the column, one of the row, or their sum: stripes and ramps."""
    down, across = map(_taper, positions.shape)
    columns, rows = np.average(positions, 0, down), np.average(positions, 1, across)[:, None]
    both = rows + columns - np.average(columns, 0, across)
    # Noise that is shaped only down the columns does not cancel along a row.
    kinds = (columns, rows, both) if noise.horizontal else (columns,)
    pictures = (np.full_like(positions, kind) for kind in kinds)
    return _first_allowed(pictures, positions, noise, _FITTED)


def drawing(estimate: Floats, positions: Floats, noise: Noise) -> Floats | None:
    """An estimate with hard edges, with the areas between them made quite flat."""
    found = _first_allowed(_flat_areas(estimate, positions), positions, noise, _FITTED)
    return lines(positions, noise) if found is None else found


def faint(estimate: Floats, positions: Floats, noise: Noise) -> Floats | None:
    """A calm estimate blurred as far as the codes allow; if that is not far, as a drawing."""
    sigma, blurred = _most_blurred(estimate, positions, noise)
    found = drawing(estimate, positions, noise) if sigma < _WIDE_BLUR else None
    return blurred if found is None else found


def _first_allowed(
    pictures: Iterable[Floats], positions: Floats, noise: Noise, lenience: float
) -> Floats | None:
    return next((p for p in pictures if _sums_agree(p - positions, noise, lenience)), None)


def _taper(size: int) -> NDArray[np.float64]:
    """The weights of the mean along a line in which shaped noise cancels best."""
    return np.arange(1.0, size + 1) * np.arange(size, 0, -1)


def _most_blurred(estimate: Floats, positions: Floats, noise: Noise) -> tuple[float, Floats | None]:
    found: tuple[float, Floats | None] = 0, None
    for sigma in _BLUR_SIGMAS:
        # Blurring what the first pass missed keeps the low frequencies whole.
        blurred = blur(estimate, sigma)
        blurred += blur(estimate - blurred, sigma)
        if not _sums_agree(blurred - positions, noise, _BLURRED):
            break
        found = sigma, blurred
    return found


def _flat_areas(estimate: Floats, positions: Floats) -> Iterator[Floats]:
    ripples = _ripples(estimate)
    for most in _RIPPLES:
        flat = ripples < most
        if flat.mean() < _LEAST_FLAT_SHARE:
            break
        yield _snap(estimate, _levels(flat, positions))


def _ripples(image: Floats) -> Floats:
    spread = cv2.morphologyEx(image, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
    return np.asarray(spread, np.float32)


def _levels(flat: NDArray[np.bool_], positions: Floats) -> Floats:
    """The level of each connected flat area, and infinity elsewhere."""
    mask = flat.astype(np.uint8)
    labels = np.asarray(cv2.connectedComponents(mask, connectivity=4)[1], np.intp)
    # Shaped noise cancels best under weights that fade smoothly towards the area's edge.
    depth = cv2.distanceTransform(np.pad(mask, 1), cv2.DIST_L2, 5)[1:-1, 1:-1]
    weights = (cv2.blur(depth**2, (5, 5), borderType=cv2.BORDER_CONSTANT) * mask).ravel()
    totals = np.bincount(labels.ravel(), weights)
    sums = np.bincount(labels.ravel(), weights.astype(np.float64) * positions.ravel())
    levels = np.divide(sums, totals, out=np.full_like(sums, np.inf), where=totals >= _LEAST_WEIGHT)
    return np.asarray(levels.astype(np.float32)[labels])


def _snap(estimate: Floats, levels: Floats) -> Floats:
    """Grows the areas up to their edges: a sample joins the one whose level is nearest to it."""
    rows, columns = np.nonzero(np.isinf(levels))
    grown = np.pad(levels, 1, constant_values=np.inf)
    pitch = grown.shape[1]
    places = (rows + 1) * pitch + columns + 1
    wanted = estimate[rows, columns]
    for _ in range(_SNAP_ROUNDS):
        for offset in 1, -1, pitch, -pitch:
            offered = grown.take(places + offset)
            held = np.minimum(np.abs(grown.take(places) - wanted), _FARTHEST_SNAP)
            nearer = np.abs(offered - wanted) < held
            grown.put(places[nearer], offered[nearer])
    return np.where(np.isinf(grown[1:-1, 1:-1]), estimate, grown[1:-1, 1:-1])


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
