"""The stars beside a star, and how much of their light falls into its aperture."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from sdcam.analysis.calibration import Floats
from sdcam.analysis.sky.apertures import circle
from sdcam.analysis.sky.pixels import MEDIAN_TO_DEVIATION, Image, cutouts, places_of
from sdcam.analysis.sky.stars import WIDTH_IN_DEVIATIONS, Points

CROWDED = 0.01
"""The share of a star's flux, from others, that is worth a warning."""
_REACH_IN_WIDTHS = 5
_THRESHOLD = 6.0
# Moffat's exponent. Real stars have far more light in their wings than a Gaussian.
_WINGS = 4.0
NO_WINGS = 50.0
"""For stars whose width is from the focus or from trailing, not from the air."""


@dataclass(frozen=True)
class Neighbours:
    offsets: Points
    ratios: Floats
    """Each one's light over the star's."""
    wings: float = _WINGS

    def shares(self, radius: float, width: float) -> Floats:
        """What each adds to the star's flux, as a share of it, when stars are so wide."""
        core = width / (2 * math.sqrt(2 ** (1 / self.wings) - 1))
        edges = np.linspace(-radius, radius, 18)
        disc, middles = circle(edges, edges, radius), (edges[1:] + edges[:-1]) / 2
        away = np.abs(middles + 1j * middles[:, None] - np.r_[0, self.offsets][:, None, None])
        own, *others = ((1 + (away / core) ** 2) ** -self.wings * disc).sum(axis=(1, 2))
        return np.asarray(self.ratios * others / own)

    def share(self, radius: float, width: float) -> float:
        return float(self.shares(radius, width).sum())


def neighbours_of(grey: Image, place: complex, width: float, radius: float) -> Neighbours:
    """Those that a list of the field's stars lacks too: faint, blended, saturated or at the edge.

    Sharpening makes a peak of a star on another's flank. Those within a width cannot be told apart.
    """
    deviation = max(0.6 * width / WIDTH_IN_DEVIATIONS, 0.8)
    reach = radius + _REACH_IN_WIDTHS * width
    half, column, row = math.ceil(reach + 5 * deviation), round(place.real), round(place.imag)
    square = cutouts(grey, np.array([row]), np.array([column]), half)[0]
    smooth = cv2.GaussianBlur(square, (0, 0), deviation)
    sharp = smooth - cv2.GaussianBlur(square, (0, 0), 2 * deviation)
    noise = MEDIAN_TO_DEVIATION * float(np.median(np.abs(sharp)))
    summits = (sharp >= cv2.dilate(sharp, np.ones((3, 3), np.uint8))) & (sharp > _THRESHOLD * noise)
    rows, columns = places_of(summits)
    places = columns + column - half + 1j * (rows + row - half)
    # Beyond the image's edge, the square holds a mirror image.
    real = (places.real >= 0) & (places.real < grey.shape[1])
    real &= (places.imag >= 0) & (places.imag < grey.shape[0])
    distances = np.abs(places - place)
    apart = real & (distances > max(width, 2)) & (distances < reach)
    # A bright neighbour digs a moat in the sharp image, and lifts the smooth one.
    sky = float(np.median(smooth))
    own = float(smooth[half, half]) - sky
    heights = np.minimum(smooth[rows, columns] - sky, 4 * sharp[rows, columns])[apart]
    return Neighbours((places - place)[apart], heights.astype(np.float64) / max(own, noise, 1e-30))
