"""Cuts a frame into tiles for the other modules here, which work in steps above the window."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.frame import Frame, on_lattice, outliers, plane_slices
from sdcam.codec.options import Codec, Window
from sdcam.common.process import usable_cores
from sdcam.native.best import Floats

_LONGEST_CORE = 256
_HALO = 8

Area = tuple[slice, ...]


class _Tile(NamedTuple):
    area: Area
    """What it reads of each plane."""
    core: Area
    """What it writes, within that."""


@dataclass(frozen=True)
class _PlaneView:
    codes: NDArray[np.uint8]
    fast: Floats
    image: Floats
    window: Window
    top: float
    """The window's width in steps."""


def decode_best(frame: Frame, fast: Floats, threads: int) -> Floats:
    """0 threads means every core. Frames that the network was not trained for get "fast"."""
    codec = frame.codec
    if (
        on_lattice(frame)
        or codec.scheme == "msq"
        or codec.order > 1
        or codec.patch
        or min(frame.shape[:2]) < 2
    ):
        return fast
    # It loads OpenCV, which importing sdcam must not.
    from sdcam.codec.best.estimate import estimate_planes

    image = np.empty(frame.shape, np.float32)
    views, scheme = _plane_views(frame, fast, image), _trained_scheme(frame)

    def decode_tile(tile: _Tile) -> None:
        shape = views[0].codes[tile.area].shape
        given = [_given(view, tile.area, shape, codec) for view in views]
        cut = tile.area[0].start > 0, tile.area[1].start > 0
        for view, plane in zip(views, estimate_planes(given, scheme, cut), strict=True):
            core = view.image[tile.area][tile.core]
            fractions = plane[tile.core][: len(core), : core.shape[1]].astype(float) / view.top
            core[:] = _in_input_units(fractions, view.window, codec.curve)

    with ThreadPoolExecutor(threads or usable_cores(), "sdcam-best") as pool:
        # An error or Ctrl-C here cancels the tiles that have not begun.
        list(pool.map(decode_tile, _tiles(views[0].codes.shape)))
    _restore_outliers(frame, image)
    return image


def _trained_scheme(frame: Frame) -> str:
    if frame.codec.scheme == "temporal" and frame.run_position == 0:
        return "rounding"
    return "column" if frame.codec.scheme == "row" else frame.codec.scheme


def _plane_views(frame: Frame, fast: Floats, image: Floats) -> list[_PlaneView]:
    """Those of the row scheme are transposed, which makes it the column scheme."""
    codes, places = frame.codes, plane_slices(frame.shape, frame.cfa)
    views = [
        _PlaneView(codes[place], fast[place], image[place], (lo, hi), (hi - lo) / step)
        for place, (lo, hi), step in zip(places, frame.windows, frame.steps, strict=True)
    ]
    if frame.codec.scheme != "row":
        return views
    if frame.cfa:
        views[1], views[2] = views[2], views[1]
    return [_PlaneView(v.codes.T, v.fast.T, v.image.T, v.window, v.top) for v in views]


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


def _given(
    view: _PlaneView, area: Area, shape: tuple[int, ...], codec: Codec
) -> tuple[Floats, float, Floats]:
    """A tile's positions, top and fast estimate, in steps and in the first plane's shape."""
    lo, hi = view.window
    codes = view.codes[area]
    fractions = np.clip((view.fast[area].astype(float) - lo) / (hi - lo), 0, 1)
    fast = view.top * (np.sqrt(fractions) if codec.curve == "sqrt" else fractions)
    # Where a mosaic has an odd side, the other planes are smaller.
    missing = (0, shape[0] - len(codes)), (0, shape[1] - codes.shape[1])
    levels, fast = (np.pad(part, missing, "edge").astype(np.float32, "C") for part in (codes, fast))
    return levels - np.float32(codec.zero_code), view.top, fast


def _in_input_units(
    fractions: NDArray[np.float64], window: Window, curve: str
) -> NDArray[np.float64]:
    lo, hi = window
    inside = np.clip(fractions, 0, 1)
    return lo + (hi - lo) * (inside**2 if curve == "sqrt" else inside)


def _restore_outliers(frame: Frame, image: Floats) -> None:
    """The quantizer saw the window's end in an outlier's place, so its value is known exactly."""
    offsets, excess = outliers(frame)
    where = np.unravel_index(offsets, frame.shape)
    plane = 2 * (where[0] % 2) + where[1] % 2 if frame.cfa else where[2] if image.ndim == 3 else 0
    image[where] = np.array(frame.windows)[plane, (excess > 0).astype(int)] + excess
