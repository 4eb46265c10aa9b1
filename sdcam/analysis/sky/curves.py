"""Light curves of stars that are followed from frame to frame."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sdcam.analysis.bound import weight_of, why_unguaranteed
from sdcam.analysis.calibration import Floats
from sdcam.analysis.sky.apertures import (
    NEARLY_SATURATED,
    Aperture,
    Flag,
    Light,
    centre_on_star,
    saturation_level,
)
from sdcam.analysis.sky.combining import combine
from sdcam.analysis.sky.crowding import CROWDED, NO_WINGS, Neighbours, neighbours_of
from sdcam.analysis.sky.frames import Preparation, split
from sdcam.analysis.sky.geometry import Lens
from sdcam.analysis.sky.pixels import as_image, cutouts, luminance
from sdcam.analysis.sky.stars import CLEAR, Points, inside, stars_in, stars_of_width
from sdcam.analysis.sky.tracking import CLOUDED, UNMATCHED, USED, Track
from sdcam.analysis.stack import Series
from sdcam.errors import InputError
from sdcam.recording.jobs import Frames, Numbered

X, Y, FLUX, BOUND, BACKGROUND, VARIANCE, FLAGS = range(len(Light._fields))

_CHART_FRAMES = 8
_RADIUS_IN_WIDTHS = 1.5
_LEAST_RADIUS = 2.5
_POOR_SEEING = 1.5
_MOST_CANDIDATES = 150


def place_text(place: complex) -> str:
    return f"{place.real:.1f},{place.imag:.1f}"


class Field:
    """The reference's stars, seen in a short aligned stack of the frames nearest to it."""

    def __init__(self, frames: Frames, preparation: Preparation, track: Track) -> None:
        self._shape, self._track = frames.shape, track
        nearest = sorted(track.having(USED), key=lambda number: abs(number - track.reference))
        group = (0, sorted(nearest[:_CHART_FRAMES]))
        combined = next(combine(frames, [group], preparation, track, reject=True), None)
        closest = next(iter(frames.read(nearest[:1])), None)
        if combined is None or closest is None:
            raise InputError(
                "the frames around the reference were deleted while they were being read; "
                "run this again, or on a copy"
            )
        (_, stack), (number, frame) = combined, closest
        self.grey = luminance(as_image(stack.image), None)
        self.level = float(stack.image.mean())
        self.width = track.typical("width")
        self.widths = np.percentile(track.rows["width"][track.rows["state"] == USED], [5, 95])
        """In the best seeing and in the worst."""
        self.stars = stars_in(self.grey, None, track.sky)
        if not self.stars.outlined:
            self.stars = stars_of_width(self.grey, None, self.width, track.sky)
        if track.sky:
            # Faint points in a wide view are too often flares, or scraps of cloud.
            self.stars = self.stars[self.stars.strengths > CLEAR]
        places = track.lens.moved(track.of([number])[number]["transform"], self.stars.places)
        self.ceiling = saturation_level(frame, places[:20], self.width)
        values = frame.values()
        brightest = values.max(axis=2) if values.ndim == 3 else values
        rows, columns = (np.rint(part).astype(np.intp) for part in (places.imag, places.real))
        self._fullness = cutouts(brightest, rows, columns, 2).max(axis=(1, 2)) / self.ceiling
        self.saturated = self._fullness >= NEARLY_SATURATED

    @property
    def radius(self) -> float:
        """An aperture that holds nearly all of a star, in all but the worst seeing."""
        widths = self._track.rows["width"][self._track.rows["state"] == USED]
        return round(max(_RADIUS_IN_WIDTHS * float(np.percentile(widths, 80)), _LEAST_RADIUS), 1)

    def centred(self, places: Sequence[complex]) -> list[complex]:
        """Raises InputError unless each is on a star of its own."""
        centres: list[complex] = []
        for place in places:
            where = f"{place.real:g},{place.imag:g}"
            if not inside(np.array([place]), self._shape, 0)[0]:
                size = f"{self._shape[1]}x{self._shape[0]}"
                raise InputError(f"the star at {where} is not inside the {size} frame")
            reach = max(1.5 * self.width, 4)
            centre = centre_on_star(self.grey, place, self.width, reach)
            others = sorted(self.stars.places, key=lambda other: abs(other - place))
            # A trail or a ring has no peak to centre on.
            if self.stars.outlined and others and abs(others[0] - place) <= reach:
                centre = complex(others[0])
            if centre is None:
                hint = (
                    f"the nearest bright one is at {place_text(others[0])}, and " if others else ""
                )
                raise InputError(
                    f"there is no star at {where} in the reference, frame {self._track.reference}; "
                    f"{hint}'sdcam stars' draws a chart"
                )
            if any(abs(centre - other) < 1 for other in centres):
                raise InputError(f"the star at {where} was given already")
            centres.append(centre)
        return centres

    def candidates(self, taken: Sequence[complex], radius: float) -> list[complex]:
        """Stars to compare the first of `taken` with, best first.

        They are unsaturated, alone in their apertures, in view whenever it is, and like it.
        """
        places, fluxes = self.stars.places, self.stars.fluxes
        if not len(places):
            return []
        good = self._fullness < 0.8
        good &= (np.abs(places[:, None] - np.array(taken)) > 2 * radius).all(axis=1)
        transforms = self._track.rows["transform"][self._track.rows["state"] == USED]
        moved = self._track.lens.moved
        for transform in transforms[:: len(transforms) // 500 + 1]:
            if inside(moved(transform, np.array(taken[:1])), self._shape, radius)[0]:
                good &= inside(moved(transform, places), self._shape, radius + 2)
        away = np.abs(places - taken[0])
        brighter = np.log(fluxes / fluxes[away.argmin()])
        # A brighter star adds less noise, and a nearer one shares more of the air and the flat.
        cost = np.maximum(-brighter, 0.3 * brighter) + 2 * away / math.hypot(*self._shape[:2])
        ranked = [complex(places[at]) for at in np.argsort(cost) if good[at]][:_MOST_CANDIDATES]
        # A moment of poor tracking or seeing spreads a neighbour further than its width says.
        widths = (max(_POOR_SEEING * self.width, self.widths[1]), self.widths[1])
        neighbours = {place: self.neighbours(place, radius) for place in ranked}
        for width, most in zip(widths, (CROWDED, 5 * CROWDED), strict=True):
            if alone := [at for at in ranked if neighbours[at].share(radius, width) < most]:
                return alone
        return []

    def neighbours(self, place: complex, radius: float) -> Neighbours:
        found = neighbours_of(self.grey, place, self.width, radius)
        return replace(found, wings=NO_WINGS) if self.stars.outlined else found


@dataclass
class Point:
    """One frame's measurements, or the mean of several frames'."""

    number: int
    series: Series
    lights: Floats
    """A row for each star, with the fields of `Light`."""
    withheld: str | None
    middle_ns: int | None
    """The middle of the exposures."""
    read: int = 1
    """Its frames, with those that were lost."""

    @property
    def lost(self) -> bool:
        return bool(int(self.lights[0, FLAGS]) & Flag.LOST)

    def joined(self, later: "Point") -> "Point":
        """The mean of both, but without frames that were lost."""
        read = self.read + later.read
        if self.lost != later.lost:
            return replace(later if self.lost else self, read=read)
        share = later.series.weight / (self.series.weight + later.series.weight)
        lights = (1 - share) * self.lights + share * later.lights
        variances = self.lights[:, VARIANCE], later.lights[:, VARIANCE]
        lights[:, VARIANCE] = (1 - share) ** 2 * variances[0] + share**2 * variances[1]
        lights[:, FLAGS] = self.lights[:, FLAGS].astype(int) | later.lights[:, FLAGS].astype(int)
        middle = None
        if self.middle_ns is not None and later.middle_ns is not None:
            middle = self.middle_ns + round(share * (later.middle_ns - self.middle_ns))
        self.series.extend(later.series)
        withheld = self.withheld or later.withheld
        return Point(self.number, self.series, lights, withheld, middle, read)


def measure(
    frames: Frames, preparation: Preparation, track: Track, aperture: Aperture, places: Points
) -> Iterator[Point]:
    """A point for each frame that can be read. `places` are in the reference."""
    jobs = (
        (partial(_measure_job, preparation, track.of(part), track.lens, aperture, places), part)
        for part in split(frames, frames.numbers)
    )
    return (point for points in frames.run(jobs) for point in points)


def _measure_job(
    preparation: Preparation,
    rows: dict[int, Any],
    lens: Lens,
    aperture: Aperture,
    places: Points,
    frames: Numbered,
) -> list[Point]:
    points = []
    for number, frame in frames:
        row, metadata = rows[number], frame.metadata
        if row["state"] <= UNMATCHED:
            lights = np.array([Light(flags=Flag.LOST)] * len(places))
        else:
            expected = [complex(place) for place in lens.moved(row["transform"], places)]
            # The fit to all the stars places one better than its own light does, unless the lens
            # distorts the field.
            if row["residual"] > 0.1 * row["width"]:
                grey = luminance(preparation.image(frame), frame.cfa)
                reach = min(0.5 + 5 * row["residual"], 2 * row["width"])
                expected = [centre_on_star(grey, at, row["width"], reach) or at for at in expected]
            values = frame.values()
            lights = np.array([aperture.measure(frame, values, place) for place in expected])
            lights[:, FLAGS] += Flag.CLOUDED * (row["state"] == CLOUDED)
        withheld = why_unguaranteed(frame) or preparation.correction.withheld
        if withheld:
            lights[np.isfinite(lights[:, FLUX]), BOUND] = math.inf
        middle = metadata.timestamp_ns
        if middle is not None:
            gapless_s = (metadata.exposure_s or 0) * weight_of(frame) / 2
            middle += round(1e9 * (metadata.middle_s or gapless_s))
        points.append(Point(number, Series(frame), lights, withheld, middle))
    return points
