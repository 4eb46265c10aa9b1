"""Stacks of frames that are aligned, or cleared of outliers, or both."""

from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, Self, TypeVar

import cv2
import numpy as np

from sdcam.analysis.bound import usual_limit, weight_of
from sdcam.analysis.calibration import Floats, planes_of
from sdcam.analysis.sky.frames import Preparation, split
from sdcam.analysis.sky.geometry import PLAIN_LENS, Lens
from sdcam.analysis.sky.horizon import Sky
from sdcam.analysis.sky.levelling import Leveller, level_of
from sdcam.analysis.sky.pixels import Image, as_image
from sdcam.analysis.sky.rejection import LEAST_FRAMES, Limits, Spread
from sdcam.analysis.sky.resampling import Mask, Warp, colours
from sdcam.analysis.sky.tracking import USED, Track
from sdcam.analysis.stack import Series
from sdcam.codec.frame import Frame
from sdcam.codec.metadata import Metadata
from sdcam.recording.jobs import Frames, Job, Numbered


@dataclass(frozen=True)
class _Placed:
    """A frame on the reference's pixels."""

    frame: Frame
    planes: list[Image]
    masks: list[Mask]
    offsets: list[Any]
    """What was taken from each plane, to bring it to the common level."""


@dataclass(frozen=True)
class _Placer:
    preparation: Preparation
    rows: dict[int, Any] | None
    """From the track, if the frames are aligned."""
    lens: Lens
    sky: Sky | None
    """Only this moves. The ground is stacked as it lies."""
    levellers: list[Leveller] | None = None

    def __call__(self, number: int, frame: Frame) -> _Placed:
        image = self.preparation.image(frame)
        if self.rows is None:
            parts = unmoved = [as_image(plane) for plane in planes_of(image, frame.cfa)]
            masks = [np.full(plane.shape, 255, np.uint8) for plane in parts]
        else:
            if frame.cfa:
                _equalise_blacks(image, self.preparation.correction.metadata(frame.metadata))
            warp = Warp(image.shape, self.rows[number]["transform"], self.lens, self.sky)
            unmoved = colours(image, frame.cfa)
            parts = [warp(plane) for plane in unmoved]
            masks = [warp.coverage] * len(parts)
        offsets: list[Any] = [0.0] * len(parts)
        for index, leveller in enumerate(self.levellers or []):
            offsets[index] = leveller.take(parts[index], masks[index], unmoved[index])
        return _Placed(frame, parts, masks, offsets)


def _equalise_blacks(mosaic: Image, metadata: Metadata) -> None:
    """RGB has one black level, where a mosaic has four."""
    blacks = metadata.black_levels
    if blacks and min(blacks) < max(blacks):
        for plane, black in zip(planes_of(mosaic, "RGGB"), blacks, strict=True):
            plane += sum(blacks) / 4 - black


class _Spreads:
    def __init__(self, first: _Placed) -> None:
        self.planes = [Spread(plane.shape) for plane in first.planes]

    def take(self, placed: _Placed) -> None:
        quantized = usual_limit(placed.frame, 1), usual_limit(placed.frame, 3)
        for spread, plane, mask in zip(self.planes, placed.planes, placed.masks, strict=True):
            spread.add(plane, mask, quantized)

    def extend(self, later: Self) -> None:
        for spread, other in zip(self.planes, later.planes, strict=True):
            spread.extend(other)

    def limits(self) -> list[Limits]:
        """Frees the sums as it goes, so it can be called only once."""
        return [self.planes.pop(0).limits() for _ in range(len(self.planes))]


class Combined:
    """The weighted mean, or the maximum, of what covers each pixel."""

    def __init__(self, limits: list[Limits] | None, maximum: bool, first: _Placed) -> None:
        self.series: Series | None = None
        self.rejected = self.covered = 0
        """Counts of samples, if outliers are rejected."""
        self._limits, self._maximum = limits, maximum
        self._totals = [np.full(plane.shape, -np.inf if maximum else 0.0) for plane in first.planes]
        self._weights = [np.zeros(plane.shape, np.float32) for plane in first.planes]
        self._offsets: list[Any] = [0.0] * len(first.planes)

    def take(self, placed: _Placed) -> None:
        if self.series:
            self.series.add(placed.frame)
        else:
            self.series = Series(placed.frame)
        weight = weight_of(placed.frame)
        for index, (plane, mask) in enumerate(zip(placed.planes, placed.masks, strict=True)):
            if self._limits:
                self.covered += (covered := cv2.countNonZero(mask))
                mask = self._limits[index].sound(plane, mask)
                self.rejected += covered - cv2.countNonZero(mask)
            self._offsets[index] += np.float64(weight) * placed.offsets[index]
            total, weights = self._totals[index], self._weights[index]
            cv2.add(weights, (weight,), weights, mask)
            if self._maximum:
                np.maximum(total, plane, out=total, where=mask > 0)
            else:
                cv2.accumulate(plane if weight == 1 else plane * np.float32(weight), total, mask)

    def extend(self, later: Self) -> None:
        assert self.series and later.series
        self.series.extend(later.series)
        self.rejected += later.rejected
        self.covered += later.covered
        for index, total in enumerate(self._totals):
            (np.maximum if self._maximum else np.add)(total, later._totals[index], out=total)
            self._weights[index] += later._weights[index]
            self._offsets[index] += later._offsets[index]

    def __getstate__(self) -> dict[str, Any]:
        """A worker need not send the limits back."""
        return self.__dict__ | {"_limits": None}

    def image(
        self, limits: list[Limits] | None, levellers: list[Leveller] | None, aligned: bool
    ) -> Floats:
        """Where no frame reaches, it is the median of the rest."""
        assert self.series
        shape, cfa = self.series.shape, self.series.cfa
        if aligned and cfa:
            shape, cfa = (*shape, 3), None
        image = np.empty(shape)
        for index, plane in enumerate(planes_of(image, cfa)):
            weights = self._weights[index]
            np.divide(self._totals[index], 1 if self._maximum else weights.clip(1), out=plane)
            if (empty := weights == 0).any():
                plane[empty] = np.median(plane[~empty]) if not empty.all() else 0
                if limits:
                    # Here every sample lay beside an outlier.
                    np.copyto(plane, limits[index].centre, where=empty & (limits[index].scale > 0))
            if levellers:
                levellers[index].give_back(plane, self._offsets[index] / self.series.weight)
        return image


@dataclass(frozen=True)
class Combination:
    image: Floats
    """RGB, if mosaics were aligned."""
    series: Series
    rejected: float | None
    """The share of the samples; None if no outliers were looked for."""


_Sum = TypeVar("_Sum", _Spreads, Combined)


def combine(
    frames: Frames,
    groups: Iterable[tuple[int, Sequence[int]]],
    preparation: Preparation,
    track: Track | None,
    *,
    reject: bool = False,
    maximum: bool = False,
) -> Iterator[tuple[int, Combination]]:
    """Each group is a label and its frames' numbers. One without a usable frame yields nothing."""

    sky = track.sky if track and track.sky and track.sky.grounded else None

    def placer(numbers: Sequence[int], levellers: list[Leveller] | None = None) -> _Placer:
        rows, lens = (track.of(numbers), track.lens) if track else (None, PLAIN_LENS)
        return _Placer(preparation, rows, lens, sky, levellers)

    def planned() -> Iterator[_Group]:
        for label, numbers in groups:
            usable = track.having(USED, numbers) if track else numbers
            # The frame nearest to the reference covers the most of it.
            at = min(bisect_left(usable, track.reference), len(usable) - 1) if track and sky else 0
            for number, frame in chain(frames.read(usable[at:]), frames.read(usable[:at])):
                placed = placer([number])(number, frame)
                levels = map(level_of, placed.planes, placed.masks)
                levellers = None if maximum else [Leveller(level, sky) for level in levels]
                yield _Group(label, usable, levellers)
                break

    def summed(
        plans: Iterable[_Group], start: Callable[[_Group], Callable[[_Placed], _Sum]]
    ) -> Iterator[tuple[_Group, _Sum]]:
        """Jobs run on from one group into the next, so that short groups fill the cores too."""
        owners: deque[tuple[_Group, bool]] = deque()

        def jobs() -> Iterator[Job[_Sum | None]]:
            for plan in plans:
                for part in split(frames, plan.numbers):
                    owners.append((plan, part[-1] == plan.numbers[-1]))
                    yield partial(_sum_job, placer(part, plan.levellers), start(plan)), part

        # Sums are large, so none is held for longer than it must be.
        whole: _Sum | None = None
        for result in frames.run(jobs()):
            plan, last = owners.popleft()
            if whole and result:
                whole.extend(result)
            whole = whole or result
            del result
            if last and whole:
                yield plan, whole
                whole = None

    plans: Iterable[_Group] = planned()
    if reject:
        plans = (
            replace(plan, limits=spreads.limits())
            for plan, spreads in summed(plans, lambda _: _Spreads)
        )
    for plan, whole in summed(plans, lambda plan: partial(Combined, plan.limits, maximum)):
        assert whole.series
        looked = reject and whole.series.count >= LEAST_FRAMES
        share = whole.rejected / max(whole.covered, 1) if looked else None
        image = whole.image(plan.limits, plan.levellers, bool(track))
        yield plan.label, Combination(image, whole.series, share)


@dataclass(frozen=True, eq=False)
class _Group:
    label: int
    numbers: Sequence[int]
    levellers: list[Leveller] | None
    limits: list[Limits] | None = None


def _sum_job(placer: _Placer, start: Callable[[_Placed], _Sum], frames: Numbered) -> _Sum | None:
    total = None
    for number, frame in frames:
        placed = placer(number, frame)
        total = total or start(placed)
        total.take(placed)
    return total
