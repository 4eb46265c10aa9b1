"""Binning, a dark and a flat, with the bound carried through."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.headers import differences
from sdcam.analysis.stack import DecodedStack, MeanStack
from sdcam.codec.frame import plane_slices
from sdcam.codec.metadata import Metadata
from sdcam.common.text import shape_text
from sdcam.errors import InputError

Floats = NDArray[np.float64]
Cutout = tuple[slice, slice]

_WHOLE = (slice(None), slice(None))
_ROUNDOFF = 256 * sys.float_info.epsilon
# Where a flat is darker than this share of its mean, dividing would only magnify noise.
_LEAST_RESPONSE = 0.02
_DECODED = "it is made of decoded estimates, and errors cancel only in sums of plain values"
_FLAT_TOO_COARSE = "the flat's own error is as large as its signal; record more frames of it"


@dataclass(frozen=True, eq=False, kw_only=True)
class Stacked:
    """An image made of many frames."""

    image: Floats
    cfa: str | None
    metadata: Metadata
    bounds: tuple[float, ...]
    """For each plane, the most that a pixel differs from the same work on unquantized frames."""
    withheld: str | None = None
    """Why the bounds do not hold, if they do not."""
    warnings: tuple[str, ...] = ()

    @property
    def planes(self) -> list[Floats]:
        """Views of the image."""
        return planes_of(self.image, self.cfa)


def planes_of(image: NDArray[Any], cfa: str | None) -> list[NDArray[Any]]:
    """Views of each plane."""
    return [image[index] for index in plane_slices(image.shape, cfa)]


def finish(stack: MeanStack | DecodedStack, binning: int = 1) -> Stacked:
    planes = range(len(plane_slices(stack.shape, stack.cfa)))
    mean = stack if isinstance(stack, MeanStack) else None
    return Stacked(
        image=binned(stack.image(), stack.cfa, binning),
        cfa=stack.cfa,
        metadata=stack.conditions.metadata,
        bounds=tuple(mean.bound(plane, binning) if mean else np.inf for plane in planes),
        withheld=mean.ledger.withheld if mean else _DECODED,
        warnings=tuple(f"{change} inside the stack" for change in stack.conditions.changes()),
    )


def binned_shape(shape: tuple[int, ...], cfa: str | None, size: int) -> tuple[int, ...]:
    """Raises InputError if not even one bin fits."""
    if size == 1:
        return shape
    period = 2 if cfa else 1
    height, width = (side // (period * size) * period for side in shape[:2])
    if not height or not width:
        raise InputError(
            f"a bin of {size} does not fit in frames of {shape_text(shape, cfa)}; "
            f"use at most {max(min(shape[:2]) // period, 1)}"
        )
    return height, width, *shape[2:]


def binned(image: NDArray[Any], cfa: str | None, size: int) -> Floats:
    """The mean of each square of each plane. A mosaic stays one, and ragged edges are cut off."""
    if size == 1:
        return np.asarray(image, np.float64)
    shape = binned_shape(image.shape, cfa, size)
    period = 2 if cfa else 1
    whole = image[: shape[0] * size, : shape[1] * size]
    cells = whole.reshape(shape[0] // period, size, period, shape[1] // period, size, period, -1)
    sums: Floats = cells.sum(axis=1, dtype=np.float64).sum(axis=3)
    return sums.reshape(shape) / size**2


class Correction:
    """Takes a dark from images and divides them by a flat, and knows what error those bring.

    Both must have the images' shape, mosaic and units. The dark holds the black level, so the
    result's is zero. Each plane of the flat is scaled to a mean of one: its colour does not matter.
    """

    def __init__(self, light: Metadata, dark: Stacked | None, flat: Stacked | None) -> None:
        self._dark = dark
        self._origins = {
            name: one.metadata for name, one in (("dark", dark), ("flat", flat)) if one
        }
        self._cfa = master.cfa if (master := dark or flat) else None
        self._blacks = (0.0,) * 4 if dark else light.black_levels or (0.0,) * 4
        self._gains: Floats | None = None
        self._gain_errors: Floats | None = None
        self._unlit = 0
        self.withheld = f"in the dark, {dark.withheld}" if dark and dark.withheld else None
        """Why there can be no bound, if there cannot."""
        if flat:
            self._divide_by(flat, flat.metadata.black_levels or light.black_levels or (0.0,) * 4)

    def apply(self, image: NDArray[Any], window: Cutout = _WHOLE) -> NDArray[Any]:
        """In place. The image may be a window of a frame that starts on an even row and column."""
        if self._dark:
            image -= self._dark.image[window]
        if self._gains is not None:
            parts = (planes_of(part, self._cfa) for part in (image, self._gains[window]))
            for plane, gains, black in zip(*parts, self._blacks, strict=False):
                plane -= black
                plane *= gains
                plane += black
        return image

    def gains_in(self, window: Cutout = _WHOLE) -> Floats | float:
        return 1.0 if self._gains is None else self._gains[window]

    def masters_error(self, raw: Floats, error: float, window: Cutout = _WHOLE) -> Floats:
        """The most that the masters' own errors add to each sample, which is within `error`."""
        if self.withheld or (not self._dark and self._gains is None):
            return np.zeros(raw.shape)
        zero, dark_error = np.zeros(raw.shape), np.zeros(raw.shape)
        for plane, index in enumerate(plane_slices(raw.shape, self._cfa)):
            zero[index] = self._dark.image[window][index] if self._dark else self._blacks[plane]
            dark_error[index] = self._dark.bounds[plane] if self._dark else 0
        gains = self.gains_in(window)
        slack = dark_error * gains + _ROUNDOFF * (np.abs(raw) + np.abs(zero)) * (1 + gains)
        if self._gain_errors is not None:
            slack += (np.abs(raw - zero) + error + dark_error) * self._gain_errors[window]
        return np.asarray(slack)

    def metadata(self, light: Metadata) -> Metadata:
        if not self._dark:
            return light
        white = light.white_level and light.white_level - max(light.black_levels or [0])
        return replace(light, black_levels=(0.0, 0.0, 0.0, 0.0), white_level=white)

    def warnings(self, light: Metadata, level: float) -> Iterator[str]:
        """`level` is the mean of the frames once they are corrected."""
        for name, origin in self._origins.items():
            for setting, (its, own) in differences(origin, light, flat=name == "flat").items():
                yield f"the {name}'s {setting} is {its}, but the stack's is {own}"
        if self._dark and 0 < (darkness := self._dark.image.mean()) < -6 * level:
            yield (
                f"the dark, at {darkness:.4g}, is brighter than the frames; check that it is in "
                "their units, or give `dark_scale`"
            )
        if self._unlit:
            yield f"{self._unlit:,} pixels of the flat are nearly black and were not divided by"

    def _divide_by(self, flat: Stacked, blacks: tuple[float, ...]) -> None:
        self.withheld = self.withheld or (flat.withheld and f"in the flat, {flat.withheld}")
        self._gains = np.ones(flat.image.shape)
        if not self.withheld and any(flat.bounds):
            self._gain_errors = np.zeros(flat.image.shape)
        for plane, index in enumerate(plane_slices(flat.image.shape, flat.cfa)):
            response = flat.image[index] - blacks[plane]
            if not response.size:
                continue
            mean, error = float(response.mean()), flat.bounds[plane]
            if not mean > 0:
                raise InputError(
                    f"the flat is no brighter than its black level of {blacks[plane]:g}; use a "
                    "well-lit one, or give `flat_black=0` if its bias has been taken off"
                )
            lit = response > _LEAST_RESPONSE * mean
            gains = np.divide(mean, response, out=self._gains[index], where=lit)
            self._unlit += lit.size - int(np.count_nonzero(lit))
            if self._gain_errors is not None and error >= mean:
                self.withheld = _FLAT_TOO_COARSE
            elif self._gain_errors is not None:
                self._gain_errors[index] = _gain_errors(response, mean, error, gains)


def _gain_errors(response: Floats, mean: float, error: float, gains: Floats) -> Floats:
    """How far each gain can be from the exact flat's, in which a pixel may be across the cut."""
    least, most = (response - error) / (mean + error), (response + error) / (mean - error)
    # A divided pixel's share of the mean is above the cut, whatever its error.
    ends = [np.abs(1 / np.maximum(share, _LEAST_RESPONSE) - gains) for share in (least, most)]
    if_lit = np.where(most > _LEAST_RESPONSE, np.maximum(*ends), 0)
    if_unlit = np.where(least <= _LEAST_RESPONSE, np.abs(1 - gains), 0)
    return np.asarray(np.maximum(if_lit, if_unlit))


def calibrated(light: Stacked, dark: Stacked | None, flat: Stacked | None) -> Stacked:
    if not dark and not flat:
        return light
    correction = Correction(light.metadata, dark, flat)
    image, bounds = correction.apply(light.image.copy()), (np.inf,) * len(light.bounds)
    if not (withheld := light.withheld or correction.withheld):
        errors = np.empty(image.shape)
        for plane, bound in zip(planes_of(errors, light.cfa), light.bounds, strict=True):
            plane[:] = bound
        errors *= correction.gains_in()
        errors += correction.masters_error(light.image, max(light.bounds))
        bounds = tuple(float(plane.max(initial=0)) for plane in planes_of(errors, light.cfa))
    return replace(
        light,
        image=image,
        metadata=correction.metadata(light.metadata),
        bounds=bounds,
        withheld=withheld,
        warnings=(*light.warnings, *correction.warnings(light.metadata, float(image.mean()))),
    )
