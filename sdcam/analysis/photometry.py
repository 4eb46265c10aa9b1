"""Sums over rectangles, each with the most by which quantization can have changed it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.bound import ErrorLedger, weight_of
from sdcam.analysis.stack import Series, checked_frames
from sdcam.analysis.sums import codes_are_linear, unstated_reach
from sdcam.codec.frame import Frame, outliers, plane_slices, values_of_rows
from sdcam.codec.options import is_whole
from sdcam.common import values
from sdcam.common.notes import warn
from sdcam.common.region import Region
from sdcam.errors import InputError

Background = Sequence[int] | int | None


def _spans(box: Region, shape: tuple[int, ...], cfa: str | None) -> list[tuple[range, range]]:
    """The rows and columns that it covers of each plane, in the plane's own pixels."""
    rows, columns = range(box.y, box.y + box.height), range(box.x, box.x + box.width)
    if not cfa:
        return [(rows, columns)] * (3 if len(shape) == 3 else 1)
    return [(_halved(rows, y), _halved(columns, x)) for y in (0, 1) for x in (0, 1)]


def _halved(span: range, parity: int) -> range:
    return range((span.start - parity + 1) // 2, (span.stop - parity + 1) // 2)


def checked_box(name: str, box: Sequence[int], shape: tuple[int, ...]) -> Region:
    """Raises InputError unless these four numbers are a rectangle inside the image."""
    try:
        given = Region(*box)
    except TypeError:
        given = None
    if given is None or not all(map(is_whole, given)) or min(given.width, given.height) < 1:
        raise InputError(
            f"the {name} must be four whole numbers, x, y and a positive width and height, "
            f"not {box!r}"
        )
    if given.overlap(Region(0, 0, shape[1], shape[0])) != given:
        raise InputError(
            f"the {name} {given} is not inside the {shape[1]}x{shape[0]} frame; "
            "give its left edge, top edge, width and height"
        )
    return Region(*map(int, given))


def parse_box(value: object) -> Region:
    return Region(*values.several(values.integer, "X,Y,WIDTH,HEIGHT")(value))


@dataclass(frozen=True)
class Measurement:
    """The light in an aperture, in input units a frame."""

    flux: float
    """The sum of its samples, less the background."""
    bound: float
    """The most by which `flux` differs from that of the unquantized frames.

    It says nothing of the sensor's noise. At a fixed rate, it is infinite under the sqrt curve
    or after clipping.
    """
    background: float
    """What was subtracted from the sum."""


class ApertureSums(Series):
    """Measures several apertures in a series of frames."""

    def __init__(
        self, first: Frame, apertures: Sequence[Sequence[int]], background: Background = None
    ) -> None:
        super().__init__(first)
        self.ledger = ErrorLedger(first)
        self._apertures = [checked_box("aperture", box, self.shape) for box in apertures]
        self._skies = [self._sky_terms(box, background) for box in self._apertures]
        boxes = [*self._apertures, *(box for terms in self._skies for box in terms)]
        self._sums = {box: np.zeros(len(first.steps)) for box in boxes}
        self._largest_excess = 0.0
        self._sum(first)

    def add(self, frame: Frame) -> None:
        super().add(frame)
        self.ledger.extend(ErrorLedger(frame))
        self._sum(frame)

    def extend(self, later: Self) -> None:
        super().extend(later)
        self.ledger.extend(later.ledger)
        self._largest_excess = max(self._largest_excess, later._largest_excess)
        for box, sums in self._sums.items():
            sums += later._sums[box]

    def measurements(self) -> list[Measurement]:
        results = []
        for aperture, sky in zip(self._apertures, self._skies, strict=True):
            background = float(sum(weights @ self._sums[box] for box, weights in sky.items()))
            flux = float(self._sums[aperture].sum()) - background
            bound = float(
                self._limits(aperture).sum()
                + sum(np.abs(weights) @ self._limits(box) for box, weights in sky.items())
            )
            bound = math.inf if self.ledger.withheld else bound
            results.append(Measurement(flux / self.weight, bound, background / self.weight))
        return results

    def _sky_terms(
        self, aperture: Region, background: Background
    ) -> dict[Region, NDArray[np.float64]]:
        """Rectangles whose sums, weighted plane by plane, estimate the sky in the aperture."""
        if background is None:
            return {}
        if isinstance(background, int | np.integer):
            if not is_whole(background) or background < 1:
                raise InputError(f"a background ring must be 1 pixel or wider, not {background}")
            image = Region(0, 0, self.shape[1], self.shape[0])
            sky = aperture.grown(int(background)).overlap(image)
        else:
            sky = checked_box("background", background, self.shape)
        hole = sky.overlap(aperture)
        wanted, available = self._areas(aperture), self._areas(sky) - self._areas(hole)
        if (available[wanted > 0] == 0).any():
            raise InputError(
                f"the background {sky} has too few pixels outside the aperture {aperture}; "
                "enlarge or move it"
            )
        weights = wanted / np.maximum(available, 1)
        return {sky: weights, hole: -weights} if hole.width and hole.height else {sky: weights}

    def _areas(self, box: Region) -> NDArray[np.float64]:
        spans = _spans(box, self.shape, self.cfa)
        return np.array([len(rows) * len(columns) for rows, columns in spans], np.float64)

    def _limits(self, box: Region) -> NDArray[np.float64]:
        """Each plane's most error in the box's sum, a frame."""
        spans = _spans(box, self.shape, self.cfa)
        quantized = np.array([self.ledger.limit(plane, *span) for plane, span in enumerate(spans)])
        roundings = self.count + box.width + box.height
        roundoff = self.ledger.roundoff(self._largest_excess, roundings)
        return np.asarray(quantized / self.weight + roundoff * self._areas(box))

    def _sum(self, frame: Frame) -> None:
        linear, weight = codes_are_linear(frame.codec), weight_of(frame)
        # Only the rows that hold a box are read. An even start keeps a mosaic's phase.
        top = min(box.y for box in self._sums) // 2 * 2
        bottom = max(box.y + box.height for box in self._sums)
        samples = frame.codes[top:bottom] if linear else values_of_rows(frame, top, bottom)
        offsets, excess = outliers(frame)
        largest = max(np.abs(excess).max(initial=0), unstated_reach(frame, samples))
        self._largest_excess = max(self._largest_excess, largest)
        places = np.unravel_index(offsets, self.shape)
        planes = plane_slices(self.shape, self.cfa)
        for box, sums in self._sums.items():
            spans = _spans(box._replace(y=box.y - top), self.shape, self.cfa)
            for plane, (rows, columns) in enumerate(spans):
                part = samples[planes[plane]][rows.start : rows.stop, columns.start : columns.stop]
                total = float(part.sum())
                if linear:
                    position = total - frame.codec.zero_code * part.size
                    total = frame.windows[plane][0] * part.size + position * frame.steps[plane]
                sums[plane] += weight * total
            if linear and frame.outlier_count:
                sums += weight * self._excess_in(box, places, excess)

    def _excess_in(
        self, box: Region, places: Sequence[NDArray[np.intp]], excess: NDArray[np.float64]
    ) -> NDArray[Any]:
        y, x = places[:2]
        inside = (y >= box.y) & (y < box.y + box.height) & (x >= box.x) & (x < box.x + box.width)
        if self.cfa:
            return np.bincount(2 * (y[inside] % 2) + x[inside] % 2, excess[inside], 4)
        if len(self.shape) == 3:
            return np.bincount(places[2][inside], excess[inside], 3)
        return np.array([excess[inside].sum()])


def photometry(
    frames: Frame | Iterable[Frame], aperture: Sequence[int], background: Background = None
) -> Measurement:
    """Sums a frame's values over a rectangle, or averages that sum over many frames.

    aperture: (x, y, width, height) in the image's pixels. All planes inside it are added.
    background: a rectangle like the aperture, or the width of a ring around the aperture. Its mean
        outside the aperture is subtracted from every sample, plane by plane.

    Raises Error for a rectangle outside the image, and as `stack` does.
    """
    remaining = checked_frames([frames] if isinstance(frames, Frame) else frames)
    sums = ApertureSums(next(remaining), [aperture], background)
    for frame in remaining:
        sums.add(frame)
    for change in sums.conditions.changes():
        warn(f"{change} among the frames")
    return sums.measurements()[0]
