"""Cuts a frame into tiles for the other modules here, which work in steps."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import product
from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.frame import Frame, levels_of, on_lattice, outliers, plane_slices
from sdcam.codec.options import Window
from sdcam.common.process import usable_cores
from sdcam.native.best import Floats
from sdcam.native.lattice import Levels

_LONGEST_CORE = 256
_HALO = 8

Area = tuple[slice, ...]
Doubles = NDArray[np.float64]


class _Tile(NamedTuple):
    area: Area
    """What it reads of each plane."""
    core: Area
    """What it writes, within that."""


class _WindowScale(NamedTuple):
    """Between input units and steps above a window's low end."""

    window: Window
    top: float
    """The window's width in steps."""
    zero_code: float
    curve: str

    def positions(self, values: Doubles) -> Doubles:
        lo, hi = self.window
        fractions = np.clip((values - lo) / (hi - lo), 0, 1)
        return self.top * (np.sqrt(fractions) if self.curve == "sqrt" else fractions)

    def values(self, positions: Doubles, _codes: NDArray[Any]) -> Doubles:
        lo, hi = self.window
        inside = np.clip(positions / self.top, 0, 1)
        return lo + (hi - lo) * (inside**2 if self.curve == "sqrt" else inside)


class _LatticeScale(NamedTuple):
    """Between input units and a lattice's places."""

    levels: Levels
    top: float = inf
    zero_code: float = 0

    def positions(self, values: Doubles) -> Doubles:
        step, growth, knee = self.levels
        excess = values - step * knee
        return knee + 2 * excess / (step + np.sqrt(step**2 + 4 * growth * np.maximum(excess, 0)))

    def values(self, positions: Doubles, codes: NDArray[Any]) -> Doubles:
        """As in the fast decoder, what smoothing took of the mean under a curve is put back."""
        step, growth, knee = self.levels
        squares = (positions - knee) ** 2 + (positions - codes) ** 2
        return np.asarray(step * positions + growth * squares * (positions > knee))


@dataclass(frozen=True)
class _PlaneView:
    codes: NDArray[Any]
    fast: Floats
    image: Floats
    scale: _WindowScale | _LatticeScale
    noise: float
    """The sensor's, in steps, if it was measured."""


def decode_best(frame: Frame, fast: Floats, threads: int) -> Floats:
    """Corrects `fast`, for a frame that is covered. 0 threads means every core."""
    # It loads OpenCV, which importing sdcam must not.
    from sdcam.codec.best.estimate import estimate_planes, tempered

    image = np.empty(frame.shape, np.float32)
    views, scheme = _plane_views(frame, fast, image), _trained_scheme(frame)

    def decode_tile(tile: _Tile) -> None:
        shape = views[0].codes[tile.area].shape
        origins = [_origin(view.codes[tile.area]) if on_lattice(frame) else 0 for view in views]
        given = [_given(v, tile.area, shape, at) for v, at in zip(views, origins, strict=True)]
        cut = tile.area[0].start > 0, tile.area[1].start > 0
        planes = estimate_planes(given, scheme, cut)
        for view, origin, (coarse, _, smooth), plane in zip(
            views, origins, given, planes, strict=True
        ):
            if on_lattice(frame):
                plane = tempered(plane, coarse, smooth, scheme, view.noise)
            core, codes = view.image[tile.area][tile.core], view.codes[tile.area][tile.core]
            positions = plane[tile.core][: len(core), : core.shape[1]].astype(float) + origin
            core[:] = view.scale.values(positions, codes)

    with ThreadPoolExecutor(threads or usable_cores(), "sdcam-best") as pool:
        # An error or Ctrl-C here cancels the tiles that have not begun.
        list(pool.map(decode_tile, _tiles(views[0].codes.shape)))
    _restore_outliers(frame, image)
    return image


def is_covered(frame: Frame) -> bool:
    """True if the network was trained for such frames."""
    codec = frame.codec
    # At a step of a few counts, a temporal frame has too many exact samples to improve on "fast".
    few_counts = on_lattice(frame) and np.dtype(frame.dtype).kind != "f" and frame.step < 4
    if codec.scheme == "temporal" and few_counts and not frame.bends:
        return False
    return (
        codec.scheme != "msq" and codec.order == 1 and not codec.patch and min(frame.shape[:2]) > 1
    )


def _trained_scheme(frame: Frame) -> str:
    if frame.codec.scheme == "temporal" and frame.run_position == 0:
        return "rounding"
    return "column" if frame.codec.scheme == "row" else frame.codec.scheme


def _scales(frame: Frame) -> Iterator[_WindowScale | _LatticeScale]:
    if on_lattice(frame):
        yield from map(_LatticeScale, levels_of(frame))
        return
    for (lo, hi), step in zip(frame.windows, frame.steps, strict=True):
        yield _WindowScale((lo, hi), (hi - lo) / step, frame.codec.zero_code, frame.codec.curve)


def _plane_views(frame: Frame, fast: Floats, image: Floats) -> list[_PlaneView]:
    """Those of the row scheme are transposed, which makes it the column scheme."""
    codes, places = frame.codes, plane_slices(frame.shape, frame.cfa)
    noises = np.divide(frame.noise or 0, frame.steps)
    views = [
        _PlaneView(codes[place], fast[place], image[place], scale, noise)
        for place, scale, noise in zip(places, _scales(frame), noises, strict=True)
    ]
    if frame.codec.scheme != "row":
        return views
    if frame.cfa:
        views[1], views[2] = views[2], views[1]
    return [_PlaneView(v.codes.T, v.fast.T, v.image.T, v.scale, v.noise) for v in views]


def _tiles(shape: tuple[int, ...]) -> Iterator[_Tile]:
    for rows, columns in product(*map(_spans, shape)):
        yield _Tile(*zip(rows, columns, strict=True))


def _spans(length: int) -> Iterator[tuple[slice, slice]]:
    """The area and the core, along one axis, of tiles of nearly equal size."""
    count = -(-length // _LONGEST_CORE)
    for index in range(count):
        first, last = length * index // count, length * (index + 1) // count
        start, stop = max(first - _HALO, 0), min(last + _HALO, length)
        yield slice(start, stop), slice(first - start, last - start)


def _origin(places: NDArray[Any]) -> int:
    """Far from 0, float32 would lose the fractions of a step."""
    return int(np.clip(0, places.min(), places.max()))


def _given(
    view: _PlaneView, area: Area, shape: tuple[int, ...], origin: int
) -> tuple[Floats, float, Floats]:
    """A tile's positions, top and fast estimate, in steps and in the first plane's shape."""
    parts = (
        view.codes[area] - float(view.scale.zero_code),
        view.scale.positions(view.fast[area].astype(float)),
    )
    # Where a mosaic has an odd side, the other planes are smaller.
    missing = (0, shape[0] - len(parts[0])), (0, shape[1] - parts[0].shape[1])
    positions, fast = (np.pad(p - origin, missing, "edge").astype(np.float32, "C") for p in parts)
    return positions, view.scale.top, fast


def _restore_outliers(frame: Frame, image: Floats) -> None:
    """The quantizer saw the window's end in an outlier's place, so its value is known exactly."""
    offsets, excess = outliers(frame)
    where = np.unravel_index(offsets, frame.shape)
    plane = 2 * (where[0] % 2) + where[1] % 2 if frame.cfa else where[2] if image.ndim == 3 else 0
    image[where] = np.array(frame.windows)[plane, (excess > 0).astype(int)] + excess
