"""What every light curve holds, and the curve of fixed rectangles."""

import math
from array import array
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sdcam.analysis.calibration import Floats
from sdcam.analysis.conditions import Conditions
from sdcam.analysis.photometry import ApertureSums
from sdcam.analysis.stack import Series
from sdcam.batch.aligning import notice_drift
from sdcam.batch.folding import fold
from sdcam.batch.masters import Masters
from sdcam.common import values
from sdcam.common.angles import Position, Site, read_position
from sdcam.common.notes import warn
from sdcam.common.options import convert
from sdcam.errors import InputError
from sdcam.recording.jobs import Frames
from sdcam.recording.reader import elapsed_seconds
from sdcam.recording.table import Columns, times
from sdcam.sources.schedule import read_location

_FOR_RECTANGLES = ("apertures", "background", "ring", "every")


def read_radius(value: object) -> float:
    if (radius := values.positive(value)) < 0.5:
        raise InputError("a radius is at least half a pixel")
    return radius


def _places(given: Any) -> list[tuple[float, ...]]:
    try:
        places = np.array(given, float, ndmin=2)
    except (TypeError, ValueError):
        places = np.empty(0)
    if places.shape[1:] != (2,) or not np.isfinite(places).all():
        raise InputError("expected each star's column and row, as in [(570.6, 345), (396, 406)]")
    return list(map(tuple, places.tolist()))


@dataclass(frozen=True, kw_only=True)
class CurveRecipe(Masters):
    stars: Sequence[Sequence[float]] | None = None
    target: Position | None = None
    location: Site | None = None
    comparisons: int | None = None
    radius: float | None = None
    reference: int | None = None
    mask: Path | None = None
    egain: float | None = None
    apertures: Sequence[Sequence[int]] | None = None
    background: Sequence[int] | None = None
    ring: int | None = None
    every: int = 1

    def __post_init__(self) -> None:
        convert(self, stars=_places, comparisons=values.whole(1, 50), radius=read_radius)
        convert(self, reference=values.integer, mask=values.path, egain=values.positive)
        convert(self, ring=values.count, every=values.count)
        convert(self, target=read_position, location=lambda given: Site(*read_location(given)))
        if self.location and not self.target:
            raise InputError("`location` needs `target`")
        if self.follows_stars == (self.apertures is not None and len(self.apertures) > 0):
            raise InputError("give either `stars`, a `target` or `apertures`")
        for_stars = [each.name for each in fields(self) if each.name not in _FOR_RECTANGLES]
        for name in ["background"] if self.follows_stars else for_stars:
            if getattr(self, name) is not None:
                owner = "apertures" if self.follows_stars else "stars"
                raise InputError(f"`{name}` works only with `{owner}`")
        if self.background is not None and self.ring:
            raise InputError("give either `background` or `ring`")
        super().__post_init__()

    @property
    def follows_stars(self) -> bool:
        return bool(self.stars or self.target)


@dataclass(frozen=True, eq=False, kw_only=True)
class LightCurve:
    columns: Columns = field(repr=False)
    points: int
    unbounded: int
    """How many of the points have no bound."""
    withheld: str | None
    """Why the first of those has none."""
    warnings: tuple[str, ...] = ()
    moving: bool = False
    """True if the scene was seen to move through fixed rectangles."""

    def table(self) -> Columns:
        """A row for each aperture at each point. What is unknown is NaN."""
        return dict(self.columns)


class Points:
    """Gathers what the rows of each point share, in a few numbers a point."""

    def __init__(self, frames: Frames) -> None:
        # Among files, those that were left out may be darks of another hour.
        alone = bool(frames.first.metadata.original)
        self._numbers, self._elapsed = frames.numbers, elapsed_seconds(frames, alone=alone)
        self.firsts, self._counts, self._readings = array("q"), array("q"), array("d")
        self._shutter = array("d")
        self._starts: list[int | None] = []
        self._conditions: Conditions | None = None
        self._unbounded = 0
        self._withheld: str | None = None

    def add(self, first: int, series: Series, withheld: str | None) -> None:
        metadata = series.conditions.metadata
        # The point's first frames may be damaged.
        later = self._elapsed[bisect_left(self._numbers, first) :]
        seconds = next((float(time) for time in later if not math.isnan(time)), math.nan)
        self.firsts.append(first)
        self._counts.append(series.count)
        self._starts.append(metadata.timestamp_ns)
        self._readings.extend(np.array([seconds, metadata.exposure_s, metadata.gain], float))
        self._shutter.extend((metadata.row_delay_s(0), metadata.line_time_s or 0))
        self._unbounded += bool(withheld)
        self._withheld = self._withheld or withheld
        if self._conditions:
            self._conditions.extend(series.conditions)
        else:
            self._conditions = series.conditions

    def delays(self, rows: Floats) -> Floats:
        """A rolling shutter's, in seconds, for each aperture's row at each point."""
        top, line_time = np.reshape(self._shutter, (-1, 2, 1)).transpose(1, 0, 2)
        return np.asarray(top + line_time * rows)

    def curve(self, measured: Columns, delays: Floats) -> dict[str, Any]:
        """The fields of a LightCurve. Each array is of shape (points, apertures)."""
        for change in self._conditions.changes() if self._conditions else []:
            warn(f"{change} along the curve")
        points, apertures = measured["flux"].shape
        seconds, exposure_s, gain = np.reshape(self._readings, (-1, 3)).T
        seconds = seconds - seconds[np.isfinite(seconds).argmax()]
        shared: dict[str, Any] = {"frame": self.firsts, "frames": self._counts}
        shared |= {"time_utc": times(self._starts), "seconds": seconds}
        shared |= {"exposure_s": exposure_s, "gain": gain}
        columns = {name: np.repeat(cells, apertures) for name, cells in shared.items()}
        columns["time_utc"] += np.rint(1e9 * delays.ravel()).astype("timedelta64[ns]")
        columns["seconds"] += (delays - delays[0, 0]).ravel()
        columns["aperture"] = np.tile(np.arange(1, apertures + 1), points)
        columns |= {name: cells.flatten() for name, cells in measured.items()}
        unbounded, withheld = self._unbounded, self._withheld
        return {"columns": columns, "points": points, "unbounded": unbounded, "withheld": withheld}


def rectangle_curve(frames: Frames, recipe: CurveRecipe) -> LightCurve:
    assert recipe.apertures is not None
    frames.require_one_size()
    background = recipe.ring if recipe.background is None else recipe.background
    start = partial(ApertureSums, apertures=recipe.apertures, background=background)
    points, lights = Points(frames), array("d")
    with frames.working(len(frames)):
        for first, sums in fold(frames, frames.numbers, frames.numbers[:: recipe.every], start):
            points.add(first, sums, sums.ledger.withheld)
            for light in sums.measurements():
                lights.extend((light.flux, light.bound, light.background))
    flux, bound, sky = np.moveaxis(np.reshape(lights, (len(points.firsts), -1, 3)), 2, 0)
    middles = np.array([top + (height - 1) / 2 for _, top, _, height in recipe.apertures])
    curve = points.curve({"flux": flux, "bound": bound, "background": sky}, points.delays(middles))
    if moving := notice_drift(frames, frames.numbers):
        advice = "; follow stars with `stars`" if moving[1] == "stars" else ""
        warn(f"the field moves by {moving[0]:.0f} pixels, but the rectangles stay{advice}")
    return LightCurve(**curve, moving=bool(moving))
