"""Light curves as a picture."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.batch.light_curve import CurveRecipe, LightCurve
from sdcam.batch.star_curve import StarCurve
from sdcam.common.libraries import require
from sdcam.common.text import as_datetime, counted
from sdcam.export import check_suffix

# A longer curve is drawn as the range that each stretch of it covers.
_MOST_POINTS = 4000
_MEANS = 30
# These flags mark a star, more than a point.
_SOUND = {"faint", "crowded"}
_FLUX = "flux, input units a frame"
_UNITS = (("hours", 3600), ("minutes", 60), ("seconds", 1))


Floats = NDArray[np.float64]
Abscissa = tuple[Floats, str]
"""Each point's place, and the axis's label."""


def check_plot(path: Path) -> None:
    """Raises Error now, not after the work, if the plot cannot be drawn."""
    check_suffix(path, (".png", ".svg", ".pdf"))
    _figures()


def plot_curve(path: Path, curve: LightCurve, recipe: CurveRecipe) -> None:
    table = {name: cells.reshape(curve.points, -1) for name, cells in curve.columns.items()}
    along = _abscissa(*(table[name][:, 0] for name in ("frame", "seconds", "time_utc")))
    if isinstance(curve, StarCurve):
        names = [f"{x:.1f},{y:.1f}" for x, y in curve.stars]
        value, error = ("relative", "relative_error") if len(names) > 1 else ("flux", "error")
        flagged = np.array([not set(" ".join(flags).split()) <= _SOUND for flags in table["flag"]])
        target = table[value][:, 0], table[error][:, 0]
        plot_stars(path, along, names, table["flux"], target, flagged)
    else:
        plot_boxes(path, along, recipe.apertures or [], np.dstack([table["flux"], table["bound"]]))


def plot_boxes(path: Path, along: Abscissa, boxes: Sequence[Sequence[int]], lights: Floats) -> None:
    """`lights` is points × rectangles × (flux, bound)."""
    figure = _figures().Figure(figsize=(9, 1.4 + 2.2 * len(boxes)), dpi=120, layout="constrained")
    panels = figure.subplots(len(boxes), sharex=True, squeeze=False)[:, 0]
    for index, (axes, (x, y, width, height)) in enumerate(zip(panels, boxes, strict=True)):
        _draw(axes, along[0], *lights[:, index].T)
        _label(axes, f"Aperture {index + 1}: {width}×{height} at {x},{y}", _FLUX)
    _finish(figure, path, along)


def plot_stars(
    path: Path,
    along: Abscissa,
    names: Sequence[str],
    fluxes: Floats,
    target: tuple[Floats, Floats],
    flagged: NDArray[np.bool_],
) -> None:
    """The target's curve with its errors, above each comparison's against the other comparisons."""
    compared, places = len(names) > 1, along[0]
    figure = _figures().Figure(figsize=(9, 4.5 + 2.5 * compared), dpi=120, layout="constrained")
    heights = [3, 2][: 1 + compared]
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    curve, errors = (part / (_median(target[0]) if compared else 1) for part in target)
    dots = {"marker": ".", "linestyle": "", "markersize": 5 if len(places) < 1000 else 1}
    dots["rasterized"] = len(places) > _MOST_POINTS
    bars = errors[~flagged] if len(places) < _MOST_POINTS else None
    axes = panels[0]
    axes.errorbar(places[~flagged], curve[~flagged], bars, ecolor="0.8", label="points", **dots)
    if (doubtful := flagged & np.isfinite(curve)).any():
        axes.plot(places[doubtful], curve[doubtful], "x", color="tab:red", label="flagged")
    if (size := len(sound := np.flatnonzero(~flagged & np.isfinite(curve))) // _MEANS) > 2:
        groups = _groups(sound, places, size)
        means = places[groups].mean(axis=1), curve[groups].mean(axis=1)
        axes.plot(*means, "o", color="black", markersize=4, zorder=3, label=f"means of {size}")
    over = f", over {counted(len(names) - 1, 'comparison')}" if compared else ""
    _label(axes, f"Star at {names[0]}{over}", "relative flux, over its median" if over else _FLUX)
    if compared:
        others = fluxes[:, 1:]
        if len(names) > 2:
            with np.errstate(divide="ignore", invalid="ignore"):
                others = others / (others.sum(axis=1, keepdims=True) - others)
        shown = [column / _median(column) for column in others.T]
        gap = 6 * float(np.median([_median(np.abs(column - 1)) for column in shown])) + 0.002
        for index, (name, column) in enumerate(zip(names[1:], shown, strict=True)):
            panels[1].plot(places, column - gap * index, label=name, **dots)
        title = "Each comparison over the others" if len(names) > 2 else "The comparison"
        _label(panels[1], title, "over its median, set apart")
        panels[1].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    _finish(figure, path, along)


def _groups(points: NDArray[np.intp], places: Floats, size: int) -> NDArray[np.intp]:
    """Rows of `size` points, none across a gap, where their mean would stand for nothing."""
    steps = np.diff(places[points])
    runs = np.split(points, np.flatnonzero(steps > size * np.median(steps)) + 1)
    return np.concatenate([run[: len(run) // size * size] for run in runs]).reshape(-1, size)


def _median(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return (float(np.median(known)) if known.size else 0) or 1


def _label(axes: Any, title: str, quantity: str) -> None:
    axes.set_title(title, loc="left", size=10)
    axes.set_ylabel(quantity)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(alpha=0.3)


def _finish(figure: Any, path: Path, along: Abscissa) -> None:
    first, last = figure.axes[0], figure.axes[-1]
    first.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderpad=0)
    last.set_xlabel(along[1])
    figure.savefig(path)


def _figures() -> Any:
    return require("matplotlib.figure", package="matplotlib", extra="plot", purpose="--plot")


def _abscissa(frames: Floats, seconds: Floats, times: NDArray[np.datetime64]) -> Abscissa:
    """Time, unless the clock is missing or stands still."""
    if np.isnat(times[0]) or not (np.diff(seconds) > 0).all():
        return frames, "frame"
    unit, length = next((unit for unit in _UNITS if seconds[-1] >= 3 * unit[1]), _UNITS[-1])
    start = as_datetime(int(times[0].astype(np.int64)))
    return seconds / length, f"{unit} after {start:%Y-%m-%d %H:%M:%S} UTC"


def _draw(axes: Any, places: Floats, flux: Floats, bound: Floats) -> None:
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
