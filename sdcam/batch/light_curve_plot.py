"""Light curves as a picture."""

from array import array
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.photometry import Box, Measurement
from sdcam.common.libraries import require
from sdcam.common.text import as_datetime
from sdcam.export import check_suffix

# A longer curve is drawn as the range that each stretch of it covers.
_MOST_POINTS = 4000
_UNITS = (("hours", 3600), ("minutes", 60), ("seconds", 1))


class Curve:
    """One aperture's points."""

    def __init__(self, aperture: Box) -> None:
        self.aperture = aperture
        self._numbers = array("d")

    def add(self, frame: int, seconds: float, measured: Measurement) -> None:
        self._numbers.extend((frame, seconds, measured.flux, measured.bound))

    def columns(self) -> NDArray[np.float64]:
        """Frames, seconds, fluxes and bounds."""
        return np.frombuffer(self._numbers).reshape(-1, 4).T


def check_plot(path: Path) -> None:
    """Raises Error now, not after the work, if the plot cannot be drawn."""
    check_suffix(path, (".png", ".svg", ".pdf"))
    _figures()


def plot_curves(path: Path, curves: Sequence[Curve], origin_ns: int | None) -> None:
    figure = _figures().Figure(figsize=(9, 1.4 + 2.2 * len(curves)), dpi=120, layout="constrained")
    panels = figure.subplots(len(curves), sharex=True, squeeze=False)[:, 0]
    frames, seconds, _, _ = curves[0].columns()
    places, label = _abscissa(frames, seconds, origin_ns)
    for index, (axes, curve) in enumerate(zip(panels, curves, strict=True)):
        _draw(axes, places, *curve.columns()[2:])
        x, y, width, height = curve.aperture
        axes.set_title(f"Aperture {index + 1}: {width}×{height} at {x},{y}", loc="left", size=10)
        axes.set_ylabel("flux, input units a frame")
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.grid(alpha=0.3)
    panels[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)
    panels[-1].set_xlabel(label)
    figure.savefig(path)


def _figures() -> Any:
    return require("matplotlib.figure", package="matplotlib", extra="plot", purpose="--plot")


def _abscissa(
    frames: NDArray[np.float64], seconds: NDArray[np.float64], origin_ns: int | None
) -> tuple[NDArray[np.float64], str]:
    """Time, unless the clock is missing, stands still or jumps back."""
    if origin_ns is None or not (np.diff(seconds) > 0).all():
        return frames, "frame"
    unit, length = next((unit for unit in _UNITS if seconds[-1] >= 3 * unit[1]), _UNITS[-1])
    return seconds / length, f"{unit} after {as_datetime(origin_ns):%Y-%m-%d %H:%M:%S} UTC"


def _draw(
    axes: Any, places: NDArray[np.float64], flux: NDArray[np.float64], bound: NDArray[np.float64]
) -> None:
    starts = np.arange(0, len(flux), -(-len(flux) // _MOST_POINTS))
    least, most = np.minimum.reduceat, np.maximum.reduceat
    if np.isfinite(bound).any():
        bound = np.where(np.isfinite(bound), bound, np.nan)
        band = (places[starts], least(flux - bound, starts), most(flux + bound, starts))
        style = {"color": "tab:orange", "alpha": 0.45, "label": "guaranteed quantization bound"}
        if len(flux) == 1:
            axes.vlines(*band, linewidth=6, **style)
        else:
            axes.fill_between(*band, linewidth=0, **style)
    if len(starts) < len(flux):
        axes.fill_between(places[starts], least(flux, starts), most(flux, starts), label="flux")
    else:
        axes.plot(places, flux, marker=".", markersize=4, linewidth=0.7, label="flux")
