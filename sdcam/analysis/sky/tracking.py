"""Finds where each frame lies against the reference, and which frames are of no use."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.sky.frames import Preparation, split, spread
from sdcam.analysis.sky.geometry import PLAIN_LENS, Lens, Transform, largest_move, moved
from sdcam.analysis.sky.horizon import Flags, Sky, starless
from sdcam.analysis.sky.locating import (
    MOST_MOVE_WITHOUT_LENS,
    SKY_TURN,
    STILL,
    StarLocator,
    fixtures_of,
    star_locator,
    without,
)
from sdcam.analysis.sky.matching import Match, Pattern
from sdcam.analysis.sky.pixels import Image, as_image, luminance
from sdcam.analysis.sky.scenes import Scene
from sdcam.analysis.sky.stars import Stars, find_stars, sky_of, stars_among_spikes
from sdcam.analysis.sky.wide_matching import LEAST_FOR_LENS
from sdcam.codec.frame import Frame
from sdcam.common.notes import warn
from sdcam.errors import InputError
from sdcam.recording.jobs import Frames, Numbered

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
_SKY_FRAMES = 5
_MOST_RANGES = 8
_DRIFT_SIDE = 1024

Locator = Callable[[Image, str | None, Transform | None], Match | None]
"""Takes an image, its mosaic, and perhaps a guess at where it lies."""


class NothingToAlignError(InputError):
    """The frames have no stars, or no detail, in common."""


@dataclass(frozen=True)
class Track:
    numbers: Sequence[int]
    rows: NDArray[Any]
    """For each frame, the fields of `_ROW`. A transform goes from the reference to that frame."""
    reference: int
    lens: Lens
    sky: Sky | None = None
    """None if all of the frame is sky."""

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
                warn(f"{counts} {cause}, and {verb}: {ranges_text(numbers)}")
        if self.having(UNMATCHED) and not self.lens.focal and (advice := _short_ranges(self.sky)):
            warn(advice.lstrip(". "))
        residual = self.typical("residual")
        if residual > max(0.3 * self.typical("width"), 0.7):
            warn(
                f"stars still lie about {residual:.1f} pixels from their places, probably from the "
                "lens's distortion; a shorter range of frames will fit better"
            )


def _short_ranges(sky: Sky | None) -> str:
    """What can still be done with a fisheye whose lens is not known."""
    if not (sky and sky.circle):
        return ""
    minutes = MOST_MOVE_WITHOUT_LENS / (SKY_TURN * sky.circle.radius / (math.pi / 2)) / 60
    return (
        f". Unless {LEAST_FOR_LENS} stars show a fisheye's distortion, only about "
        f"{minutes:.2g} minutes can be aligned at a time"
    )


def ranges_text(numbers: Sequence[int]) -> str:
    runs = [list(run) for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    texts = [f"{run[0][1]} to {run[-1][1]}" if len(run) > 1 else f"{run[0][1]}" for run in runs]
    return ", ".join(texts[:_MOST_RANGES]) + (" and more" if len(texts) > _MOST_RANGES else "")


def track(
    frames: Frames,
    preparation: Preparation,
    align: str,
    reference: int | None = None,
    mask: Flags | None = None,
) -> Track:
    """The reference is by default the first frame or, if that cannot be matched, the first used.

    `mask` is true for the sky, which is otherwise found, and may be of any size.
    Raises NothingToAlignError if hardly any can, and InputError if a given reference cannot.
    """
    numbers = frames.numbers
    home = numbers[0] if reference is None else reference
    stars = _star_locator(frames, preparation, home, mask) if align == "stars" else None
    locate = stars or _scene_locator(frames, preparation, home)
    lens, sky = (stars.pattern.lens, stars.pattern.sky) if stars else (PLAIN_LENS, None)
    rows = np.zeros(len(numbers), _ROW)

    def place(chosen: Sequence[int], guesses: dict[int, Transform]) -> None:
        jobs = (
            (partial(_locate_job, preparation, locate, {n: guesses.get(n) for n in part}), part)
            for part in split(frames, chosen)
        )
        for results in frames.run(jobs):
            for number, row in results:
                rows[bisect_left(numbers, number)] = row

    place(numbers, {})
    guesses = _guesses(numbers, rows) if stars and stars.sparse else {}
    place(list(guesses), guesses)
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
            warn(f"frame {home} cannot be matched, so the reference is frame {reference}")
    else:
        located = _locate_job(preparation, locate, guesses, frames.read([reference]))
        found = [row for _, row in located if row[1] == USED]
        if not found:
            raise InputError(
                f"the reference, frame {reference}, cannot be read or matched to the others; "
                f"choose another, such as `reference={numbers[clear]}`"
            )
        origin = found[0][0]
    transforms = rows["transform"][matched] @ np.linalg.inv(origin)
    rows["transform"][matched] = transforms / transforms[:, 2:, 2:]
    return Track(numbers, rows, reference, lens, sky)


def _guesses(numbers: Sequence[int], rows: NDArray[Any]) -> dict[int, Transform]:
    """For each frame that was not matched, a transform between those of its neighbours."""
    known, lost = (np.flatnonzero(rows["state"] == state) for state in (USED, UNMATCHED))
    if not len(known):
        return {}
    entries = rows["transform"][known].reshape(-1, 9).T
    between = np.array([np.interp(lost, known, entry) for entry in entries]).T.reshape(-1, 3, 3)
    return {numbers[at]: guess for at, guess in zip(lost.tolist(), between, strict=True)}


def _nothing_to_align(align: str) -> NothingToAlignError:
    if align == "stars":
        return NothingToAlignError(
            "found no stars that the frames have in common; for a scene without stars, stack "
            "with `align='image'`, or measure rectangles with `apertures`"
        )
    return NothingToAlignError("the frames have too little detail in common to be aligned")


def _locate_job(
    preparation: Preparation,
    locate: Locator,
    guesses: Mapping[int, Transform | None],
    frames: Numbered,
) -> list[tuple[int, tuple[Any, ...]]]:
    rows: list[tuple[int, tuple[Any, ...]]] = []
    for number, frame in frames:
        if match := locate(preparation.image(frame), frame.cfa, guesses.get(number)):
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


def survey(
    frames: Frames, preparation: Preparation, mask: Flags | None
) -> tuple[Sky | None, float]:
    """The sky of a few frames from all over, and the seconds that they span, or NaN."""
    copies, times, image = [], [], None
    for _, frame in frames.read(spread(frames.numbers, _SKY_FRAMES)):
        image = preparation.image(frame)
        copies.append(starless(luminance(image, frames.cfa)))
        times.append(frame.metadata.timestamp_ns or math.nan)
    if image is None:
        return None, math.nan
    sky = sky_of(image, frames.cfa, copies[:-1])
    if mask is not None:
        sky = None if mask.all() else Sky(mask, frames.shape[:2], sky.circle if sky else None)
    return sky, float(np.ptp(times)) / 1e9


def _star_locator(
    frames: Frames, preparation: Preparation, home: int, mask: Flags | None
) -> StarLocator:
    sky, span_s = survey(frames, preparation, mask)
    found: list[Stars] = []
    for frame in _samples(frames, home):
        found.append(stars_among_spikes(preparation.image(frame), frames.cfa, sky))
        # Under a wide view, cloud may leave only a few frames that show the lens.
        if len(found) in ((10,) if sky else (5, 10)) and (
            locator := star_locator(found, frames.shape, sky, span_s)
        ):
            return locator
    if locator := star_locator(found, frames.shape, sky, span_s, alone=len(frames.numbers) <= 2):
        return locator
    if sky and sky.grounded:
        raise NothingToAlignError(
            "found no stars that the frames have in common above the ground, so the sky may be "
            "overcast; stack them without `align`, or show where the sky is with `mask`"
            + (_short_ranges(sky) if max(map(len, found)) > 3 else "")
        )
    raise _nothing_to_align("stars")


def _scene_locator(frames: Frames, preparation: Preparation, home: int) -> Locator:
    def greys() -> Iterator[Image]:
        return (luminance(preparation.image(frame), frames.cfa) for frame in _samples(frames, home))

    for place, grey in zip(range(4), greys(), strict=False):
        scene = Scene(grey)
        others = (other for at, other in enumerate(greys()) if at != place)
        if len(frames.numbers) == 1 or any(map(scene.match, others)):
            return partial(_locate_scene, scene)
    raise _nothing_to_align("image")


def _locate_scene(scene: Scene, image: Image, cfa: str | None, _: Transform | None) -> Match | None:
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
    fixtures = fixtures_of(found, shape)
    found = [without(stars, fixtures) for stars in found]
    richest = max(found, key=len)
    pattern = Pattern(richest, shape)
    matches = [match for stars in found if stars is not richest and (match := pattern.match(stars))]
    if matches:
        # A fit to a few stars says nothing of the corners.
        moves = (abs(moved(match.transform, richest.places) - richest.places) for match in matches)
        distance = max(float(np.median(move)) for move in moves)
        return (distance, "stars") if distance > max(STILL, richest.width / 3) else None
    first, *later = (luminance(image, cfa) for image in images)
    scene = Scene(first, largest_side=256)
    matches = [match for grey in later if (match := scene.match(grey))]
    matches = [match for match in matches if match.unlikeness < 0.7]
    distance = max((largest_move(match.transform, shape) for match in matches), default=0)
    return (distance, "image") if distance > 2 * STILL else None
