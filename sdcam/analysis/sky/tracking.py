"""Finds where each frame lies against the reference, and which frames are of no use."""

import logging
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.sky.frames import Frames, Numbered, Preparation, split, spread
from sdcam.analysis.sky.geometry import PLAIN_LENS, Lens, largest_move, moved
from sdcam.analysis.sky.matching import Match, Pattern, near_any
from sdcam.analysis.sky.pixels import Image, as_image, luminance
from sdcam.analysis.sky.scenes import Scene
from sdcam.analysis.sky.stars import Points, Stars, find_stars, stars_of_width
from sdcam.codec.frame import Frame
from sdcam.errors import InputError

log = logging.getLogger(__name__)

UNREAD, UNMATCHED, CLOUDED, USED = range(4)
STATES = ("damaged", "unmatched", "clouded", "used")
_ROW = np.dtype(
    [
        ("transform", np.float64, (3, 3)),
        ("state", np.uint8),
        ("stars", np.uint16),
        ("width", np.float32),
        ("residual", np.float32),
        ("brightness", np.float32),
    ]
)
_LEAST_BRIGHTNESS = 0.5
_STILL = 1.0
_DISTORTED, _LEAST_FOR_LENS = 0.1, 20
_MOST_RANGES = 8
_DRIFT_SIDE = 1024

Locator = Callable[[Image, str | None], Match | None]


class NothingToAlignError(InputError):
    """The frames have no stars, or no detail, in common."""


@dataclass(frozen=True)
class Track:
    numbers: Sequence[int]
    rows: NDArray[Any]
    """For each frame, the fields of `_ROW`. A transform goes from the reference to that frame."""
    reference: int
    lens: Lens

    def of(self, numbers: Sequence[int]) -> dict[int, Any]:
        """Some frames' rows, which are little to send with a job."""
        return {number: self.rows[bisect_left(self.numbers, number)] for number in numbers}

    def having(self, state: int, numbers: Sequence[int] | None = None) -> list[int]:
        if numbers is None:
            return [self.numbers[at] for at in np.flatnonzero(self.rows["state"] == state).tolist()]
        states = self.rows["state"]
        return [number for number in numbers if states[bisect_left(self.numbers, number)] == state]

    def typical(self, field: str) -> float:
        return float(np.median(self.rows[field][self.rows["state"] == USED]))

    def warn(self, verb: str) -> None:
        """`verb` says what became of the frames that were not matched, or were clouded."""
        causes = {
            UNMATCHED: "could not be matched to the others",
            CLOUDED: "had under half of the usual starlight",
        }
        for state, cause in causes.items():
            if numbers := self.having(state):
                counts = f"{len(numbers):,} of the {len(self.numbers):,} frames"
                log.warning("warning: %s %s, and %s: %s", counts, cause, verb, ranges_text(numbers))
        residual = self.typical("residual")
        if residual > max(0.3 * self.typical("width"), 0.7):
            log.warning(
                "warning: stars still lie about %.1f pixels from their places, probably from the "
                "lens's distortion; a shorter range of frames will fit better",
                residual,
            )


def ranges_text(numbers: Sequence[int]) -> str:
    runs = [list(run) for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    texts = [f"{run[0][1]}" + f" to {run[-1][1]}" * (len(run) > 1) for run in runs]
    return ", ".join(texts[:_MOST_RANGES]) + " and more" * (len(texts) > _MOST_RANGES)


def track(
    frames: Frames, preparation: Preparation, align: str, reference: int | None = None
) -> Track:
    """The reference is by default the first frame or, if that cannot be matched, the first used.

    Raises NothingToAlignError if hardly any can, and InputError if a given reference cannot.
    """
    numbers = frames.numbers
    home = numbers[0] if reference is None else reference
    locate, lens = (_star_locator if align == "stars" else _scene_locator)(
        frames, preparation, home
    )
    work = partial(_locate_job, preparation, locate)
    rows = np.zeros(len(numbers), _ROW)
    for results in frames.run((work, part) for part in split(frames, numbers)):
        for number, row in results:
            rows[bisect_left(numbers, number)] = row
    matched = rows["state"] == USED
    if matched.sum() < (2 if len(numbers) > 2 else 1):
        raise _nothing_to_align(align)
    if align == "stars":
        rows["brightness"] /= np.percentile(rows["brightness"][matched], 75)
        rows["state"][matched & (rows["brightness"] < _LEAST_BRIGHTNESS)] = CLOUDED
    clear = int((rows["state"] == USED).argmax())

    if reference is None:
        first = 0 if matched[0] else clear
        reference, origin = numbers[first], rows["transform"][first]
        if first:
            log.warning(
                "warning: frame %s cannot be matched, so the reference is frame %s", home, reference
            )
    else:
        found = [row for _, row in work(frames.read([reference])) if row[1] == USED]
        if not found:
            raise InputError(
                f"the reference, frame {reference}, cannot be read or matched to the others; "
                f"choose another, such as --reference {numbers[clear]}"
            )
        origin = found[0][0]
    transforms = rows["transform"][matched] @ np.linalg.inv(origin)
    rows["transform"][matched] = transforms / transforms[:, 2:, 2:]
    return Track(numbers, rows, reference, lens)


def _nothing_to_align(align: str) -> NothingToAlignError:
    if align == "stars":
        return NothingToAlignError(
            "found no stars that the frames have in common; for a scene without stars, use "
            "'stack --align image' or 'photometry --aperture'"
        )
    return NothingToAlignError("the frames have too little detail in common to be aligned")


def _locate_job(
    preparation: Preparation, locate: Locator, frames: Numbered
) -> list[tuple[int, tuple[Any, ...]]]:
    rows: list[tuple[int, tuple[Any, ...]]] = []
    for number, frame in frames:
        if match := locate(preparation.image(frame), frame.cfa):
            exposure = (frame.metadata.exposure_s or 1) * (frame.metadata.gain or 1)
            measures = match.stars, match.width, match.residual, match.brightness / exposure
            rows.append((number, (match.transform, USED, *measures)))
        else:
            rows.append((number, (np.nan, UNMATCHED, 0, np.nan, np.nan, np.nan)))
    return rows


def _samples(frames: Frames, home: int) -> Iterator[Frame]:
    """The reference, then a few frames from all over, then more."""
    numbers = [home, *spread(frames.numbers, 5), *spread(frames.numbers)]
    return (frame for number in dict.fromkeys(numbers) for _, frame in frames.read([number]))


def _star_locator(frames: Frames, preparation: Preparation, home: int) -> tuple[Locator, Lens]:
    """Matches against the reference's stars or, if it has few, those of a clearer frame."""
    found: list[Stars] = []
    for frame in _samples(frames, home):
        found.append(find_stars(preparation.image(frame), frames.cfa))
        if len(found) in (5, 10) and (locator := _agreeing(found, frames.shape)):
            return locator
    if locator := _agreeing(found, frames.shape, alone=len(frames.numbers) <= 2):
        return locator
    raise _nothing_to_align("stars")


def _agreeing(
    found: list[Stars], shape: tuple[int, ...], alone: bool = False
) -> tuple[Locator, Lens] | None:
    """Unless it may be `alone`, a frame proves its stars real by matching another's."""
    fixtures = _fixtures(found, shape)
    found = [stars[~near_any(stars.places, fixtures, 2 * _STILL)] for stars in found]
    enough = max(map(len, found), default=0) / 2
    for stars in sorted(filter(len, found), key=lambda stars: -min(len(stars), enough)):
        pattern = Pattern(stars, shape)
        others = [other for other in found if other is not stars]
        matches = [(match, other) for other in others if (match := pattern.match(other))]
        if not matches and not alone:
            continue
        bent = [
            (match, other)
            for match, other in matches
            if match.stars >= _LEAST_FOR_LENS and largest_move(match.transform, shape) > 5 * _STILL
        ]
        worst = max(bent, key=lambda pair: pair[0].residual, default=None)
        if worst and worst[0].residual > _DISTORTED:
            pattern = pattern.through_best_lens(worst[1])
        pattern.confirm([other for _, other in matches])
        width = float(np.median([match.width for match, _ in matches] or stars.width))
        return partial(_locate_stars, pattern, fixtures, width), pattern.lens
    return None


def _fixtures(found: list[Stars], shape: tuple[int, ...]) -> Points:
    """What looks like a star, but stays while the stars move: lamps, and clumps of hot pixels."""
    fixtures = [np.zeros(0, np.complex128)]
    richest = max(found, key=len, default=None)
    for other in found:
        if richest is None or other is richest:
            continue
        still = near_any(richest.places, other.places, _STILL)
        places = richest.places[still]
        if still.any() and not still.all():
            rest = other[~near_any(other.places, places, _STILL)]
            if (match := Pattern(richest[~still], shape).match(rest)) and match.stars > 3:
                fixtures.append(places[abs(moved(match.transform, places) - places) > 2 * _STILL])
    return np.concatenate(fixtures)


def _locate_stars(
    pattern: Pattern, fixtures: Points, width: float, image: Image, cfa: str | None
) -> Match | None:
    def moving(stars: Stars) -> Stars:
        return stars[~near_any(stars.places, fixtures, 2 * _STILL)]

    # The second try is for a focus that has changed altogether.
    match = pattern.match(moving(stars_of_width(image, cfa, width)))
    return match or pattern.match(moving(find_stars(image, cfa)))


def _scene_locator(frames: Frames, preparation: Preparation, home: int) -> tuple[Locator, Lens]:
    def greys() -> Iterator[Image]:
        return (luminance(preparation.image(frame), frames.cfa) for frame in _samples(frames, home))

    for place, grey in zip(range(4), greys(), strict=False):
        scene = Scene(grey)
        others = (other for at, other in enumerate(greys()) if at != place)
        if len(frames.numbers) == 1 or any(map(scene.match, others)):
            return partial(_locate_scene, scene), PLAIN_LENS
    raise _nothing_to_align("image")


def _locate_scene(scene: Scene, image: Image, cfa: str | None) -> Match | None:
    return scene.match(luminance(image, cfa))


def drift(frames: Iterable[Frame]) -> tuple[float, str] | None:
    """How many pixels the middle of a few frames moves, and the alignment that would undo it.

    None if it holds still, or if there is no telling.
    """
    images, cfa = [], None
    for frame in frames:
        top, left = (max(side - _DRIFT_SIDE, 0) // 4 * 2 for side in frame.shape[:2])
        images.append(as_image(frame.values()[top : top + _DRIFT_SIDE, left : left + _DRIFT_SIDE]))
        cfa = frame.cfa
    if len(images) < 2:
        return None
    shape = images[0].shape
    found = [find_stars(image, cfa) for image in images]
    fixtures = _fixtures(found, shape)
    found = [stars[~near_any(stars.places, fixtures, 2 * _STILL)] for stars in found]
    richest = max(found, key=len)
    pattern = Pattern(richest, shape)
    matches = [match for stars in found if stars is not richest and (match := pattern.match(stars))]
    if matches:
        # A fit to a few stars says nothing of the corners.
        moves = (abs(moved(match.transform, richest.places) - richest.places) for match in matches)
        distance = max(float(np.median(move)) for move in moves)
        return (distance, "stars") if distance > max(_STILL, richest.width / 3) else None
    first, *later = (luminance(image, cfa) for image in images)
    scene = Scene(first, largest_side=256)
    matches = [match for grey in later if (match := scene.match(grey))]
    matches = [match for match in matches if match.unlikeness < 0.7]
    distance = max((largest_move(match.transform, shape) for match in matches), default=0)
    return (distance, "image") if distance > 2 * _STILL else None
