"""Labelled pictures side by side."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.export.picture import Picture, header_text
from sdcam.export.write import write_picture

Colour = tuple[int, int, int]
Canvas = NDArray[np.uint8]

_PAPER: Colour = (16, 18, 24)
_INK: Colour = (240, 242, 246)
_FAINT_INK: Colour = (166, 173, 188)
ACCENT: Colour = (255, 196, 92)
_MARGIN, _GUTTER = 24, 10
_LEAST_COLUMN = 240
# The height of capitals, in pixels.
_TITLE, _HEADING, _LABEL, _NOTE = 21, 15, 14, 12


@dataclass(frozen=True, eq=False)
class Panel:
    """An 8-bit RGB or grey picture, with a label and lines of notes beneath it."""

    image: NDArray[Any]
    label: str = ""
    notes: Sequence[str] = ()
    highlighted: bool = False


@dataclass(frozen=True)
class Row:
    panels: Sequence[Panel]
    heading: str = ""


def compose(rows: Sequence[Row], *, title: str = "", footer: Sequence[str] = ()) -> Canvas:
    """An RGB sheet. Panels are shown pixel for pixel. Text is ASCII, and is wrapped to fit."""
    column = max(_LEAST_COLUMN, *(panel.image.shape[1] for row in rows for panel in row.panels))
    width = max(len(row.panels) for row in rows) * (column + _GUTTER) - _GUTTER
    parts = [_text(title, width, _TITLE, _INK)]
    for row in rows:
        parts += [_blank(_GUTTER, width), _text(row.heading, width, _HEADING, _INK)]
        parts.append(_blank(_GUTTER // 2, width))
        cells = [_cell(panel, column) for panel in row.panels]
        strip = _blank(max(map(len, cells)), width)
        for index, cell in enumerate(cells):
            left = index * (column + _GUTTER)
            strip[: len(cell), left : left + column] = cell
        parts.append(strip)
    parts.append(_blank(_GUTTER if footer else 0, width))
    parts += [_text(line, width, _NOTE, _FAINT_INK) for line in footer]
    content = np.vstack(parts)
    sheet = _blank(len(content) + 2 * _MARGIN, width + 2 * _MARGIN)
    sheet[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN] = content
    return sheet


def write_sheet(path: Path, sheet: Canvas, *, overwrite: bool = False) -> None:
    write_picture(path, Picture(sheet), overwrite=overwrite)


def magnified(image: NDArray[Any], factor: int) -> NDArray[Any]:
    """Each pixel becomes a square, so that nothing is smoothed over."""
    return image.repeat(factor, axis=0).repeat(factor, axis=1)


def _blank(height: int, width: int) -> Canvas:
    return np.full((height, width, 3), _PAPER, np.uint8)


def _cell(panel: Panel, width: int) -> Canvas:
    picture = _blank(len(panel.image), width)
    picture[:, : panel.image.shape[1]] = np.atleast_3d(panel.image)
    label = _text(panel.label, width, _LABEL, ACCENT if panel.highlighted else _INK)
    notes = [_text(note, width, _NOTE, _FAINT_INK) for note in panel.notes]
    return np.vstack([picture, _blank(4 if panel.label else 0, width), label, *notes])


def _text(text: str, width: int, size: int, colour: Colour) -> Canvas:
    import cv2

    font = cv2.FONT_HERSHEY_SIMPLEX
    # OpenCV 4 and 5 draw this font at different sizes, so it is measured.
    scale = size / _capital_height()
    lines: list[str] = []
    for word in header_text(text, len(text)).split():
        if lines and cv2.getTextSize(f"{lines[-1]} {word}", font, scale, 1)[0][0] <= width - 4:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    pitch = round(1.9 * size)
    canvas = _blank(pitch * len(lines), width)
    for index, line in enumerate(lines):
        baseline = index * pitch + round(1.35 * size)
        cv2.putText(canvas, line, (0, baseline), font, scale, colour, 1, cv2.LINE_AA)
    return canvas


def _capital_height() -> int:
    import cv2

    canvas = np.zeros((64, 64), np.uint8)
    cv2.putText(canvas, "H", (8, 48), cv2.FONT_HERSHEY_SIMPLEX, 1, (255,))
    return int(canvas.any(axis=1).sum())
