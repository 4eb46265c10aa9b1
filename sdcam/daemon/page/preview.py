"""The page's pictures, drawn by a worker while somebody looks, and the preview's figures."""

import math
import operator
import threading
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.decode import decode
from sdcam.codec.frame import Frame, on_lattice, plane_slices
from sdcam.codec.raw import RawBuffer, unpack
from sdcam.common.worker import Worker
from sdcam.daemon.viewfinder import Sight, Viewfinder
from sdcam.errors import Error
from sdcam.export import Look, Picture, develop
from sdcam.live_pictures.folder import LATEST_PICTURES
from sdcam.sources.files import FileSource

LONGEST_SIDE = 1100
JPEG_QUALITY = 85
HISTOGRAM_BINS = 128
HISTOGRAM_SAMPLES = 200_000
HISTOGRAM_PERCENTILES = (0.1, 99.9)
SHARPNESS_SIDE = 1024
STARS_SIDE = 1024

Image = NDArray[Any]
Drawn = TypeVar("Drawn")

NICENESS = 10
NEXT_SHOT_S = 0.5
IDLE_S = 20.0


@dataclass(frozen=True)
class View:
    """The part of the frame to show. The centre is in fractions of the width and height."""

    zoom: float = 1.0
    x: float = 0.5
    y: float = 0.5
    stretch: bool = True


@dataclass(frozen=True)
class Preview:
    jpeg: bytes
    figures: dict[str, Any]


def render(sight: Sight, view: View) -> Preview:
    frame, image = sight.frame, _samples(sight)
    height, width = image.shape[:2]
    rows, columns = _span(height, view.y, view.zoom), _span(width, view.x, view.zoom)
    part = image[rows, columns]
    picture = Picture.of(frame, _binned(part, frame.cfa))
    # A stretch would show an overexposed view as grey or black.
    stretch = view.stretch and not _is_overexposed(part, picture)
    shown = develop(picture, Look("auto" if stretch else "normal"))
    black = float(np.mean(frame.metadata.black_levels or 0))
    return Preview(
        as_jpeg(shown),
        {
            "region": [
                columns.start / width,
                rows.start / height,
                part.shape[1] / width,
                part.shape[0] / height,
            ],
            "sharpness": sharpness(part, frame.cfa, black),
            **star_figures(part, frame.cfa),
            "histogram": histogram(image, frame),
        },
    )


def render_file(path: Path, developed: bool) -> bytes:
    """A small JPEG of a picture of any type."""
    with closing(FileSource([path])) as source:
        shot = next(iter(source))
    image = unpack(shot.image) if isinstance(shot.image, RawBuffer) else shot.image
    picture = Picture(_binned(image, shot.cfa), shot.cfa, shot.metadata, image.dtype.name)
    return as_jpeg(develop(picture, Look("normal" if developed else "auto")))


def as_jpeg(shown: Image) -> bytes:
    import cv2

    if shown.ndim == 3:
        shown = cv2.cvtColor(shown, cv2.COLOR_RGB2BGR)
    return cv2.imencode(".jpg", shown, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY])[1].tobytes()


def _is_overexposed(image: Image, picture: Picture) -> bool:
    if picture.metadata.white_level is None and picture.source_type.kind == "f":
        return False
    return bool(np.mean(image[::7, ::7] >= picture.white_level) > 0.5)


def _samples(sight: Sight) -> Image:
    image = unpack(sight.image) if isinstance(sight.image, RawBuffer) else sight.image
    return decode(sight.frame) if image is None or image.shape != sight.frame.shape else image


def _span(length: int, centre: float, zoom: float) -> slice:
    """Starts on an even pixel, so that a mosaic keeps its order."""
    size = min(length, max(2, round(length / zoom / 2) * 2)) if zoom > 1 else length
    start = min(max(round(centre * length - size / 2), 0), length - size) & ~1
    return slice(start, start + size)


def _binned(image: Image, cfa: str | None) -> Image:
    """A smaller image of the same kind: a mosaic's planes are binned one by one."""
    import cv2

    factor = math.ceil(max(image.shape[:2]) / LONGEST_SIDE)
    cell = 2 if cfa else 1
    rows, columns = (side // (cell * factor) for side in image.shape[:2])
    if factor == 1 or min(rows, columns) == 0:
        return image
    small = np.empty((rows * cell, columns * cell, *image.shape[2:]), np.float32)
    for plane in plane_slices(image.shape, cfa):
        samples = image[plane][: rows * factor, : columns * factor].astype(np.float32)
        small[plane] = cv2.resize(samples, (columns, rows), interpolation=cv2.INTER_AREA)
    return small


def star_figures(image: Image, cfa: str | None) -> dict[str, Any]:
    """The stars in the middle: how many, and a typical one's width in pixels at half its height."""
    from sdcam.analysis.sky.stars import find_stars

    rows, columns = (_span(side, 0.5, side / STARS_SIDE) for side in image.shape[:2])
    stars = find_stars(image[rows, columns], cfa)
    return {"stars": len(stars), "star_width": stars.width if len(stars) else None}


def sharpness(image: Image, cfa: str | None, black: float) -> float:
    """The rms slope of the green samples in the middle, in per cent of their level a sample.

    It multiplies the slopes of two interleaved grids. Their noise and hot pixels are independent
    and cancel, so that a dark, noisy frame does not pass for a sharp one.
    """
    grey = image[..., 1] if image.ndim == 3 else image
    top, left = (max(0, side - 2 * SHARPNESS_SIDE) // 4 * 2 for side in grey.shape)
    rows, columns = (min(side // 2, SHARPNESS_SIDE) for side in grey.shape)
    if min(rows, columns) < 3:
        return 0.0
    first_green = (cfa or "G").index("G")
    one, other = (
        grey[top + y :: 2, left + x :: 2][:rows, :columns].astype(np.float32)
        for y, x in ((0, first_green), (1, 1 - first_green))
    )
    energy = float(
        np.mean((one[2:] - one[:-2]) * (other[2:] - other[:-2]))
        + np.mean((one[:, 2:] - one[:, :-2]) * (other[:, 2:] - other[:, :-2]))
    )
    level = abs(float(one.mean()) - black)
    return 50 * math.sqrt(energy) / level if 0 < energy < math.inf and level > 0 else 0.0


def histogram(image: Image, frame: Frame) -> dict[str, Any]:
    """Each plane's shares around the windows, or around the scene if the frame has none.

    The end bins hold all that lies beyond them.
    """
    white = Picture.of(frame, image).white_level
    names = frame.cfa or ("RGB" if image.ndim == 3 else "Y")
    step = math.ceil(math.sqrt(image.size / len(names) / HISTOGRAM_SAMPLES))
    slices = plane_slices(image.shape, frame.cfa)
    samples = [image[plane][::step, ::step].astype(np.float64).ravel() for plane in slices]
    lo, hi = frame.window
    if on_lattice(frame):
        lo, hi = np.percentile(np.concatenate(samples), HISTOGRAM_PERCENTILES).tolist()
        hi = max(hi, lo + frame.step)
    start, stop = lo - (hi - lo) / 4, hi + (hi - lo) / 4
    width = (stop - start) / HISTOGRAM_BINS
    if not frame.dtype.startswith("float"):
        # Bins of whole counts, or the bars would form a comb.
        start, stop = math.floor(max(start, min(lo, 0))), min(stop, max(hi, white)) + 1
        width = math.ceil((stop - start) / HISTOGRAM_BINS)
    bins = math.ceil((stop - start) / width)
    planes = []
    for name, plane, window in zip(names, samples, frame.windows, strict=True):
        if plane.size:
            places = np.clip((plane - start) / width, 0, bins - 1).astype(np.intp)
            shares = (np.bincount(places, minlength=bins) / plane.size).round(7).tolist()
            planes.append(
                {"colour": name, "window": None if on_lattice(frame) else window, "shares": shares}
            )
    saturated = float(np.mean(np.concatenate(samples) >= white))
    return {"start": start, "bin_width": width, "planes": planes, "saturated": saturated}


class Previews:
    """Safe from any thread. Viewers take turns, so that many cost no more than one.

    Each method raises Error if its picture cannot be drawn.
    """

    def __init__(self, viewfinder: Viewfinder) -> None:
        self._viewfinder = viewfinder
        self._worker: Worker[..., Any] = Worker(operator.call, NICENESS)
        self._turn = threading.RLock()
        self._last: tuple[int, View, Preview] | None = None
        self._used_at = 0.0
        self._closed = False
        self.of_file: Callable[[Path, bool], bytes] = lru_cache(LATEST_PICTURES)(
            partial(self._draw, render_file)
        )

    def get(self, view: View) -> Preview | None:
        """None before the first frame."""
        with self._turn:
            self._used_at = time.monotonic()
            if (sight := self._viewfinder.look(NEXT_SHOT_S)) is None:
                return None
            if self._last is None or self._last[:2] != (sight.number, view):
                self._last = sight.number, view, self._draw(render, sight, view)
            return self._last[2]

    def of_array(self, shown: Image) -> bytes:
        """Through the worker too, since the capture's process never loads OpenCV for the page."""
        return self._draw(as_jpeg, shown)

    def rest_if_idle(self) -> None:
        if time.monotonic() - self._used_at > IDLE_S and self._turn.acquire(blocking=False):
            try:
                self._worker.close()
                self._last = None
            finally:
                self._turn.release()

    def close(self) -> None:
        self._closed = True
        self._worker.close()

    def _draw(self, draw: Callable[..., Drawn], *arguments: object) -> Drawn:
        with self._turn:
            if self._closed:
                raise Error("the daemon is stopping")
            drawn: Drawn = self._worker.call(draw, *arguments)
            self._used_at = time.monotonic()
            return drawn
