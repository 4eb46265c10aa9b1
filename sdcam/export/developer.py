"""From counts to a picture that is ready to show."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.colour import linear_to_srgb
from sdcam.export import estimates
from sdcam.export.counts import to_whole
from sdcam.export.demosaic import Image, demosaic, sites
from sdcam.export.picture import NORMAL, Look, Picture

_BAND_SAMPLES = 1 << 16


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
        self._estimates: dict[str, NDArray[np.float64]] = {}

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
            self._follow("stretch", estimates.stretch(image, linear=linear))

        # Bands stay in the cache, and need no frame-sized temporaries.
        shown, largest = np.empty(image.shape, dtype), np.iinfo(dtype).max
        rows = max(1, _BAND_SAMPLES // image[0].size)
        for top in range(0, len(image), rows):
            band = self._curve(image[top : top + rows], linear)
            shown[top : top + rows] = to_whole(band * np.float32(largest), largest, dtype)
        return shown

    def _follow(self, name: str, estimate: tuple[float, ...]) -> list[float]:
        followed = self._estimates.setdefault(name, np.array(estimate, np.float64))
        followed += self._following_rate * (estimate - followed)
        return [float(value) for value in followed]

    def _range(self, image: Image, picture: Picture) -> tuple[float, float]:
        """The counts that are shown as black and white, where there is no sensor to tell."""
        kind, size = picture.source_type.kind, picture.source_type.itemsize
        if picture.metadata.linear is False or (kind, size) == ("u", 1):
            return 0.0, picture.white_level
        if self._tone == "raw" and kind == "u":
            return 0.0, picture.white_level
        black, white = self._follow("range", estimates.data_range(image, floats=kind == "f"))
        return black, white

    def _light(self, image: Image, picture: Picture) -> Image:
        """Linear sRGB or grey, where 0 is black and 1 is the sensor's white."""
        import cv2

        metadata, cfa = picture.metadata, picture.cfa
        white = picture.white_level
        if metadata.white_level is None and picture.source_type != np.uint8:
            (white,) = self._follow("white", (estimates.white_level(image),))
        blacks = metadata.black_levels or 4 * self._follow(
            "black", (estimates.black_level(image, white),)
        )
        span = max(white - max(blacks), white * 1e-6)
        for place, black in enumerate(blacks):
            image[sites(place)] -= black
        image /= span
        if cfa is None and image.ndim == 2:
            return image

        gains = metadata.colour_gains or self._follow("gains", estimates.colour_gains(image, cfa))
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
            black, white, lift = self._estimates["stretch"].tolist()
            level = np.clip((band - black) / (white - black), 0, 1)
            return np.asarray(lift * level / (1 + (lift - 1) * level))
        return linear_to_srgb(band) if linear else band
