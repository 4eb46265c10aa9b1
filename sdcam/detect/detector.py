"""The detector that `capture --trigger` and `sdcam events` share."""

import math
from collections.abc import Iterable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sdcam.codec.metadata import Metadata
from sdcam.codec.pixels import Pixels
from sdcam.detect.background import Background, Scored
from sdcam.detect.bars import Bars
from sdcam.detect.clock import Moment
from sdcam.detect.events import Event
from sdcam.detect.flashes import FlashFinder
from sdcam.detect.settings import USUAL_SENSITIVITY, Detection, Mask
from sdcam.detect.short_tracks import ShortTracks
from sdcam.detect.tracks import Hit, Track, Tracker, lone_streaks
from sdcam.errors import InputError
from sdcam.native.watch import CELL, Cells, bin_image

THRESHOLD, LEAST_THRESHOLD = 4.0, 3.3
EVIDENCE = 20.0
# In widths of the frame a second. The sky turns more slowly, through any lens wider than 10°.
SLOWEST = 5e-4
# In cells a step: for single frames, and for the means that show slow movers.
FASTEST, FASTEST_IN_MEANS = 32.0, 4.0
SLOW_STEP = 8
# A smaller change of exposure is learned like a change of the sky.
LEAST_EXPOSURE_CHANGE = 0.03
OPEN_S, OPEN_FRAMES = 2.0, 4
MOST_OPEN_EVENTS = 16


class Binned(NamedTuple):
    """All that the detector needs of a frame."""

    cells: Cells
    shape: tuple[int, ...]
    dtype: str
    """The source's own samples."""
    metadata: Metadata


def binned(pixels: Pixels, metadata: Metadata) -> Binned:
    if min(pixels.shape[:2]) < CELL:
        raise InputError(f"events need frames of at least {CELL}x{CELL} pixels")
    return Binned(bin_image(pixels.borrowed, pixels.shape), pixels.shape, pixels.dtype, metadata)


class Detector:
    """Takes frames in order. Raises InputError for a mask that cannot be used.

    With `sightings`, each event remembers its place in every frame, however long it lasts.
    """

    def __init__(self, settings: Detection, *, sightings: bool = False) -> None:
        self._sightings = sightings
        caution = USUAL_SENSITIVITY / settings.sensitivity
        self._threshold = max(THRESHOLD * caution**0.75, LEAST_THRESHOLD)
        self._evidence = EVIDENCE * math.sqrt(caution)
        self._mask = Mask(settings.mask) if settings.mask else None
        self._count, self._expecting = 0, False
        self._search: _Search | None = None
        self._kind: tuple[object, ...] = ()
        self._exposure: tuple[float, float] = (0, 0)
        self.open_events: list[Event] = []
        """Those that may still grow."""
        self.unsearched = 0
        """The frames of stretches that were too short to learn from, once `interrupt` is called."""
        self._owners = WeakKeyDictionary[Track, Event]()

    def see(self, frame: Binned, moment: Moment) -> list[Event]:
        """Returns the events that began or grew, which may be in earlier frames."""
        cells, metadata = frame.cells, frame.metadata
        exposure = (metadata.exposure_s or 1, metadata.gain or 1)
        kind = (frame.shape, frame.dtype, metadata.lens_position)
        changed = any(
            abs(now - then) > LEAST_EXPOSURE_CHANGE * abs(then)
            for now, then in zip(exposure, self._exposure, strict=True)
        )
        grown = self.interrupt() if changed or kind != self._kind else []
        if self._search is None:
            self._kind = kind
            least_variance = _least_variance(frame)
            weights = self._mask.weights(frame.shape, cells.shape) if self._mask else None
            self._search = _Search(
                cells.shape, least_variance, self._threshold, self._evidence, weights
            )
            self._search.tracker.expecting, self._expecting = self._expecting, False
        if exposure != self._exposure:
            self._exposure = exposure
            self._search.flashes.cancel()
        self.unsearched += 1
        grown += self._gather(self._search.advance(moment, cells))
        self.open_events = [event for event in self.open_events if _is_open(event, moment)]
        return grown

    def interrupt(self, *, expecting: bool = False) -> list[Event]:
        """Says that the next frame, if any, does not follow the last. Returns as `see` does.

        `expecting` says that it starts a pre-roll, whose event must be found with less to go on.
        """
        self._expecting |= expecting
        grown = self._gather(self._search.finish()) if self._search else []
        self.unsearched -= self._search.frames if self._search else 0
        self._search, self.open_events = None, []
        return grown

    def _gather(self, finds: Iterable["_Find"]) -> list[Event]:
        grown: dict[Event, None] = {}
        for kind, hits, track in finds:
            event = self._owners.get(track) if track else None
            if event not in self.open_events:
                event = self._event_for(kind, hits)
                if kind == "slow" and any(other.covers(hits[-1]) for other in self.open_events):
                    continue  # What a faster thing left in the means must not lengthen its event.
                if kind == "short" and event and event.kind == "track":
                    continue  # It was found on better evidence, which has fewer stray hits.
            kind = "track" if kind in ("slow", "short") else kind
            if event is None:
                assert self._search is not None
                self._count += 1
                scene = self._search.background.means
                event = Event(self._count, kind, hits[0], scene, sightings=self._sightings)
                self.open_events.append(event)
            if track:
                self._owners[track] = event
            for hit in hits:
                event.add(kind, hit)
            grown[event] = None
        return list(grown)

    def _event_for(self, kind: str, hits: list[Hit]) -> Event | None:
        first, last = hits[0], hits[-1]
        for event in reversed(self.open_events):
            if "flash" in (kind, event.kind):
                meet = first.moment.number <= event.last.number + OPEN_FRAMES
                if kind == event.kind or (meet and last.moment.number >= event.first.number):
                    return event
            elif event.goes_on_with(first) or event.goes_on_with(last):
                return event
        return self.open_events[-1] if len(self.open_events) >= MOST_OPEN_EVENTS else None


def _is_open(event: Event, now: Moment) -> bool:
    """False once an event can grow no more."""
    last = event.last
    return now.seconds - last.seconds <= OPEN_S or now.number - last.number <= OPEN_FRAMES


_Find = tuple[str, list[Hit], Track | None]


class _Search:
    """The search of one unbroken stretch of frames, at two speeds.

    A satellite may take a second to cross a cell, and so become a part of the background. The
    background itself is therefore searched too, every few frames.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        least_variance: float,
        threshold: float,
        evidence: float,
        weights: Cells | None,
    ) -> None:
        self.background = Background(shape, least_variance)
        self.bars = Bars(shape, least_variance)
        self.flashes = FlashFinder(shape, threshold, least_variance)
        self._slow_background = Background(shape, least_variance / 2)
        slowest = SLOWEST * max(shape)
        self.tracker = Tracker(shape, threshold, evidence, slowest, FASTEST)
        self._short_tracks = ShortTracks(shape, threshold, evidence, slowest)
        self._slow_tracker = Tracker(
            shape, threshold, evidence, slowest, FASTEST_IN_MEANS, points_only=True
        )
        self._weights = weights
        self.frames = 0

    def advance(self, moment: Moment, cells: Cells) -> Iterable[_Find]:
        if self._weights is not None:
            cells *= self._weights
        # A flash is as broad as a bar, so it is looked for first.
        flashes = self.flashes.advance(moment, cells, bars=self.bars.present)
        usual = self.background.means if self.frames else None
        cells = self.bars.remove(cells, usual, disturbed=self.tracker.disturbed)
        if self._weights is not None and self.bars.present:
            cells *= self._weights
        for scored in self.background.score(moment, cells):
            yield from self._search_frame(scored)
        yield from (("flash", flash, None) for flash in flashes)

    def finish(self) -> Iterable[_Find]:
        for scored in self.background.flush():
            yield from self._search_frame(scored)
        yield from (("flash", flash, None) for flash in self.flashes.flush())
        yield from (("short", hits, None) for hits in self._short_tracks.flush())
        for streak in lone_streaks(self.tracker.hits, []):
            yield "streak", [streak], None
        for scored in self._slow_background.flush():
            yield from _reported("slow", self._slow_tracker.advance(scored))

    def _search_frame(self, scored: Scored) -> Iterable[_Find]:
        earlier = self.tracker.hits
        yield from _reported("track", self.tracker.advance(scored))
        yield from (("short", hits, None) for hits in self._short_tracks.advance(self.tracker.hits))
        for streak in lone_streaks(earlier, self.tracker.hits):
            yield "streak", [streak], None
        self.frames += 1
        if self.frames % SLOW_STEP == 0:
            for slow in self._slow_background.score(scored.moment, self.background.means.copy()):
                yield from _reported("slow", self._slow_tracker.advance(slow))


def _reported(kind: str, tracks: list[Track]) -> Iterable[_Find]:
    for track in tracks:
        hits, track.unreported = track.unreported, []
        yield kind, hits, track


def _least_variance(frame: Binned) -> float:
    """A video codec freezes a block and then moves all of it by a count, so its noise looks less
    than it is. A sensor's samples are rounded one by one."""
    if frame.metadata.linear is False or frame.dtype == "uint8":
        return 0.3**2
    if "int" in frame.dtype:
        return 1 / 12 / CELL**2
    return max(1e-6 * float(np.abs(frame.cells).max()), 1e-12) ** 2
