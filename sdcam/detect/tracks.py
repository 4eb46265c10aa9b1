"""Joins blobs into tracks, and keeps those that chance does not explain.

A track's evidence is minus the logarithm of how often the blobs that this scene usually has would
line up so well. Their rates are measured as it goes, so no kind of noise is assumed. Places are
complex numbers, in cells.
"""

import math
from dataclasses import dataclass

import numpy as np

from sdcam.detect.background import Scored
from sdcam.detect.clock import Moment
from sdcam.native.watch import Blob, Cells, find_blobs

MOST_BLOBS = 24
MOST_TRACKS = 96
RATE_STEPS = 256
STRENGTH_LEVELS, LEVEL_RATIO = 32, 1.12
LEAST_RATE = 0.01
# The sides of the squares in which blobs are counted: a star's, and a tree's or a clock's.
SPOT, AREA = 2, 12
# The steps for which a track may go unseen, before and after it is believed.
PATIENCE, BELIEVED_PATIENCE = 3, 8
EXPECTED_SHARE = 0.65
LEAST_TRAVEL = 3.0
LEAST_NOVELTY, STREAK_NOVELTY, CLOUDS_PEAK = 0.35, 0.8, 30.0
SLOW_FRAME_S, THIN = 0.22, 3.0
LEAST_STREAK = 10.0
DISTURBED_SHARE = 0.02
RING = 3
REMEMBERED_HITS = 32


@dataclass(slots=True, eq=False)
class Hit:
    blob: Blob
    place: complex
    moment: Moment
    step: int
    cutout: Cells
    density: float
    """How many such blobs chance puts in one cell near here, in one step."""
    recurrence: float
    """How many it puts in this very spot."""

    def chance(self, area: float) -> float:
        return self.density * area + self.recurrence


class Track:
    def __init__(self, first: Hit, evidence: float) -> None:
        self.hits = [first]
        self.evidence = evidence
        self.velocity = 0j
        """In cells a step."""
        self.advances = 0
        """The hits that reached new ground, as a star's or a fading digit's never do."""
        self.believed = False
        self.unreported = [first]
        self._bounds = first.blob[-4:]

    def add(self, hit: Hit, area: float) -> None:
        """`area` is that in which a hit would have fitted as well."""
        left, top, right, bottom = self._bounds
        blob, gap = hit.blob, hit.step - self.hits[-1].step
        bounds = (
            min(left, blob.left),
            min(top, blob.top),
            max(right, blob.right),
            max(bottom, blob.bottom),
        )
        if bounds != self._bounds:
            self._bounds = bounds
            self.advances += 1
            self.evidence -= math.log(hit.chance(area) * gap * gap)
        earlier = self.hits[-4:][0]
        self.velocity = (hit.place - earlier.place) / (hit.step - earlier.step)
        self.hits = [*self.hits[-REMEMBERED_HITS:], hit]
        self.unreported = [*self.unreported[-REMEMBERED_HITS:], hit]

    def follow(self, hits: list[Hit], step: int) -> Hit | None:
        """Adds the hit that best continues the track, if any does."""
        last, speed = self.hits[-1], abs(self.velocity)
        gap = step - last.step
        expected = last.place + self.velocity * gap
        turn = self.velocity.conjugate() / speed if speed else 1
        best, best_error, best_area = None, 1.0, 0.0
        for hit in hits:
            miss, blob = (hit.place - expected) * turn, hit.blob
            if abs(miss) > 3 * (2 + speed + blob.length) or blob.strength * last.blob.strength < 0:
                continue
            across = (1 + 0.4 * min(blob.width, last.blob.width) + 0.05 * speed) * math.sqrt(gap)
            along = across + 0.6 * speed
            error = (miss.real / along) ** 2 + (miss.imag / across) ** 2
            if error < best_error:
                best, best_error, best_area = hit, error, math.pi * along * across
        if best:
            self.add(best, best_area)
        return best


class Tracker:
    """`slowest` is in cells a second, and `fastest` in cells a step."""

    def __init__(
        self,
        shape: tuple[int, ...],
        threshold: float,
        evidence: float,
        slowest: float,
        fastest: float,
        *,
        points_only: bool = False,
    ) -> None:
        self.hits: list[Hit] = []
        """The latest step's, strongest first."""
        self.expecting = False
        """True if an event is known to come soon, so that less evidence will do."""
        self._cells = shape[0] * shape[1]
        self._threshold, self._evidence = threshold, evidence
        self._slowest, self._fastest = slowest, fastest
        self._points_only = points_only
        self._step = 0
        self._tracks: list[Track] = []
        self._loose: list[Hit] = []
        # Counts of blobs, which fade: by the strength that they reached, and by place.
        self._steps_counted = RATE_STEPS / 8
        self._strengths = np.zeros(STRENGTH_LEVELS)
        self._spots = np.zeros([side // SPOT + 1 for side in shape], np.float32)
        self._areas = np.zeros([side // AREA + 1 for side in shape], np.float32)

    @property
    def disturbed(self) -> bool:
        """True if the latest step's blobs cover much of the frame."""
        return sum(hit.cutout.size for hit in self.hits) > DISTURBED_SHARE * self._cells

    def advance(self, scored: Scored) -> list[Track]:
        """Returns the believed tracks that this step added to."""
        self._step += 1
        blobs = find_blobs(scored.scores, scored.scores_before, self._threshold, MOST_BLOBS)
        if self._points_only:
            blobs = [blob for blob in blobs if _is_point(blob, scored)]
        self.hits = [self._hit(blob, rank, scored) for rank, blob in enumerate(blobs)]
        free, grown = list(self.hits), []
        for track in self._tracks:
            if hit := track.follow(free, self._step):
                track.believed = track.believed or self._is_convincing(track)
                if track.believed:
                    grown.append(track)
                if len(track.hits) > 3 or track.believed:
                    free.remove(hit)
        self._start_tracks(free)
        self._count([hit for hit in self.hits if all(hit is not t.hits[-1] for t in grown)])
        alive = (
            track
            for track in self._tracks
            if self._step - track.hits[-1].step
            < (BELIEVED_PATIENCE if track.believed else PATIENCE)
        )
        self._tracks = sorted(alive, key=lambda t: (t.believed, t.evidence), reverse=True)
        del self._tracks[MOST_TRACKS:]
        return grown

    def _hit(self, blob: Blob, rank: int, scored: Scored) -> Hit:
        steps = self._steps_counted
        # The stronger blobs of this very frame count too, in case all of it is disturbed.
        rate = self._strengths.item(self._level(blob)) / steps + rank / 2 + LEAST_RATE
        x, y = int(blob.x), int(blob.y)
        nearby = self._areas.item(y // AREA, x // AREA) / steps / AREA**2
        return Hit(
            blob,
            complex(blob.x, blob.y),
            scored.moment,
            self._step,
            scored.cells[blob.top : blob.bottom, blob.left : blob.right].copy(),
            density=rate / self._cells + nearby,
            recurrence=self._spots.item(y // SPOT, x // SPOT) / steps,
        )

    def _level(self, blob: Blob) -> int:
        level = math.log(max(abs(blob.strength) / self._threshold, 1), LEVEL_RATIO)
        return min(int(level), STRENGTH_LEVELS - 1)

    def _count(self, hits: list[Hit]) -> None:
        for hit in hits:
            x, y = int(hit.blob.x), int(hit.blob.y)
            self._strengths[: self._level(hit.blob) + 1] += 1
            self._spots[y // SPOT, x // SPOT] += 1
            self._areas[y // AREA, x // AREA] += 1
        self._steps_counted += 1
        if self._steps_counted >= 2 * RATE_STEPS:
            self._steps_counted /= 2
            for counts in (self._strengths, self._spots, self._areas):
                counts /= 2

    def _start_tracks(self, hits: list[Hit]) -> None:
        for first in self._loose:
            for hit in hits:
                distance = abs(hit.place - first.place)
                if distance > self._fastest + 2 * hit.blob.length:
                    continue
                if hit.blob.strength * first.blob.strength > 0:
                    anywhere = first.density * self._cells
                    track = Track(first, -math.log(anywhere))
                    track.add(hit, math.pi * (2 + distance) ** 2)
                    self._tracks.append(track)
        self._loose = [hit for hit in self._loose if hit.step == self._step - 1] + hits

    def _is_convincing(self, track: Track) -> bool:
        first, last = track.hits[0], track.hits[-1]
        travel = abs(last.place - first.place)
        share = EXPECTED_SHARE if self.expecting and self._step < RATE_STEPS else 1
        return (
            track.evidence >= share * self._evidence
            and track.advances >= 2
            and travel >= share * (LEAST_TRAVEL + min(first.blob.width, last.blob.width) / 2)
            and travel >= self._slowest * (last.moment.seconds - first.moment.seconds)
            and (self._points_only or _is_unlike_cloud(track.hits))
        )


def _is_unlike_cloud(hits: list[Hit]) -> bool:
    """Cloud comes on gradually, and so teaches its cells to expect it before it scores highly.
    Between frames that are far apart it may jump, and then only a thin track is safe."""
    first, last = hits[0], hits[-1]
    novelty = sum(hit.blob.novelty for hit in hits) / len(hits)
    if last.moment.seconds - first.moment.seconds > SLOW_FRAME_S * (last.step - first.step):
        return novelty > STREAK_NOVELTY and all(hit.blob.width < THIN for hit in hits)
    return novelty > LEAST_NOVELTY or any(hit.blob.peak > CLOUDS_PEAK for hit in hits)


def _is_point(blob: Blob, scored: Scored) -> bool:
    """True if it stands clear of nearly all of a ring around it, in brightness and in how much it
    has brightened. The edge of a cloud does not, nor does the moon's as a cloud leaves it."""
    x, y = round(blob.x), round(blob.y)
    near = np.s_[max(y - RING, 0) : y + RING + 1, max(x - RING, 0) : x + RING + 1]
    cells = scored.cells[near]
    if blob.strength < 0 or blob.length > 2 * RING or min(cells.shape) <= 2 * RING:
        return False
    return _stands_clear(cells) and _stands_clear(cells - scored.means[near])


def _stands_clear(square: Cells) -> bool:
    ring = np.sort(np.concatenate([square[0], square[-1], square[1:-1, 0], square[1:-1, -1]]))
    return bool(square[RING, RING] - ring[-4] > (ring[-4] - ring[3]) / 2)


def lone_streaks(hits: list[Hit], next_hits: list[Hit]) -> list[Hit]:
    """Thin bright lines that are gone in the next frame: whole tracks within one exposure.

    A sensor's banding is level, and a shaken camera darkens as many edges as it brightens.
    """
    darkest = min((hit.blob.strength for hit in hits), default=0)
    return [
        hit
        for hit in hits
        if hit.blob.length >= max(LEAST_STREAK, 5 * hit.blob.width)
        and hit.blob.strength > max(0, -3 * darkest)
        and hit.blob.novelty > STREAK_NOVELTY
        and hit.blob.slope * hit.blob.length > 1
        and all(
            abs(later.place - hit.place) > hit.blob.length / 2
            for later in next_hits
            if later.blob.strength > hit.blob.strength / 4
        )
    ]
