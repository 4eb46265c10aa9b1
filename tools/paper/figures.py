"""What the figures share."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

Array = NDArray[np.float64]

DOTS_PER_INCH = 128
PANEL_INCHES = 4.1


def panels(rows: int, columns: int, height: float = 0.8) -> tuple[Figure, Any]:
    """A figure and its grid of axes. `height` is a panel's, over its width."""
    size = (PANEL_INCHES * columns, PANEL_INCHES * height * rows + 0.4)
    figure = Figure(size, DOTS_PER_INCH, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def show(axes: Any, title: str, image: Array, low: float = 0, high: float = 1) -> Any:
    axes.set_title(title, parse_math=False)
    axes.set_axis_off()
    return axes.imshow(np.clip(image, low, high), "gray", vmin=low, vmax=high)


def save_pictures(path: Path, pictures: Mapping[str, Array]) -> None:
    """The pictures side by side, each above its enlarged centre."""
    height, width = next(iter(pictures.values())).shape[:2]
    centre = tuple(slice(3 * side // 8, 5 * side // 8 + 1) for side in (height, width))
    figure, grid = panels(2, len(pictures), min(height / width, 2))
    for (title, image), (whole, detail) in zip(pictures.items(), grid.T, strict=True):
        show(whole, title, image)
        show(detail, "", image[centre])
    figure.savefig(path)
