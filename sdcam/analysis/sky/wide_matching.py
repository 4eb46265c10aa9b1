"""Pairs stars through a wide lens or a fisheye, and learns that lens from the stars themselves."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import cv2
import numpy as np

from sdcam.analysis.calibration import Floats
from sdcam.analysis.sky.geometry import Lens
from sdcam.analysis.sky.horizon import Sky
from sdcam.analysis.sky.matching import Match, Pattern, pairs
from sdcam.analysis.sky.pixels import Indices
from sdcam.analysis.sky.stars import Points, Stars

LEAST_FOR_LENS = 12
"""Pairs of stars."""
# Cloud over part of the sky changes which stars are the brightest, so several depths are tried.
_KNOWN_DEPTHS, _SEEN_DEPTHS = (20, 50, 120, 300), (20, 60)
_NEIGHBOURS = 4
_GUESSES, _TRIES = 150, 4
_SCORED = 100
_HALF_FIELDS = (60, 90, 35)
"""Degrees from the middle to a corner, to start from where no circle shows the lens's size."""
_DOUBTS = np.array([0.1, 0.1, 0.3, 0.1, 0.05, 0.02])
"""How far a lens may be from a first guess: its middle in focal lengths, the logarithm of its
focal length, and its terms."""
_STAR_ERROR = 0.3
"""In pixels."""
_MOST_FITTED_FRAMES = 6


class WidePattern(Pattern):
    """Frames differ by a rotation alone, so a patch of clear sky places the whole frame."""

    def match(self, seen: Stars) -> Match | None:
        for rotation, _ in self.guesses(seen):
            if match := self._rotated(rotation, seen):
                return match
        return None

    def guesses(self, seen: Stars, slack: float = 0) -> list[tuple[Floats, Points]]:
        """Rotations from like triangles, best first, each with its corners here and in `seen`.

        `slack` is how wrong the lens may be, as a share of each distance.
        """
        if min(len(seen), len(self.stars)) <= _NEIGHBOURS:
            return []
        rays = self.lens.rays(seen.places)
        (ours, our_forms), (theirs, forms) = self._sphere_triangles, _triangles(rays, _SEEN_DEPTHS)
        # A triangle's size counts for less where the lens is in doubt.
        forms = forms * (scale := np.array([1, 1, 0.3 if slack else 1], np.float32))
        our_forms = our_forms * scale
        nearest = (forms @ our_forms.T - (our_forms**2).sum(axis=1) / 2).argmax(axis=1)
        best = np.argsort(np.abs(our_forms[nearest] - forms).sum(axis=1))[:_GUESSES]
        ours, theirs = ours[nearest[best]], theirs[best]
        rotations = _rotation(self._rays[ours], rays[theirs])
        back = rays[:_SCORED] @ rotations
        apart = np.linalg.norm(rays[:_SCORED] - rays[theirs[:, :1]], axis=2)
        reach = self.tolerance / self.lens.focal + slack * np.minimum(apart, 0.5)
        closest = np.array([(each @ self._rays.T).max(axis=1) for each in back])
        scores = (2 - 2 * closest < reach**2).sum(axis=1)
        return [
            (rotations[at], np.array([self.stars.places[ours[at]], seen.places[theirs[at]]]))
            for at in np.argsort(-scores, kind="stable")[:_TRIES]
        ]

    @cached_property
    def _rays(self) -> Floats:
        return self.lens.rays(self.stars.places)

    @cached_property
    def _sphere_triangles(self) -> tuple[Indices, Floats]:
        return _triangles(self._rays, _KNOWN_DEPTHS)

    def _rotated(self, rotation: Floats, seen: Stars) -> Match | None:
        rays = self.lens.rays(seen.places)
        for reach in (3, 2, 1, 1):
            expected = self.lens.places(self._rays @ rotation.T)
            ours, theirs, distances = pairs(expected, seen.places, reach * self.tolerance)
            if len(ours) <= _NEIGHBOURS:
                return None
            weights = _weights(self.stars[ours], seen[theirs]) * _trust(distances)
            rotation = _rotation(self._rays[ours] * weights[:, None], rays[theirs])
        return self.judged(self.lens.transform(rotation), seen)


@dataclass(frozen=True)
class _View:
    """Some stars' places in the pattern's frame and in another, and the rotation between them."""

    before: Points
    after: Points
    weights: Floats
    rotation: Floats


def learnt(
    stars: Stars, others: list[Stars], shape: tuple[int, ...], sky: Sky | None
) -> WidePattern | None:
    """The pattern with the lens that best explains how the stars lie in the other frames."""
    middle = complex(shape[1] - 1, shape[0] - 1) / 2
    starts = [Lens(middle, abs(middle) / math.radians(degrees)) for degrees in _HALF_FIELDS]
    if circle := sky and sky.circle:
        starts = [Lens(circle.middle, circle.radius / math.radians(half)) for half in (90, 70, 110)]
    others = [other for other in others if len(other) >= LEAST_FOR_LENS]
    for start in starts:
        lens, views, waiting = start, list[_View](), list(others)
        # A frame that has turned far may be matched only once nearer ones have shown the lens.
        for _ in range(2):
            for seen in list(waiting):
                if len(views) < _MOST_FITTED_FRAMES and (
                    grown := _with_frame(WidePattern(stars, shape, lens, sky), start, views, seen)
                ):
                    lens, views = grown
                    waiting = [other for other in waiting if other is not seen]
            if not views:
                break
        if views:
            places = np.concatenate([part for view in views for part in (view.before, view.after)])
            reach = float(np.abs(places - lens.middle).max()) / lens.focal
            return WidePattern(stars, shape, replace(lens, reach=reach), sky)
    return None


def _with_frame(
    pattern: WidePattern, start: Lens, views: list[_View], seen: Stars
) -> tuple[Lens, list[_View]] | None:
    """Pairs outwards from one triangle, each time as far as the fit so far can be trusted."""
    known = pattern.stars
    spacing = float(np.median(np.sort(np.abs(seen.places[:, None] - seen.places))[:, 1]))
    for rotation, (before, after) in pattern.guesses(seen, slack=0.02):
        lens, fitted, count = pattern.lens, [*views, _View(before, after, np.ones(3), rotation)], 0
        for _ in range(15):
            lens, fitted, covariance = _adjusted(lens, start, fitted)
            expected, slopes = _predicted(lens, fitted[-1].rotation, known.places)
            own = np.r_[: len(_DOUBTS), -3:0]
            variances = ((slopes @ covariance[np.ix_(own, own)]) * slopes.conj()).real.sum(axis=1)
            reach = 2.5 * np.sqrt(variances) + pattern.tolerance / 2
            sure = np.flatnonzero(reach < max(0.6 * spacing, pattern.tolerance))
            ours, theirs, distances = pairs(expected[sure], seen.places, math.inf)
            close = distances < reach[sure[ours]]
            ours, theirs = sure[ours[close]], theirs[close]
            if len(ours) <= count:
                break
            count, weights = len(ours), _weights(known[ours], seen[theirs])
            view = _View(known.places[ours], seen.places[theirs], weights, fitted[-1].rotation)
            fitted[-1] = view
        trial = WidePattern(known, pattern.shape, lens, pattern.sky)
        match = trial.judged(lens.transform(fitted[-1].rotation), seen)
        if match and match.stars >= max(LEAST_FOR_LENS, min(len(seen), len(known)) / 6):
            return lens, fitted
    return None


def _adjusted(lens: Lens, start: Lens, views: list[_View]) -> tuple[Lens, list[_View], Floats]:
    """Gauss-Newton steps for the lens and every rotation. Gives their covariance too."""
    shared = len(_DOUBTS)
    for _ in range(3):
        normal = np.diag(np.r_[_DOUBTS**-2, np.ones(3 * len(views))])
        away = (lens.middle - start.middle) / lens.focal
        strayed = np.r_[away.real, away.imag, math.log(lens.focal / start.focal), lens.terms]
        pull = np.r_[-strayed / _DOUBTS**2, np.zeros(3 * len(views))]
        for index, view in enumerate(views):
            expected, slopes = _predicted(lens, view.rotation, view.before)
            errors = view.after - expected
            weighted = slopes.conj().T * view.weights * _trust(np.abs(errors)) / _STAR_ERROR**2
            own = np.r_[:shared, shared + 3 * index : shared + 3 * index + 3]
            normal[np.ix_(own, own)] += (weighted @ slopes).real
            pull[own] += (weighted @ errors).real
        covariance = np.linalg.inv(normal)
        step = covariance @ pull
        step /= max(np.abs(step[:shared] / _DOUBTS).max(), 1)
        lens = _changed(lens, step[:shared])
        views = [
            replace(view, rotation=cv2.Rodrigues(turn)[0] @ view.rotation)
            for view, turn in zip(views, step[shared:].reshape(-1, 3), strict=True)
        ]
    return lens, views, covariance


def _changed(lens: Lens, step: Floats) -> Lens:
    middle, focal = lens.middle + lens.focal * complex(*step[:2]), lens.focal * math.exp(step[2])
    return Lens(middle, focal, tuple((lens.terms + step[3:]).tolist()))


def _predicted(lens: Lens, rotation: Floats, places: Points) -> tuple[Points, Points]:
    """Where the places go, and how that changes with each of the lens's numbers and the turn's."""
    small, rays = 1e-6, lens.rays(places) @ rotation.T
    lenses = (_changed(lens, step) for step in small * np.eye(len(_DOUBTS)))
    changed = [other.places(other.rays(places) @ rotation.T) for other in lenses]
    changed += [lens.places(rays @ cv2.Rodrigues(turn)[0].T) for turn in small * np.eye(3)]
    expected = lens.places(rays)
    return expected, (np.array(changed) - expected).T / small


def _weights(known: Stars, seen: Stars) -> Floats:
    return np.asarray(1 / (1 + (15 / np.minimum(known.strengths, seen.strengths)) ** 2))


def _trust(distances: Floats) -> Floats:
    return np.asarray(1 / (1 + (distances / (2.5 * np.median(distances) + 0.05)) ** 4))


def _rotation(before: Floats, after: Floats) -> Floats:
    """The one that best takes each set of rays to the other, by Kabsch's method."""
    left, _, right = np.linalg.svd(after.swapaxes(-1, -2) @ before)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return np.asarray(left @ right)


def _triangles(rays: Floats, depths: tuple[int, ...]) -> tuple[Indices, Floats]:
    """Each star with each two neighbours: the corners, and a form and size that no turn alters."""
    found = []
    sides = np.array(list(combinations(range(_NEIGHBOURS), 2)))
    for depth in sorted({min(depth, len(rays)) for depth in depths}):
        order = np.argsort(-rays[:depth] @ rays[:depth].T)[:, 1 : _NEIGHBOURS + 1]
        found.append(np.c_[np.arange(depth).repeat(len(sides)), order[:, sides].reshape(-1, 2)])
    corners = np.unique(np.concatenate(found), axis=0)
    # In a stereographic projection, this map turns the sphere until the first corner is at 0.
    own, *rest = ((rays[:, 0] + 1j * rays[:, 1]) / (1 + 1e-9 + rays[:, 2]))[corners.T]
    near, far = ((other - own) / (1 + own.conj() * other) for other in rest)
    forms = np.c_[(near / far).real, (near / far).imag, np.log(np.abs(far))]
    return corners, forms.astype(np.float32)
