"""Measures an event in its frames' own pixels: its centroid, time and light in each."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.frame import Frame
from sdcam.codec.metadata import Metadata
from sdcam.detect.detector import LEAST_EXPOSURE_CHANGE
from sdcam.detect.events import Sighting
from sdcam.recording.reader import Recording, numbered

Image = NDArray[np.float32]

# The scene without the event is the median of so many frames, spread over it and round it.
SCENE_FRAMES, MARGIN_FRAMES = 15, 10
# In pixels: the least radius of the aperture, and the width of the sky round it.
LEAST_RADIUS, SKY_WIDTH = 4.0, 8
# Flux, over its error, below which a centroid is noise.
LEAST_STRENGTH = 3.0
# In deviations of the noise. Only the light above this draws the centroid, so a wake does not.
FLOOR = 2.0
ROUNDS = 3
# Bars are tried at so many angles, and believed if they leave only this share of the noise.
BAR_ANGLES, BARS_LEAVE = 16, 0.9
MEDIAN_TO_DEVIATION = 1.4826
MOST_SCENE_SAMPLES = 1 << 25


class Position(NamedTuple):
    frame: int
    metadata: Metadata
    x: float
    y: float
    """The column and row, from 0; NaN where it is too faint."""
    flux: float
    flux_error: float
    saturated: int
    """How many of its samples are."""
    delay_s: float
    """From the frame's time to the middle of its row's exposure."""


def measure(stretch: Recording, kind: str, sightings: Sequence[Sighting]) -> Iterator[Position]:
    """One for each readable frame from the first sighting to the last.

    `stretch` holds them and their neighbours, which must all be of one size.
    """
    numbers = np.asarray(stretch.numbers)
    seen = np.searchsorted(numbers, [each.number for each in sightings])
    start, stop = int(seen[0]), int(seen[-1]) + 1
    places = np.array([complex(each.x, each.y) for each in sightings])
    course = np.interp(np.arange(start, stop), seen, places)
    radii = np.interp(np.arange(start, stop), seen, [_radius(each) for each in sightings])
    strides = _strides(course)
    sign = math.copysign(1, max((each.strength for each in sightings), key=abs))
    reach = max(each.length for each in sightings) / 2 + abs(strides).max() + radii.max()
    part = np.s_[:, :] if kind == "flash" else _round(places, reach + 2 * SKY_WIDTH)
    corner = complex(part[1].start or 0, part[0].start or 0)

    if (scene := _scene(stretch, start, stop, part, still=kind != "track")) is None:
        return
    for number, frame in numbered(stretch[start:stop]):
        at = int(np.searchsorted(numbers, number)) - start
        image, full = _samples(frame, part)
        light = np.float32(sign) * (image - scene)
        if kind == "flash":
            place, flux, error, saturated = _whole(light, full)
        else:
            guess, stride = course[at] - corner, strides[at]
            if kind == "streak":
                stride = _direction(light, guess, sightings[0].length / 2) * sightings[0].length
            place, flux, error, saturated = _in_aperture(light, full, guess, stride, radii[at])
        plain = flux > LEAST_STRENGTH * error
        place = place + corner if plain else complex(math.nan, math.nan)
        metadata = frame.metadata
        middle_s = metadata.middle_s
        if middle_s is None:
            middle_s = (metadata.exposure_s or 0) * (metadata.coadded or 1) / 2
        delay_s = middle_s + metadata.row_delay_s(place.imag if plain else course[at].imag)
        yield Position(
            number, metadata, place.real, place.imag, sign * flux, error, saturated, delay_s
        )


def _radius(sighting: Sighting) -> float:
    return max(LEAST_RADIUS, 0.75 * sighting.width + 1)


def _strides(course: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """The way covered in each frame, judged over the few round it."""
    at = np.arange(len(course))
    before, after = (at - 2).clip(0), (at + 2).clip(None, len(course) - 1)
    strides: NDArray[np.complex128] = (course[after] - course[before]) / (after - before).clip(1)
    return strides


def _round(places: NDArray[np.complex128], reach: float) -> tuple[slice, slice]:
    rows, columns = (
        slice(max(math.floor(along.min() - reach), 0), math.ceil(along.max() + reach) + 1)
        for along in (places.imag, places.real)
    )
    return rows, columns


def _samples(frame: Frame, part: tuple[slice, slice]) -> tuple[Image, NDArray[np.bool_]]:
    """RGB gives the mean of its colours. The second says which samples are saturated."""
    values = frame.values()[part]
    white = frame.metadata.white_level
    if white is None:
        white = np.iinfo(frame.dtype).max if "int" in frame.dtype else math.inf
    full = values >= white - (frame.step or 0)
    if values.ndim == 3:
        values, full = values.mean(axis=2), full.max(axis=2)
    return values.astype(np.float32), full


def _scene(
    stretch: Recording, start: int, stop: int, part: tuple[slice, slice], *, still: bool
) -> Image | None:
    """What stays `still` would be in the median of its own frames, so they are left out."""
    near = np.arange(max(start - MARGIN_FRAMES, 0), min(stop + MARGIN_FRAMES, len(stretch)))
    outside = near[(near < start) | (near >= stop)]
    if len(outside) and (still or len(outside) >= SCENE_FRAMES):
        near = outside
    chosen = np.unique(near[np.linspace(0, len(near) - 1, SCENE_FRAMES).round().astype(int)])
    images: list[Image] = []
    usual = next((_light_gathered(frame) for frame in stretch[start:stop]), 0)
    for frame in stretch[chosen]:
        if math.isclose(_light_gathered(frame), usual, rel_tol=LEAST_EXPOSURE_CHANGE):
            images.append(_samples(frame, part)[0])
        if sum(image.size for image in images) > MOST_SCENE_SAMPLES:
            break
    return np.median(images, axis=0, overwrite_input=True) if images else None


def _light_gathered(frame: Frame) -> float:
    return (frame.metadata.exposure_s or 1) * (frame.metadata.gain or 1)


def _places(shape: tuple[int, ...]) -> NDArray[np.complex128]:
    return np.arange(shape[1]) + 1j * np.arange(shape[0])[:, None]


def _direction(light: Image, middle: complex, reach: float) -> complex:
    """That of a streak, by the second moments of its brightest pixels."""
    offsets = _places(light.shape) - middle
    near = abs(offsets) <= reach
    offsets, light = offsets[near], light[near]
    brightest = np.argsort(light)[-int(4 * reach) :]
    return complex(np.exp(0.5j * np.angle(np.sum(offsets[brightest] ** 2))))


def _in_aperture(
    light: Image, full: NDArray[np.bool_], place: complex, stride: complex, radius: float
) -> tuple[complex, float, float, int]:
    """The aperture holds what lies within `radius` of the way that the point covers."""
    part = _round(np.array([place]), abs(stride) / 2 + radius + SKY_WIDTH)
    places, light, full = _places(light.shape)[part], light[part], full[part]
    along = stride / abs(stride) if stride else 1
    flux, error, inside = 0.0, math.nan, np.zeros_like(full)
    for _ in range(ROUNDS):
        turned = (places - place) / along
        distances = np.hypot((abs(turned.real) - abs(stride) / 2).clip(0), turned.imag)
        inside, is_sky = distances <= radius, distances > radius + 1
        if not (inside.any() and is_sky.any()):
            break
        sky = light[is_sky]
        level = np.median(sky)
        # Quantized samples take few values, so the spread about their median may be none.
        spread = max(MEDIAN_TO_DEVIATION * np.median(abs(sky - level)), sky.std() / 2)
        is_sky &= abs(light - level) <= 4 * spread
        bands, levels, counts, noise = _sky_levels(light, places, is_sky)
        own = light[inside] - levels[bands[inside]]
        shares = np.bincount(bands[inside], minlength=len(counts))
        flux, error = float(own.sum()), noise * math.sqrt(own.size + np.sum(shares**2 / counts))
        if not (weights := (own - FLOOR * noise).clip(0)).any():
            break
        place = complex(weights @ places[inside] / weights.sum())
    return place, flux, error, int(full[inside].sum())


def _sky_levels(
    light: Image, places: NDArray[np.complex128], is_sky: NDArray[np.bool_]
) -> tuple[NDArray[np.intp], NDArray[np.float64], NDArray[np.intp], float]:
    """Divides the pixels into one band or, under hum bars, into lines along the bars.

    Returns each pixel's band, each band's level and count of sky pixels, and the noise left.
    """
    sky, fits = light[is_sky], []
    for across in (0, *np.exp(1j * np.linspace(0, np.pi, BAR_ANGLES, endpoint=False))):
        heights = (places * across).real
        bands = (heights - heights.min()).round().astype(np.intp)
        counts = np.bincount(bands[is_sky], minlength=bands.max() + 1).clip(1)
        levels = np.bincount(bands[is_sky], sky - sky.mean(), len(counts)) / counts + sky.mean()
        squares = np.sum((sky - levels[bands[is_sky]]) ** 2)
        fits.append((bands, levels, counts, math.sqrt(squares / max(sky.size - len(counts), 1))))
    best = min(fits, key=lambda fit: fit[-1])
    return best if best[-1] < BARS_LEAVE * fits[0][-1] else fits[0]


def _whole(light: Image, full: NDArray[np.bool_]) -> tuple[complex, float, float, int]:
    flux = float(light.sum(dtype=float))
    noise = float(np.diff(light[::4], axis=1).std()) / math.sqrt(2)
    x, y = (sums @ np.arange(len(sums)) / (flux or 1) for sums in (light.sum(0), light.sum(1)))
    return complex(x, y), flux, noise * math.sqrt(light.size), int(full.sum())
