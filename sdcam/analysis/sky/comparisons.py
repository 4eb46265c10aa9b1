"""Which stars held steady through a night, judged against one another."""

import warnings
from dataclasses import dataclass

import numpy as np

from sdcam.analysis.calibration import Floats
from sdcam.analysis.sky.pixels import MEDIAN_TO_DEVIATION

_MOST_STRETCHES, _LEAST_A_STRETCH = 10, 4
_ERROR_OF_A_MEDIAN = 1.25
# A drift matters from three times a point's noise, but within these limits.
_DRIFTS = (0.002, 0.015)


@dataclass(frozen=True)
class Steadiness:
    """For each star, as shares of its light."""

    costs: Floats
    """The variance that it brings to a point, counting a slow change as if it were noise."""
    drifts: Floats
    """From its lowest stretch of the night to its highest, or 0 if that is chance or too small."""


def steadiness(fluxes: Floats) -> Steadiness:
    """Of two or more stars. `fluxes` is points × stars, with NaN where there is none to trust.

    Each is held against the median of the others, which a few that drift together do not move.
    """
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        logs = np.log(np.where(fluxes > 0, fluxes, np.nan))
        logs -= np.nanmedian(logs, axis=0)
        others = (np.delete(logs, star, axis=1) for star in range(logs.shape[1]))
        logs = logs - np.transpose([np.nanmedian(rest, axis=1) for rest in others])
        steps = np.diff(logs, axis=0)
        costs, drifts = np.nanmean(steps**2, axis=0) / 2, np.zeros(logs.shape[1])
        if (count := min(len(logs) // _LEAST_A_STRETCH, _MOST_STRETCHES)) > 1:
            size = len(logs) / count
            levels = np.array([np.nanmedian(part, axis=0) for part in np.array_split(logs, count)])
            noise = MEDIAN_TO_DEVIATION * np.nanmedian(np.abs(steps), axis=0) / np.sqrt(2)
            chance = _ERROR_OF_A_MEDIAN * noise / np.sqrt(size)
            costs += size * np.maximum(np.nanvar(levels, axis=0) - chance**2, 0)
            spans = np.nanmax(levels, axis=0) - np.nanmin(levels, axis=0)
            matters = spans > np.maximum(7 * chance, np.clip(3 * noise, *_DRIFTS))
            drifts[matters] = np.expm1(spans[matters])
    return Steadiness(np.where(np.isnan(costs), np.inf, costs), drifts)
