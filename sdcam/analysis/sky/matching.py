"""Pairs the stars of two frames, and fits the transform between them."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import cv2
import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.calibration import Floats
from sdcam.analysis.sky.geometry import (
    LEAST_FOR_AFFINE,
    PLAIN_LENS,
    Lens,
    Transform,
    consensus,
    coordinates,
    fit,
    moved,
    rigid,
    similarity,
)
from sdcam.analysis.sky.horizon import Sky
from sdcam.analysis.sky.pixels import Indices
from sdcam.analysis.sky.stars import CLEAR, Points, Stars, inside

_PATTERN_STARS = 50
_NEIGHBOURS = 5
_GUESSES, _TRIES = 80, 6
_SHIFT_STARS = 6
_FEW = 3
_MOST_JITTER = 5
"""In tolerances."""
_MOST_CHANCE = 1e-4


@dataclass(frozen=True)
class Match:
    transform: Transform
    stars: int
    """How many were paired."""
    residual: float
    """The median distance between paired stars, in pixels."""
    brightness: float
    """The light of the known bright stars in view, over what it was. One that is gone counts 0."""
    unlikeness: float = 0.0
    """The scatter in the paired stars' changes of light; or the share of a scene's change left."""
    width: float = math.nan
    """Of the paired stars."""


class Pattern:
    """The stars of one frame, to be recognised in others."""

    def __init__(
        self, stars: Stars, shape: tuple[int, ...], lens: Lens = PLAIN_LENS, sky: Sky | None = None
    ) -> None:
        self.stars, self.shape, self.lens, self.sky = stars, shape, lens, sky
        self._real = np.ones(len(stars), bool)
        self.tolerance = max(2.0, (0.15 if stars.outlined else 0.6) * stars.width)

    def match(self, seen: Stars) -> Match | None:
        """None unless more stars agree than chance would explain."""
        if not len(seen) or not len(self.stars):
            return None
        turns, shifts = self._guesses(seen)
        known, found = self.stars.places[:_PATTERN_STARS], seen.places[: 2 * _PATTERN_STARS]
        agreeing = self._near(found, turns[:, None] * known + shifts[:, None]).sum(axis=1)
        matches = []
        for best in np.argsort(-agreeing, kind="stable")[:_TRIES]:
            if match := self._refined(similarity(turns[best], shifts[best]), seen):
                if match.stars > max(_FEW, len(seen) / 4):
                    return match
                matches.append(match)
        # Two stars fit as well when swapped; then their brightness decides, and then the turn.
        return min(
            matches,
            key=lambda match: (-match.stars, match.unlikeness - 0.05 * match.transform[0, 0]),
            default=None,
        )

    def match_near(self, seen: Stars, guess: Transform) -> Match | None:
        """Where other frames give a guess, one star that is as bright as before is enough."""
        expected = self.lens.moved(guess, self.stars.places)
        gaps = np.abs(expected[:, None] - expected)
        reach = min(gaps[gaps > 0].min(initial=np.inf) / 2, _MOST_JITTER * self.tolerance)
        if not len(seen := seen[seen.strengths > CLEAR]):
            return None
        ours, theirs, _ = pairs(expected, seen.places, reach)
        ratios = seen.fluxes[theirs] / self.stars.fluxes[ours]
        if not len(ours) or np.abs(np.log(ratios)).min() > math.log(2):
            return None
        shifts = seen.places[theirs] - expected[ours]
        residual = float(np.abs(shifts - shifts.mean()).max())
        if residual > self.tolerance:
            return None
        transform = similarity(1, complex(shifts.mean())) @ guess
        return Match(transform, len(ours), residual, float(ratios.max()), 0, seen[theirs].width)

    def confirm(self, others: list[Stars]) -> None:
        """Brightness is then judged by stars that others have too, and not by gaps in a tree."""
        real = np.zeros(len(self.stars), bool)
        for seen in others:
            if match := self.match(seen):
                expected = self.lens.moved(match.transform, self.stars.places)
                real |= near_any(expected, seen.places, self.tolerance)
        self._real = real if real.any() else self._real

    @cached_property
    def _triangles(self) -> tuple[Points, Points]:
        return _triangles(self.stars.places[:_PATTERN_STARS])

    def _guesses(self, seen: Stars) -> tuple[Points, Points]:
        """Turns and shifts, from single stars (upright and flipped), pairs and triangles."""
        known, found = self.stars.places[:_SHIFT_STARS], seen.places[:_SHIFT_STARS, None]
        turns = [np.full(known.size * found.size, turn, complex) for turn in (1, -1)]
        shifts = [(found - turn * known).ravel() for turn in (1, -1)]
        if len(known) > 1 < len(found):
            first, second = np.nonzero(~np.eye(len(found), dtype=bool))
            turn = (found[second, 0] - found[first, 0]) / (known[1] - known[0])
            likely = np.abs(np.abs(turn) - 1) < 0.02
            turns.append(turn[likely])
            shifts.append((found[first, 0] - turn * known[0])[likely])
        ours, our_forms = self._triangles
        theirs, their_forms = _triangles(seen.places[:_PATTERN_STARS])
        if len(ours) and len(theirs):
            nearest, unlike = _nearest(our_forms, their_forms)
            best = np.argsort(unlike)[:_GUESSES]
            before, after = ours[best], theirs[nearest[best]]
            turn = (after[:, 1] - after[:, 0]) / (before[:, 1] - before[:, 0])
            # Only a wide lens changes the scale, and not by much.
            likely = np.abs(np.log(np.abs(turn))) < 0.3
            turns.append(turn[likely])
            shifts.append((after.mean(axis=1) - turn * before.mean(axis=1))[likely])
        return np.concatenate(turns), np.concatenate(shifts)

    def _near(self, found: Points, places: Points) -> NDArray[np.bool_]:
        """Whether each place is near a star, looked up on a coarse map."""
        cell = self.tolerance
        grid = np.zeros([int(side / cell) + 5 for side in self.shape[:2]], np.uint8)

        def cells(points: Points) -> tuple[Indices, ...]:
            spans = zip((points.imag, points.real), grid.shape, strict=True)
            return tuple(np.clip(at / cell + 2, 0, size - 1).astype(np.intp) for at, size in spans)

        grid[cells(found)] = 1
        return np.asarray(cv2.dilate(grid, np.ones((3, 3), np.uint8))[cells(places)] > 0)

    def _refined(self, transform: Transform, seen: Stars) -> Match | None:
        """Fits and pairs in turn, so that a guess that holds in one part spreads over the frame."""
        known, count = self.stars, 0
        expected = moved(transform, known.places)
        for _round in range(12):
            ours, theirs, distances = pairs(expected, seen.places, 4 * self.tolerance)
            before, after = known.places[ours], seen.places[theirs]
            close = distances < self.tolerance
            if close.sum() <= 1.02 * count:
                break
            count = int(close.sum())
            rough = consensus(before, after, self.tolerance) if count >= LEAST_FOR_AFFINE else None
            if rough is None:
                rough = rigid(before[close], after[close], np.ones(count))
            expected = moved(rough, known.places)
        if not close.any():
            return None
        strengths = np.minimum(known.strengths[ours], seen.strengths[theirs])
        weights = 1 / (1 + (40 / strengths) ** 2)
        return self.judged(fit(before[close], after[close], weights[close]), seen)

    def judged(self, transform: Transform, seen: Stars) -> Match | None:
        """None unless this transform pairs more stars than chance would."""
        known = self.stars
        expected = self.lens.moved(transform, known.places)
        ours, theirs, distances = pairs(expected, seen.places, self.tolerance)
        in_view = inside(expected, self.shape, 2 * known.width)
        if self.sky:
            in_view &= self.sky.holds(expected)
        ratios = np.zeros(len(known))
        ratios[ours] = seen.fluxes[theirs] / known.fluxes[ours]
        if not len(ours) or not self._convincing(
            ours, distances, ratios[ours], in_view.sum(), len(seen)
        ):
            return None
        in_view &= self._real
        in_view[ours] = True
        bright = np.sort(ratios[in_view][: min(max(in_view.sum() // 2, 3), 40)])
        # One star that goes out is an occultation, and not cloud.
        bright = bright[1:] if len(bright) > 1 and bright[0] < 0.7 * bright[1] else bright
        brightness = np.minimum(bright, 1.5 * np.sort(ratios[ours])[len(ours) // 2]).mean()
        measures = np.median(distances), brightness, np.log(ratios[ours]).std()
        residual, brightness, unlikeness = map(float, measures)
        width = seen[np.sort(theirs)].width
        return Match(transform, len(ours), residual, brightness, unlikeness, width)

    def _convincing(
        self, ours: Indices, distances: Floats, ratios: Floats, in_view: int, seen: int
    ) -> bool:
        paired = len(distances)
        # A few prove little, unless they are most of what there is, and as bright as before.
        changes = np.sort(np.abs(np.log(ratios)))
        # One of several may be the star that varies.
        alike = changes[-1 if paired <= _FEW else -2] < math.log(4 if paired > 1 else 2)
        clear = self.stars.strengths > CLEAR
        most = 2 * clear[ours].sum() >= clear.sum() > 0 and paired >= min(clear.sum(), 2)
        tight = 2 * paired >= seen and np.median(distances) < self.tolerance / 4
        if alike and most and (paired <= _FEW or tight):
            return True
        if paired <= _FEW:
            return False
        reach = max(2 * float(np.median(distances)), 0.5)
        area = math.prod(self.shape[:2]) * (float(self.sky.cells.mean()) if self.sky else 1)
        chance = max(in_view, paired) * seen * math.pi * reach**2 / area
        # Any two or three can be made to agree. This is Chernoff's limit on the chance of the rest.
        extra = int((distances <= reach).sum()) - (2 if paired < LEAST_FOR_AFFINE else 3)
        odds = extra - chance + extra * math.log(chance / extra) if extra > chance else 0.0
        return odds < math.log(_MOST_CHANCE / _GUESSES)


def _nearest(places: Points, others: Points) -> tuple[Indices, Floats]:
    """For each place, the index of the nearest of the others, and its distance."""
    closeness = coordinates(places) @ coordinates(others).T
    closeness -= np.abs(others) ** 2 / 2
    nearest = closeness.argmax(axis=1)
    return nearest, np.abs(others[nearest] - places)


def near_any(places: Points, others: Points, reach: float) -> NDArray[np.bool_]:
    if not len(others):
        return np.zeros(len(places), bool)
    return _nearest(places, others)[1] < reach


def pairs(expected: Points, found: Points, reach: float) -> tuple[Indices, Indices, Floats]:
    """Indices into both, and distances. A star that two claim goes to the nearer."""
    nearest, distances = _nearest(expected, found)
    order = np.argsort(distances)[: int((distances < reach).sum())]
    ours = np.sort(order[np.unique(nearest[order], return_index=True)[1]])
    return ours, nearest[ours], distances[ours]


def _triangles(places: Points) -> tuple[Points, Points]:
    """Each star with each two neighbours: the corners, and the form, which no turn alters."""
    order = np.argsort(np.abs(places[:, None] - places))[:, 1 : _NEIGHBOURS + 1]
    sides = np.array(list(combinations(range(order.shape[1]), 2)), np.intp).reshape(-1, 2)
    near, far = (places[order[:, sides[:, side]]].ravel() for side in (0, 1))
    own = np.repeat(places, len(sides))
    return np.stack([own, far, near], axis=1), (near - own) / (far - own)
