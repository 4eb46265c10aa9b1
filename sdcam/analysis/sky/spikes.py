"""Hot pixels, dead pixels and cosmic rays: samples too sharp to have come through a lens."""

import cv2
import numpy as np

from sdcam.analysis.calibration import planes_of
from sdcam.analysis.sky.pixels import (
    MEAN_TO_DEVIATION,
    Image,
    Indices,
    as_image,
    cutouts,
    enlarged,
    local_level,
    places_of,
)

Spikes = list[tuple[Indices, Indices]]
"""The rows and columns in each plane."""

_DEVIATIONS = 5
_NOISE_CELL = 16
# A star one pixel wide still gives its neighbours 0.16 of its peak.
_MOST_SPILL = 0.12
_LEAST_GAIN = 12
_RIM = np.pad(np.zeros((3, 3), bool), 1, constant_values=True)
_BESIDE = ([1, 2, 2, 3], [2, 1, 3, 2])


def find_spikes(image: Image, cfa: str | None) -> Spikes:
    """Single samples, and pairs, that stand far above or below all those round them."""
    spikes = []
    for place, view in enumerate(planes_of(image, cfa)):
        plane = as_image(view)
        if min(plane.shape) < len(_RIM):
            spikes.append(places_of(np.zeros((1, 1), bool)))
            continue
        size = as_image(cv2.absdiff(plane, cv2.medianBlur(plane, 3)))
        noise = MEAN_TO_DEVIATION * local_level(size, _NOISE_CELL)
        limit = enlarged(as_image(_DEVIATIONS * noise), size.shape)
        rows, columns = places_of(size > limit)
        squares = cutouts(plane, rows, columns, 2)
        rim = np.sort(squares[:, _RIM])
        level = (rim[:, 7] + rim[:, 8]) / 2
        height = squares[:, 2, 2] - level
        spill = np.sort(squares[:, *_BESIDE])[:, 1:3].mean(axis=1) - level
        clutter = np.where(height > 0, rim[:, -2], rim[:, 1]) - level
        sharp = (spill * height < _MOST_SPILL * height**2) & (clutter * height < height**2 / 2)
        if cfa:
            # One colour samples a star coarsely, but the other colours see it too.
            spill = _spill_into_other_colours(image, 2 * rows + place // 2, 2 * columns + place % 2)
            sharp &= spill * height < _MOST_SPILL * height**2
        # A very hot pixel leaks into those round it.
        excess = (squares[:, 1:4, 1:4] - level[:, None, None]) * np.sign(height)[:, None, None]
        spoilt = excess > np.maximum(limit[rows, columns], 2 * np.abs(clutter))[:, None, None]
        spoilt[:, 1, 1] = True
        spike, down, across = np.nonzero(spoilt & sharp[:, None, None])
        places = np.ravel_multi_index(
            (rows[spike] + down - 1, columns[spike] + across - 1), plane.shape, mode="clip"
        )
        spikes.append(np.divmod(np.unique(places), plane.shape[1]))
    return spikes


def without_stars(
    spikes: Spikes, cfa: str | None, mean: Image, lowest: Image, highest: Image
) -> Spikes:
    """Takes the spikes of several frames' mean, and each pixel's extremes in those frames.

    A very sharp star looks like a hot pixel, but at some time its light moves to a neighbour.
    """
    kept = []
    planes = (planes_of(image, cfa) for image in (mean, lowest, highest))
    for (rows, columns), *parts in zip(spikes, *planes, strict=True):
        squares = np.array([cutouts(part, rows, columns, 2) for part in parts])
        usual, least, most = squares - np.median(squares[:, :, _RIM], axis=2)[..., None, None]
        scatter = np.median(np.abs(most[:, _RIM]), axis=1)
        gained = most - usual
        gained[:, 2, 2] = 0
        gain, loss = gained[:, 1:4, 1:4].max(axis=(1, 2)), (usual - least)[:, 2, 2]
        moved = (loss > 0.2 * usual[:, 2, 2]) & (usual[:, 2, 2] > 0)
        moved &= gain > np.maximum(loss / 4, _LEAST_GAIN * scatter)
        if cfa:
            # A star that leaves one colour's sample lands on another's, which the mean shows.
            moved &= loss > 0.8 * usual[:, 2, 2]
        kept.append((rows[~moved], columns[~moved]))
    return kept


def _spill_into_other_colours(mosaic: Image, rows: Indices, columns: Indices) -> Image:
    squares = cutouts(mosaic, rows, columns, 3)
    near = squares[:, [2, 3, 3, 4], [3, 2, 4, 3]]
    far = squares[:, [0, 3, 3, 6], [3, 0, 6, 3]]
    return as_image(np.sort(near - far)[:, 1:3].mean(axis=1))


def remove_spikes(image: Image, cfa: str | None, spikes: Spikes) -> None:
    """Gives each the median of the nearest sound samples of its colour."""
    for plane, (rows, columns) in zip(planes_of(image, cfa), spikes, strict=True):
        if not len(rows):
            continue
        own = plane[rows, columns]
        plane[rows, columns] = np.nan
        squares = cutouts(plane, rows, columns, 2)
        filling = _known_median(squares[:, *_BESIDE])
        walled = np.isnan(filling)
        filling[walled] = _known_median(squares[walled][:, _RIM])
        plane[rows, columns] = np.where(np.isnan(filling), own, filling)


def _known_median(samples: Image) -> Image:
    """Of each row without its NaNs, far more quickly than np.nanmedian."""
    ordered, known = np.sort(samples), np.isfinite(samples).sum(axis=1)
    each = np.arange(len(samples))
    return as_image((ordered[each, (known - 1) // 2] + ordered[each, known // 2]) / 2)
