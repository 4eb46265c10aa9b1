"""A chart of a field: its stars numbered and, if they are known, north and the scale."""

from collections.abc import Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from sdcam.export.developer import develop
from sdcam.export.picture import Look, Picture
from sdcam.export.sheet import ACCENT, Canvas, Colour

_SIDES = (900, 2000)
_GUIDE: Colour = (120, 220, 255)
_FONT, _TEXT_SIZE = cv2.FONT_HERSHEY_SIMPLEX, 0.5
_ARROW, _MARGIN = 48, 24
_BARS = [
    (count * seconds, f"{count} {unit}")
    for unit, seconds in (("arcsec", 1), ("arcmin", 60), ("deg", 3600))
    for count in (1, 2, 5, 10, 20, 30)
]


class Chart:
    """Places are column + row·j in the image that it starts from."""

    def __init__(self, grey: NDArray[np.float32], star_width: float) -> None:
        shown = develop(Picture(grey), Look("auto"))
        side = max(shown.shape)
        self._zoom = zoom = min(max(side, _SIDES[0]), _SIDES[1]) / side
        method = cv2.INTER_AREA if zoom < 1 else cv2.INTER_LINEAR
        shown = cv2.resize(shown, None, fx=zoom, fy=zoom, interpolation=method)
        self.canvas: Canvas = np.repeat(shown[..., None], 3, axis=2).astype(np.uint8)
        self._ring = max(round(2 * star_width * zoom), 7)

    def number(self, places: Sequence[complex]) -> None:
        for number, place in enumerate(places, 1):
            self._mark(place, str(number), self._ring, ACCENT, below=False)

    def mark_target(self, place: complex) -> None:
        self._mark(place, "target", self._ring + 5, _GUIDE, below=True)

    def add_compass(self, north: complex, east: complex) -> None:
        """Each is a step of one pixel."""
        middle = complex(2 * _MARGIN + _ARROW, len(self.canvas) - 2 * _MARGIN - _ARROW)
        for name, step in (("N", north), ("E", east)):
            tip = _pixel(middle + _ARROW * step)
            cv2.arrowedLine(self.canvas, _pixel(middle), tip, _GUIDE, 2, cv2.LINE_AA, tipLength=0.2)
            self._write(name, middle + (_ARROW + 14) * step, _GUIDE)

    def add_scale(self, arcsec_a_pixel: float) -> None:
        height, width = self.canvas.shape[:2]
        seconds, name = min(
            _BARS, key=lambda bar: abs(bar[0] * self._zoom / arcsec_a_pixel - width / 6)
        )
        end, length = (
            complex(width - _MARGIN, height - _MARGIN),
            seconds * self._zoom / arcsec_a_pixel,
        )
        cv2.line(self.canvas, _pixel(end - length), _pixel(end), _GUIDE, 2)
        self._write(name, end - length / 2 - 14j, _GUIDE)

    def _mark(self, place: complex, name: str, ring: int, colour: Colour, *, below: bool) -> None:
        middle = (place + 0.5 + 0.5j) * self._zoom - 0.5 - 0.5j
        cv2.circle(self.canvas, _pixel(middle), ring, colour, 1, cv2.LINE_AA)
        away = ring + 3 + 5 * len(name)
        side = away if middle.real + 2 * away < self.canvas.shape[1] else -away
        self._write(name, middle + ((ring + 10) * 1j if below else side), colour)

    def _write(self, text: str, middle: complex, colour: Colour) -> None:
        (width, height), _ = cv2.getTextSize(text, _FONT, _TEXT_SIZE, 1)
        left = min(max(middle.real - width / 2, 0), self.canvas.shape[1] - width)
        base = min(max(middle.imag + 5, height), len(self.canvas) - 3)
        corner = _pixel(complex(left, base))
        cv2.putText(self.canvas, text, corner, _FONT, _TEXT_SIZE, colour, 1, cv2.LINE_AA)


def _pixel(place: complex) -> tuple[int, int]:
    return round(place.real), round(place.imag)
