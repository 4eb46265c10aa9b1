"""The errors of light curves, fitted to their own scatter from one point to the next."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sdcam.analysis.calibration import Floats

_LEAST_DIFFERENCES = 8
_MEDIAN_SQUARE = 0.455
"""Of a standard normal deviate."""
_SLOPE_POINTS = 9
_LEAST_A_WINDOW, _MOST_WINDOWS = 31, 50
# The variance of the logarithm of a mean of n squared steps, times n.
_SPREAD = 3.5


@np.errstate(divide="ignore", invalid="ignore")
def relative(fluxes: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """The first star's flux over the sum of the others', and its error. NaN if any is missing."""
    others = fluxes[:, 1:].sum(axis=1)
    others[~(others > 0)] = np.nan
    ratio = fluxes[:, 0] / others
    return ratio, np.sqrt(errors[:, 0] ** 2 + ratio**2 * (errors[:, 1:] ** 2).sum(axis=1)) / others


@np.errstate(divide="ignore", invalid="ignore")
def variance_a_count(fluxes: Floats, variances: Floats, weights: Floats) -> float | None:
    """What each count of a star adds to its variance in one frame, beyond the sky's `variances`.

    Recordings do not say how many electrons make a count, and twinkling adds to the photons' noise
    anyway. Changes from one point to the next hardly show a transit. None if there are too few.
    """
    parts = [fluxes, variances, np.abs(fluxes) / weights[:, None]]
    logs, fixed, growing = np.log(fluxes), parts[1] / fluxes**2, parts[2] / fluxes**2
    if fluxes.shape[1] > 1:
        rest = [part.sum(axis=1, keepdims=True) - part for part in parts]
        logs -= np.log(rest[0])
        fixed += rest[1] / rest[0] ** 2
        growing += rest[2] / rest[0] ** 2
    known = np.isfinite(squares := np.diff(logs, axis=0) ** 2)
    if known.any(axis=1).sum() < _LEAST_DIFFERENCES:
        return None
    fixed, growing = ((part[1:] + part[:-1])[known] for part in (fixed, growing))
    # Half of the changes are then larger than expected.
    return max(float(np.median((squares[known] / _MEDIAN_SQUARE - fixed) / growing)), 0.0)


def variance_a_count_of_sky(skies: Floats, variances: Floats, weights: Floats) -> float:
    """The same from the sky's light in each aperture, whose noise is taken to be its photons'."""
    variances = variances * weights[:, None]
    # Under a dark sky the noise is the reading's, and that is about an electron or more a pixel.
    skies = np.maximum(skies, 10 * np.sqrt(variances))
    known = skies > 0
    return float(np.median(variances[known] / skies[known])) if known.any() else 0.0


@np.errstate(divide="ignore", invalid="ignore")
def following_scatter(fluxes: Floats, errors: Floats, least: Floats) -> Floats:
    """Errors that are changed wherever a star's scatter against the others clearly differs.

    Twinkling grows as the field sinks, and a neighbour or a rough flat troubles only some stars.
    The arrays are points × stars. No error falls below `least`.
    """
    errors, stars = errors.copy(), fluxes.shape[1]
    comparisons = np.arange(1, stars)
    # The target may vary, so it judges no comparison, and comes last.
    orders = [np.roll(comparisons, -at) for at in range(stars - 1) if stars > 2]
    factors = [_excess(*_curve(fluxes[:, order], errors[:, order])) for order in orders]
    for star, factor in enumerate(factors, 1):
        errors[:, star] *= np.sqrt(factor)
    errors = np.maximum(errors, least)
    curve, expected = _curve(fluxes, errors)
    others = fluxes[:, 1:].sum(axis=1) if stars > 1 else 1
    more = np.nan_to_num((_excess(curve, expected) - 1) * (expected * others) ** 2)
    errors[:, 0] = np.sqrt(np.maximum(errors[:, 0] ** 2 + more, least[:, 0] ** 2))
    return errors


def scatter_over_errors(fluxes: Floats, errors: Floats) -> float:
    """For the target's whole curve; 1 unless they clearly differ."""
    squares = _squared_steps(*_curve(fluxes, errors))[1]
    return math.sqrt(_clear_mean(squares))


def _curve(fluxes: Floats, errors: Floats) -> tuple[Floats, Floats]:
    return relative(fluxes, errors) if fluxes.shape[1] > 1 else (fluxes[:, 0], errors[:, 0])


def _excess(curve: Floats, errors: Floats) -> Floats:
    """At each point, the curve's variance over what its errors say."""
    places, squares = _squared_steps(curve, errors)
    whole = _clear_mean(squares)
    size = max(_LEAST_A_WINDOW, len(squares) // _MOST_WINDOWS)
    if len(squares) <= size or not whole:
        return np.full(len(curve), whole)
    starts = np.linspace(0, len(squares) - size, 8 * len(squares) // size).astype(int)
    # One bad hour must not raise the errors of the whole night.
    windows = [squares[start : start + size] for start in starts]
    whole = min(whole, max(float(np.median([_tame_mean(window) for window in windows])), 1))
    local = [_clear_mean(window / whole) for window in windows]
    return whole * np.interp(np.arange(len(curve)), places[starts + size // 2], local)


def _squared_steps(curve: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Where each step from point to point is, and its square over the expected one."""
    known = np.flatnonzero(np.isfinite(curve) & (errors > 0))
    if len(known) <= _LEAST_DIFFERENCES:
        return np.zeros(0), np.zeros(0)
    steps, variances = np.diff(curve[known]), errors[known] ** 2
    # A variable star's own slope is no noise.
    around = sliding_window_view(np.pad(steps, _SLOPE_POINTS // 2, "reflect"), _SLOPE_POINTS)
    steps = steps - np.sort(around, axis=1)[:, 2:-2].mean(axis=1)
    return known[1:].astype(np.float64) - 0.5, steps**2 / (variances[1:] + variances[:-1])


def _tame_mean(squares: Floats) -> float:
    """Without those beyond four deviations, such as a satellite's or the edge of an eclipse."""
    return float(squares[squares <= 16 * np.median(squares) / _MEDIAN_SQUARE].mean())


def _clear_mean(squares: Floats) -> float:
    """Their mean, drawn towards 1 as far as chance could explain it."""
    if not len(squares):
        return 1.0
    if (mean := _tame_mean(squares)) in (0, 1):
        return mean
    # Errors that are too small mislead more than ones that are too large.
    doubt = (1 if mean > 1 else 2.5) ** 2 * _SPREAD / len(squares)
    return float(mean ** max(1 - doubt / math.log(mean) ** 2, 0))
