"""From counts to a picture that is ready to show, estimating what the recording does not say."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.common.colour import linear_to_srgb
from sdcam.export.counts import finite_range, to_whole
from sdcam.export.demosaic import Image, demosaic, sites
from sdcam.export.picture import NORMAL, Look, Picture

_BAND_SAMPLES = 1 << 16

_SAMPLES = 100_000
_DARKEST_MEDIAN, _BRIGHTEST_MEDIAN = 0.25, 0.45
_LEAST_RANGE_IN_NOISES, _EMPTY_WITHIN_NOISES = 25, 5
_MAD_TO_DEVIATION = 1.4826
_BRIGHTEST_SKY, _STARS_IN_CONTRASTS, _LEAST_STAR_PIXELS = 0.25, 2, 20
_LEAST_GAIN, _MOST_GAIN = 0.25, 8.0
_NO_CAST = (1.0, 1.0, 1.0, 0.0, 0.0, 0.0)


def develop(
    picture: Picture, look: Look = NORMAL, dtype: type[np.unsignedinteger] = np.uint8
) -> NDArray[Any]:
    """RGB or grey, over the whole range of `dtype`: np.uint8 or np.uint16."""
    return Developer(look).develop(picture, dtype)


class Developer:
    """Develops a film's frames. What it has to estimate changes slowly, so nothing flickers.

    With a `following_rate` of 0, every picture is developed just as the first was.
    """

    def __init__(self, look: Look = NORMAL, following_rate: float = 0.1) -> None:
        self._tone, self._following_rate = look.tone, following_rate
        self._scale = look.scale
        self.estimates = dict(look.scale.estimates) if look.scale else {}
        """What the pictures do not say, by name."""

    def effect(self, picture: Picture, dtype: type[np.unsignedinteger]) -> tuple[str, float]:
        """How a value gives a count, if it simply does; and the count that is shown as black."""
        if picture.is_sensor_data and self._tone != "raw":
            return "", max(picture.metadata.black_levels or self.estimates.get("black", [0]))
        black, white = self._range(picture.image, picture)
        note = f"counts = value / {np.iinfo(dtype).max / (white - black):.8g} - {abs(black):.8g}"
        return note * (self._tone in ("normal", "raw") and "range" in self.estimates), black

    # Absurd samples overflow, and are then clipped like any other.
    @np.errstate(over="ignore", invalid="ignore")
    def develop(self, picture: Picture, dtype: type[np.unsignedinteger] = np.uint8) -> NDArray[Any]:
        image = np.array(picture.image, np.float32, order="C")
        if not np.isfinite(image).all():
            image[~np.isfinite(image)] = 0
        linear = picture.is_sensor_data and self._tone != "raw"
        if linear:
            image = self._light(image, picture)
        else:
            black, white = self._range(image, picture)
            image -= black
            image /= white - black
        if self._tone == "auto":
            if image.ndim == 3:
                # Stackers write linear counts in 16-bit pictures, which pass for ready to show.
                ready = picture.metadata.linear is False and picture.source_type == np.uint8
                balanced = ready or self._recorded_gains(picture) is not None
                terms = self._follow("sky", _sky_balance(image, balanced=balanced))
                image *= np.array(terms[:3], np.float32)
                image += np.array(terms[3:], np.float32)
            self._follow("stretch", _stretch(image, linear=linear))

        # Bands stay in the cache, and need no frame-sized temporaries.
        shown, largest = np.empty(image.shape, dtype), np.iinfo(dtype).max
        rows = max(1, _BAND_SAMPLES // image[0].size)
        for top in range(0, len(image), rows):
            band = self._curve(image[top : top + rows], linear)
            shown[top : top + rows] = to_whole(band * np.float32(largest), largest, dtype)
        return shown

    def _follow(self, name: str, estimate: tuple[float, ...]) -> list[float]:
        before = self.estimates.get(name, estimate)
        rate = 0 if self._scale else self._following_rate
        pairs = zip(before, estimate, strict=True)
        self.estimates[name] = [float(old + rate * (new - old)) for old, new in pairs]
        return self.estimates[name]

    def _limits(self, image: Image) -> tuple[float, float]:
        return (self._scale.low, self._scale.high) if self._scale else finite_range(image)

    def _recorded_gains(self, picture: Picture) -> tuple[float, float] | None:
        """Gains of 1 on a mosaic mean that white balance was off."""
        gains = picture.metadata.colour_gains
        return None if self._tone == "auto" and picture.cfa and gains == (1, 1) else gains

    def _range(self, image: Image, picture: Picture) -> tuple[float, float]:
        """The counts that are shown as black and white, where there is no sensor to tell."""
        kind, size = picture.source_type.kind, picture.source_type.itemsize
        if picture.metadata.linear is False and kind == "f" and not picture.metadata.white_level:
            # A mean of pictures, whose depth its type no longer tells.
            return 0.0, self._follow(
                "white", (_white_level(self._limits(image)[1], (1, 255, 65535)),)
            )[0]
        if picture.metadata.linear is False or (kind, size) == ("u", 1):
            return 0.0, picture.white_level
        if self._tone == "raw" and (kind == "u" or picture.metadata.white_level):
            return 0.0, picture.white_level
        black, white = self._follow("range", _data_range(*self._limits(image), kind))
        return black, white

    def _light(self, image: Image, picture: Picture) -> Image:
        """Linear sRGB or grey, where 0 is black and 1 is the sensor's white."""
        import cv2

        metadata, cfa = picture.metadata, picture.cfa
        white = picture.white_level
        if metadata.white_level is None and picture.source_type != np.uint8:
            (white,) = self._follow("white", (_white_level(self._limits(image)[1]),))
        blacks = metadata.black_levels or 4 * self._follow("black", (_black_level(image, white),))
        span = max(white - max(blacks), white * 1e-6)
        for place, black in enumerate(blacks):
            image[sites(place)] -= black
        image /= span
        if cfa is None and image.ndim == 2:
            return image

        gains = self._recorded_gains(picture) or self._follow("gains", _colour_gains(image, cfa))
        balance = np.array([gains[0], 1, gains[1]], np.float32)
        if cfa:
            for place, colour in enumerate(cfa):
                image[sites(place)] *= balance["RGB".index(colour)]
        else:
            image *= balance
        # Green saturates first; without this, highlights would turn magenta.
        np.minimum(image, 1, out=image)
        rgb = demosaic(image, cfa) if cfa else image
        if metadata.colour_matrix and all(map(math.isfinite, metadata.colour_matrix)):
            cv2.transform(rgb, np.reshape(metadata.colour_matrix, (3, 3)), dst=rgb)
        return rgb

    def _curve(self, band: Image, linear: bool) -> NDArray[Any]:
        if self._tone == "cube-root":
            return np.cbrt(band)
        if self._tone == "auto":
            black, white, lift = self.estimates["stretch"]
            level = np.clip((band - black) / (white - black), 0, 1)
            return np.asarray(lift * level / (1 + (lift - 1) * level))
        return linear_to_srgb(band) if linear else band


def _thinned(image: Image) -> Image:
    """A grid of the pixels; its step is odd, so that it visits every colour of a mosaic."""
    step = int(math.sqrt(image.shape[0] * image.shape[1] / _SAMPLES)) | 1
    return image[::step, ::step]


def _black_level(image: Image, white: float) -> float:
    """The darkest pixels' level, but at most a sixteenth of the range, as on most Pi sensors."""
    return float(np.clip(np.percentile(_thinned(image), 0.5), 0, white / 16))


def _white_level(
    brightest: float, tops: Sequence[int] = (1, 255, 1023, 4095, 16383, 65535)
) -> float:
    """The top of the least usual depth that holds the samples."""
    return next((top for top in tops if brightest <= 1.1 * top), brightest)


def _data_range(low: float, high: float, kind: str) -> tuple[float, float]:
    """Black and white for data of no known scale. Floats from 0 to 1 are taken as they are."""
    if kind == "f" and low > -0.25 and high < 1.25 and not 0 < max(high, -low) < 2**-8:
        return 0.0, 1.0
    black = min(low, 0.0)
    return black, high if high > black else black + 1


def grey_world(
    image: NDArray[Any], cfa: str | None, blacks: Sequence[float]
) -> tuple[float, float]:
    """Red and blue gains that make a mosaic or an RGB picture grey on average."""
    if cfa is None:
        planes = [(image[..., channel], blacks[channel]) for channel in range(3)]
    else:
        planes = [(image[sites(place)], blacks[place]) for place in map(cfa.index, "RGB")]
    red, green, blue = (_finite_mean(plane) - black for plane, black in planes)
    return _gains(red, green, blue)


def _finite_mean(plane: NDArray[Any]) -> float:
    finite = np.isfinite(plane)
    return float(plane.mean(where=finite, dtype=np.float64)) if finite.any() else 0.0


def _gains(red: float, green: float, blue: float) -> tuple[float, float]:
    if not all(0 < light < math.inf for light in (red, green, blue)):
        return 1.0, 1.0
    gains = np.clip([green / red, green / blue], _LEAST_GAIN, _MOST_GAIN)
    return float(gains[0]), float(gains[1])


def _colour_gains(light: Image, cfa: str | None) -> tuple[float, float]:
    """Gains that make a mosaic grey on average, as far as a real lamp could."""
    if cfa is None:
        return 1.0, 1.0
    red, blue = grey_world(light, cfa, (0,) * 4)
    return min(max(red, 1), 4), min(max(blue, 1), 4)


def _sky_balance(image: Image, *, balanced: bool) -> tuple[float, ...]:
    """Three gains and three offsets that make a night sky grey; other scenes keep their colours.

    A stretch magnifies the sky's glow, which no white balance removes. If there has been no white
    balance either, the gains make the stars white on average.
    """
    grid = _thinned(image)
    sample = grid.reshape(-1, 3)
    # Alignment may have left an empty border.
    lit = (sample > sample.min(axis=0)).any(axis=1)
    sample = sample[lit] if lit.mean() > 0.5 else sample
    low, sky, high, top = np.percentile(sample, (10, 50, 90, 99.98), axis=0)
    if not np.isfinite([low, top]).all():
        return _NO_CAST
    contrast = float((high - low).max())
    noise = max(_noise(grid[..., channel]) for channel in range(3))
    plain = contrast < max(np.ptp(sky), _EMPTY_WITHIN_NOISES * noise)
    starry = (top - sky).max() > _STARS_IN_CONTRASTS * contrast
    green = sky[1] - max(sky[0], sky[2]) > contrast / 3
    if not (plain and sky.max() < _BRIGHTEST_SKY if balanced else plain or starry or green):
        return _NO_CAST
    gains = np.ones(3)
    above = sample - sky
    brightness = above.sum(axis=1)
    # Saturated stars have lost their colour.
    stars = (brightness > 3 * contrast) & (sample < 0.9 * sample.max()).all(axis=1)
    if not balanced and stars.sum() >= _LEAST_STAR_PIXELS:
        gains[::2] = _gains(*np.median(above[stars] / brightness[stars, None], axis=0))
    return (*gains, *(sky[1] - gains * sky))


def _stretch(image: Image, *, linear: bool) -> tuple[float, float, float]:
    """Black, white, and the slope at black of a curve that lifts the median to a visible grey."""
    sample = _thinned(image)
    black, median, white = np.percentile(sample, (0.1, 50, 99.98)).tolist()
    if white - black < 1e-6:
        return 0.0, 1.0, 1.0  # There is nothing to stretch, and saturation must not turn black.
    # An empty sky should stay a dark grey, and not become its own noise from black to white.
    noise = _noise(sample)
    empty = median - black < _EMPTY_WITHIN_NOISES * noise
    white = max(white, median + _LEAST_RANGE_IN_NOISES * noise)
    level = min(max((median - black) / (white - black), 1e-3), 0.999)
    usual = float(linear_to_srgb(np.array(level))) if linear and not empty else level
    target = max(level, min(max(usual, _DARKEST_MEDIAN), _BRIGHTEST_MEDIAN))
    return black, white, target * (1 - level) / (level * (1 - target))


def _noise(sample: NDArray[Any]) -> float:
    differences = np.abs(np.diff(sample, axis=1))
    if differences.size == 0:
        return 0.0
    return _MAD_TO_DEVIATION * float(np.median(differences)) / math.sqrt(2)
