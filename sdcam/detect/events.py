"""An event: the tracks, streaks and flashes that belong together."""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdcam.detect.clock import Moment
from sdcam.detect.tracks import Hit
from sdcam.native.watch import CELL, Cells

# A hit this many cells from an event's ground, or from where it was heading, is a part of it.
NEAR = 6.0
# An event is of the latest of these that it has: a fireball's track lights the sky, and a flash
# lights thin edges.
KINDS = ("streak", "flash", "track")
PATH_HITS = 128
WAKE_FRAMES = 25
PICTURE_SIDE = 512


class Sighting(NamedTuple):
    """Roughly where the detector saw an event in one frame, and how large, in pixels."""

    number: int
    x: float
    y: float
    length: float
    width: float
    strength: float


class Event:
    """Its `kind` is "track", "streak" (a track within one exposure) or "flash".

    It grows until the detector closes it. Positions are in pixels.
    """

    def __init__(
        self, number: int, kind: str, first: Hit, background: Cells, *, sightings: bool = False
    ) -> None:
        self.number = number
        """From 1, in the order in which events were recognised."""
        self.kind = kind
        self.strength = 0.0
        """The most in one frame, in deviations of the noise. Negative for something dark."""
        self.sightings: dict[int, Sighting] | None = {} if sightings else None
        """The strongest in each frame, if they were asked for."""
        self._first = self._last = first
        self._low = self._high = first.place
        self._path = deque[tuple[complex, float]](maxlen=PATH_HITS)
        self._canvas = background.copy()
        self.add(kind, first)

    @property
    def first(self) -> Moment:
        return self._first.moment

    @property
    def last(self) -> Moment:
        return self._last.moment

    @property
    def middle(self) -> tuple[float, float]:
        return _in_pixels((self._low + self._high) / 2)

    @property
    def ends(self) -> tuple[float, float, float, float]:
        """Its x and y in the first frame, and in the last."""
        return *_in_pixels(self._first.place), *_in_pixels(self._last.place)

    @property
    def box(self) -> tuple[float, float, float, float]:
        """Its least x and y, and its greatest."""
        reach = (1 + 1j) * max(self._first.blob.length, self._last.blob.length) / 2
        return *_in_pixels(self._low - reach), *_in_pixels(self._high + reach)

    def add(self, kind: str, hit: Hit) -> None:
        blob, place = hit.blob, hit.place
        self.strength = max(self.strength, blob.strength, key=abs)
        if KINDS.index(kind) > KINDS.index(self.kind):
            self.kind, self._low, self._high = kind, place, place
            self._first = self._last = hit
            self.sightings = None if self.sightings is None else {}
        elif kind != self.kind and "flash" in (kind, self.kind):
            return
        if hit.moment.number < self.first.number:
            self._first = hit
        if hit.moment.number > self.last.number:
            self._last = hit
        self._low = complex(min(self._low.real, blob.x), min(self._low.imag, blob.y))
        self._high = complex(max(self._high.real, blob.x), max(self._high.imag, blob.y))
        if self.sightings is not None:
            size = CELL * blob.length, CELL * blob.width
            seen = Sighting(hit.moment.number, *_in_pixels(place), *size, blob.strength)
            other = self.sightings.get(seen.number, seen)
            self.sightings[seen.number] = max(other, seen, key=lambda each: abs(each.strength))
        self._path.append((place, blob.length))
        part = self._canvas[blob.top : blob.bottom, blob.left : blob.right]
        (np.maximum if blob.strength > 0 else np.minimum)(part, hit.cutout, out=part)

    def covers(self, hit: Hit) -> bool:
        """True if the hit lies near the ground that the event has lately been over."""
        reach = NEAR + hit.blob.length / 2
        return any(abs(hit.place - place) < reach + length / 2 for place, length in self._path)

    def goes_on_with(self, hit: Hit) -> bool:
        """True for its wake or a fragment, and where it comes out from behind something."""
        frames, gap = self.last.number - self.first.number, hit.moment.number - self.last.number
        if gap <= WAKE_FRAMES and self.covers(hit):
            return True
        if not 0 < gap <= 2 * frames:
            return False
        ahead = (self._last.place - self._first.place) * gap / frames
        return abs(self._last.place + ahead - hit.place) < NEAR + 0.2 * abs(ahead)

    def picture(self) -> NDArray[np.uint8]:
        """The scene with the whole event in it: small, grey and brightened."""
        canvas, factor = self._canvas, -(-max(self._canvas.shape) // PICTURE_SIDE)
        rows, columns = (max(side // factor, 1) for side in canvas.shape)
        if 1 < factor <= min(canvas.shape):
            whole = canvas[: rows * factor, : columns * factor]
            canvas = whole.reshape(rows, factor, columns, factor).max(axis=(1, 3))
        black, white = np.percentile(canvas, (1, 99.9))
        shares = ((canvas - black) / max(white - black, 1e-30)).clip(0, 1)
        picture: NDArray[np.uint8] = (255 * np.sqrt(shares)).astype(np.uint8)
        return picture


def _in_pixels(place: complex) -> tuple[float, float]:
    return CELL * place.real + (CELL - 1) / 2, CELL * place.imag + (CELL - 1) / 2
