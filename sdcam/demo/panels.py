"""One row of the demonstration's picture: each image, with a magnified detail beneath it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.export import Developer, Look, Picture
from sdcam.export.sheet import ACCENT, magnified

WIDTH = 480
_TALLEST = 400
_DETAIL_HEIGHT, _RULE = 140, 3
_ZOOM = 2
_DIM_LEVEL = 80
# Places for the detail, as shares of the height and the width.
TOWN, CLOUDS, MIDDLE = (0.58, 0.36), (0.255, 0.62), (0.5, 0.5)

Box = tuple[int, int, int, int]
"""Top, left, height and width."""


def look_for(original: Picture) -> Look:
    """A dim picture is stretched, or there would be nothing to compare."""
    dim = np.percentile(Developer().develop(original), 90) < _DIM_LEVEL
    return Look("auto" if dim else "normal")


def views(
    pictures: Sequence[Picture],
    look: Look,
    centre: tuple[float, float],
    errors: Sequence[NDArray[Any]] = (),
) -> list[NDArray[Any]]:
    """Develops all as the first is developed.

    With `errors`, the details show those instead, from black at -1 to white at 1.
    """
    developer = Developer(look, following_rate=0)
    shown = [developer.develop(picture) for picture in pictures]
    greys = [np.clip(128 + 128 * error, 0, 255).astype(np.uint8) for error in errors]
    height, width = shown[0].shape[:2]
    zoom = 1 if errors else max(_ZOOM, 2 * WIDTH // width)
    rows, columns = min(-(-_DETAIL_HEIGHT // zoom), height), min(-(-WIDTH // zoom), width)
    top = min(max(round(centre[0] * height - rows / 2), 0), height - rows)
    left = min(max(round(centre[1] * width - columns / 2), 0), width - columns)
    box = (top, left, rows, columns)
    return [_view(*pair, box, zoom) for pair in zip(shown, greys or shown, strict=True)]


def _view(image: NDArray[Any], detailed: NDArray[Any], box: Box, zoom: int) -> NDArray[Any]:
    import cv2

    image = cv2.cvtColor(image, cv2.COLOR_GRAY2RGB) if image.ndim == 2 else image
    top, left, rows, columns = box
    detail = np.atleast_3d(detailed[top : top + rows, left : left + columns])
    detail = magnified(detail, zoom)[:_DETAIL_HEIGHT, :WIDTH]

    scale = min(WIDTH / image.shape[1], _TALLEST / image.shape[0])
    size = (max(1, round(scale * image.shape[1])), max(1, round(scale * image.shape[0])))
    whole = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
    corner = (round(scale * left), round(scale * top))
    opposite = (round(scale * (left + columns)) - 1, round(scale * (top + rows)) - 1)
    cv2.rectangle(whole, corner, opposite, ACCENT)

    view = np.zeros((len(whole) + _RULE + len(detail), WIDTH, 3), np.uint8)
    view[: len(whole), : whole.shape[1]] = whole
    view[-len(detail) :, : detail.shape[1]] = detail
    return view
