"""Learns from a few frames what is needed to place any other: the sky, its stars and the lens."""

import math
from dataclasses import dataclass

import numpy as np

from sdcam.analysis.sky.geometry import Transform, largest_move, moved
from sdcam.analysis.sky.horizon import Sky
from sdcam.analysis.sky.matching import Match, Pattern, near_any
from sdcam.analysis.sky.pixels import Image
from sdcam.analysis.sky.stars import Points, Stars, stars_among_spikes, stars_of_width
from sdcam.analysis.sky.wide_matching import LEAST_FOR_LENS, learnt

STILL = 1.0
"""In pixels."""
_DISTORTED = 0.04
"""A residual, in star widths."""
MOST_MOVE_WITHOUT_LENS = 4.0
"""In pixels, for a fisheye."""
_SPARSE = 8
_MOST_LAMPS = 30
SKY_TURN = math.tau / 86164
"""Radians a second."""


@dataclass(frozen=True)
class StarLocator:
    pattern: Pattern
    fixtures: Points
    width: float

    def __call__(self, image: Image, cfa: str | None, guess: Transform | None) -> Match | None:
        match = self._match(image, cfa, guess)
        return match if match and _is_sound(self.pattern, match) else None

    def _match(self, image: Image, cfa: str | None, guess: Transform | None) -> Match | None:
        pattern, sky = self.pattern, self.pattern.sky
        if not pattern.stars.outlined:
            seen = without(stars_of_width(image, cfa, self.width, sky), self.fixtures)
            if match := pattern.match(seen) if guess is None else pattern.match_near(seen, guess):
                return match
        # This also suits a focus that has changed altogether.
        seen = without(stars_among_spikes(image, cfa, sky), self.fixtures)
        return pattern.match(seen) if guess is None else pattern.match_near(seen, guess)

    @property
    def sparse(self) -> bool:
        """Whether the loss of one star could leave too few to be recognised."""
        return not self.pattern.lens.focal and len(self.pattern.stars) <= _SPARSE


def star_locator(
    found: list[Stars], shape: tuple[int, ...], sky: Sky | None, span_s: float, alone: bool = False
) -> StarLocator | None:
    """Matches against the first frame's stars or, if it has few, those of a clearer frame.

    Unless it may be `alone`, a frame proves its stars real by matching another's. `span_s` is the
    time that the frames cover, or NaN.
    """
    fixtures = fixtures_of(found, shape)
    found = [without(stars, fixtures) for stars in found]
    most = max(map(len, found), default=0)
    enough = max(0.75 * most if sky else most / 2, min(most, _SPARSE))
    for stars in sorted(filter(len, found), key=lambda stars: -min(len(stars), enough)):
        others = [other for other in found if other is not stars]
        pattern, matches = _best_pattern(stars, others, shape, sky)
        if (not matches and not alone) or _are_lamps(pattern, matches, span_s):
            continue
        if len(still := _left_behind(pattern, matches)):
            fixtures = np.r_[fixtures, still]
            pattern = type(pattern)(without(stars, still), shape, pattern.lens, sky)
        pattern.confirm([other for _, other in matches])
        width = float(np.median([match.width for match, _ in matches] or stars.width))
        return StarLocator(pattern, fixtures, width)
    return None


Matches = list[tuple[Match, Stars]]


def _best_pattern(
    stars: Stars, others: list[Stars], shape: tuple[int, ...], sky: Sky | None
) -> tuple[Pattern, Matches]:
    """A flat one, unless a lens with distortion fits clearly better."""

    def matches_of(pattern: Pattern) -> Matches:
        found = ((pattern.match(other), other) for other in others)
        return [(match, other) for match, other in found if match and _is_sound(pattern, match)]

    def merit(matches: Matches) -> float:
        return sum(match.stars / (match.residual + 0.05) for match, _ in matches)

    flat = Pattern(stars, shape, sky=sky)
    matches = matches_of(flat)
    rich = sum(len(other) >= max(LEAST_FOR_LENS, len(stars) / 4) for other in others)
    doubtful = len(matches) < rich or any(
        (sky and sky.circle)
        or match.residual > _DISTORTED * match.width
        or 2 * match.stars < min(len(stars), len(other))
        for match, other in matches
        if largest_move(match.transform, shape) > 3 * STILL
    )
    if doubtful and len(stars) >= LEAST_FOR_LENS and (wide := learnt(stars, others, shape, sky)):
        through_lens = matches_of(wide)
        # A circle shows that the lens is a fisheye, whatever a patch of its stars may fit.
        if merit(through_lens) > (0.9 if sky and sky.circle else 1.2) * merit(matches):
            return wide, through_lens
    return flat, matches


def _is_sound(pattern: Pattern, match: Match) -> bool:
    """Without its lens, a patch of a fisheye's stars can fit while all the others lie far off."""
    if pattern.lens.focal or not (pattern.sky and pattern.sky.circle):
        return True
    most = match.stars >= max(LEAST_FOR_LENS, len(pattern.stars) / 2)
    return bool(most or np.abs(_moves(pattern, match)).max() < MOST_MOVE_WITHOUT_LENS)


def _moves(pattern: Pattern, match: Match) -> Points:
    return pattern.lens.moved(match.transform, pattern.stars.places) - pattern.stars.places


def _are_lamps(pattern: Pattern, matches: Matches, span_s: float) -> bool:
    """A camera that sees the ground is fixed, so a few points that never move are no stars."""
    if (
        not pattern.sky
        or not pattern.sky.grounded
        or not matches
        or is_brief(span_s, pattern.shape)
    ):
        return False
    return all(
        match.stars < _MOST_LAMPS and np.median(np.abs(_moves(pattern, match))) < STILL
        for match, _ in matches
    )


def is_brief(span_s: float, shape: tuple[int, ...]) -> bool:
    """Whether the sky may seem still. Even a fisheye's focal length is a quarter of the frame."""
    return span_s * SKY_TURN * min(shape[:2]) / 4 < 2 * STILL


def _left_behind(pattern: Pattern, matches: Matches) -> Points:
    """The points that are still there in most of the frames in which the sky has moved on."""
    places = pattern.stars.places
    stayed, chances = np.zeros((2, len(places)))
    for match, other in matches:
        gone = np.abs(_moves(pattern, match)) > max(3 * STILL, pattern.stars.width)
        stayed += gone & near_any(places, other.places, STILL / 2)
        chances += gone
    return places[2 * stayed > chances]


def without(stars: Stars, fixtures: Points) -> Stars:
    return stars[~near_any(stars.places, fixtures, 2 * STILL)]


def fixtures_of(found: list[Stars], shape: tuple[int, ...]) -> Points:
    """What looks like a star, but stays while the stars move: lamps, and clumps of hot pixels."""
    fixtures = [np.zeros(0, np.complex128)]
    richest = max(found, key=len, default=None)
    for other in found:
        if richest is None or other is richest:
            continue
        still = near_any(richest.places, other.places, STILL)
        places = richest.places[still]
        if still.any() and not still.all():
            rest = other[~near_any(other.places, places, STILL)]
            if (match := Pattern(richest[~still], shape).match(rest)) and match.stars > 3:
                fixtures.append(places[abs(moved(match.transform, places) - places) > 2 * STILL])
    return np.concatenate(fixtures)
