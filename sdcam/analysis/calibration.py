"""What is done to a finished stack: binning, a dark and a flat, with the bound carried through."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.conditions import differ
from sdcam.analysis.stack import DecodedStack, MeanStack, describe
from sdcam.codec.frame import plane_slices
from sdcam.codec.metadata import Metadata
from sdcam.errors import InputError

# Where a flat is darker than this share of its mean, dividing would only magnify noise.
_LEAST_RESPONSE = 0.02
_DECODED = "it is made of decoded estimates, and errors cancel only in sums of plain values"
_FLAT_TOO_COARSE = "the flat's own error is as large as its signal; record more frames of it"


@dataclass(frozen=True, eq=False, kw_only=True)
class Stacked:
    """An image made of many frames."""

    image: NDArray[np.float64]
    cfa: str | None
    metadata: Metadata
    bounds: tuple[float, ...]
    """For each plane, the most that a pixel differs from the same work on unquantized frames."""
    withheld: str | None = None
    """Why the bounds do not hold, if they do not."""
    warnings: tuple[str, ...] = ()

    @property
    def planes(self) -> list[NDArray[np.float64]]:
        """Views of the image."""
        return [self.image[index] for index in plane_slices(self.image.shape, self.cfa)]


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
            f"a bin of {size} does not fit in frames of {describe(shape, cfa)}; "
            f"use at most {max(min(shape[:2]) // period, 1)}"
        )
    return height, width, *shape[2:]


def binned(image: NDArray[Any], cfa: str | None, size: int) -> NDArray[np.float64]:
    """The mean of each square of each plane. A mosaic stays one, and ragged edges are cut off."""
    if size == 1:
        return np.asarray(image, np.float64)
    shape = binned_shape(image.shape, cfa, size)
    period = 2 if cfa else 1
    whole = image[: shape[0] * size, : shape[1] * size]
    cells = whole.reshape(shape[0] // period, size, period, shape[1] // period, size, period, -1)
    sums: NDArray[np.float64] = cells.sum(axis=1, dtype=np.float64).sum(axis=3)
    return sums.reshape(shape) / size**2


def calibrated(light: Stacked, dark: Stacked | None, flat: Stacked | None) -> Stacked:
    """All three must have the same shape, mosaic and units."""
    black_levels = light.metadata.black_levels
    if dark:
        light = _less_dark(light, dark)
    if flat:
        light = _over_flat(light, flat, flat.metadata.black_levels or black_levels)
    return light


def _less_dark(light: Stacked, dark: Stacked) -> Stacked:
    """The dark holds the black level, so the result's is zero."""
    ours, theirs = light.metadata, dark.metadata
    settings = [("exposure", ours.exposure_s, theirs.exposure_s), ("gain", ours.gain, theirs.gain)]
    mismatches = [
        f"the dark's {name} is {its:.4g}, but the stack's is {own:.4g}"
        for name, own, its in settings
        if differ(own, its)
    ]
    if dark.image.mean() > 1.2 * light.image.mean() > 0:
        mismatches.append("the dark is brighter than the frames; check that it is in their units")
    white = ours.white_level and ours.white_level - max(ours.black_levels or [0])
    return replace(
        light,
        image=light.image - dark.image,
        metadata=replace(ours, black_levels=(0.0, 0.0, 0.0, 0.0), white_level=white),
        bounds=tuple(own + its for own, its in zip(light.bounds, dark.bounds, strict=True)),
        withheld=light.withheld or (dark.withheld and f"in the dark, {dark.withheld}"),
        warnings=(*light.warnings, *mismatches),
    )


def _over_flat(light: Stacked, flat: Stacked, flat_blacks: tuple[float, ...] | None) -> Stacked:
    """Each plane of the flat is scaled to a mean of one, so its colour does not matter."""
    result = replace(light, image=light.image.copy())
    bounds, dead = [], 0
    for plane, (signal, response) in enumerate(zip(result.planes, flat.planes, strict=True)):
        if not signal.size:
            bounds.append(0.0)
            continue
        black = light.metadata.black_levels[plane] if light.metadata.black_levels else 0.0
        response = response - (flat_blacks[plane] if flat_blacks else 0.0)
        gains, most_gains, unlit = _gains(response, 0.0 if flat.withheld else flat.bounds[plane])
        signal -= black
        if most_gains is None or light.withheld:
            bounds.append(np.inf)
        else:
            errors = light.bounds[plane] * most_gains + np.abs(signal) * (most_gains - gains)
            bounds.append(float(errors.max()))
        signal *= gains
        signal += black
        dead += unlit
    withheld = light.withheld or (flat.withheld and f"in the flat, {flat.withheld}")
    unlit_note = [f"{dead:,} pixels of the flat are nearly black and were not divided by"]
    return replace(
        result,
        bounds=tuple(bounds),
        withheld=withheld or (_FLAT_TOO_COARSE if np.inf in bounds else None),
        warnings=(*light.warnings, *(unlit_note if dead else [])),
    )


def _gains(
    response: NDArray[np.float64], error: float
) -> tuple[NDArray[np.float64], NDArray[np.float64] | None, int]:
    """Each pixel's gain, the most that the flat's error lets it be, and how many are unlit."""
    mean = float(response.mean())
    if not mean > 0:
        raise InputError("the flat is no brighter than its black level; use a well-lit one")
    lit = response > _LEAST_RESPONSE * mean
    gains = np.divide(mean, response, out=np.ones_like(response), where=lit)
    unlit = lit.size - int(np.count_nonzero(lit))
    if response.min(where=lit, initial=np.inf) <= error:
        return gains, None, unlit
    most = np.divide(mean + error, response - error, out=np.ones_like(response), where=lit)
    return gains, most, unlit
