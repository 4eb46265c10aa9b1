"""A comparison as a sheet: the same detail under every scheme and depth."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.calibration import binned
from sdcam.analysis.compare import DITHERED, ROUNDING, SIGMA_DELTA, Sample, Score, Trial
from sdcam.analysis.compare_report import figure
from sdcam.export import Look, Picture, develop
from sdcam.export.sheet import Canvas, Panel, Row, compose, magnified

_PANEL_SIDE, _ZOOM = 240, 2
# Developed but not shown, so that demosaicing does not mix one panel into the next.
_BORDER = 6
_AS_GIVEN = "as given"
_USES = {"frame": "One frame", "stack": "Stack"}


class CompareSheet:
    """Keeps only the detail that it shows of each trial."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self._place = _busiest(sample.mean, _PANEL_SIDE // _ZOOM)
        self._scores: dict[tuple[int, str], Score] = {}
        self._details: dict[tuple[int, str, str], NDArray[Any]] = {}
        self._keep(0, _AS_GIVEN, sample.images[-1], sample.mean)

    def add(self, trial: Trial) -> None:
        self._scores[trial.score.bits, trial.score.scheme] = trial.score
        self._keep(trial.score.bits, trial.score.scheme, trial.frame, trial.stack)

    def draw(self) -> Canvas:
        shown = dict(zip(self._details, self._develop(list(self._details.values())), strict=True))
        count = len(self._sample.images)
        rows = [
            self._row(use, bits, shown)
            for use in (_USES if count > 1 else ["frame"])
            for bits in dict.fromkeys(bits for bits, _ in self._scores)
        ]
        footer = (
            "One detail, magnified and developed alike. Errors are rms in input units over the "
            "whole image, and each row's least is in colour."
        )
        title = f"Sigma-Delta against rounding on {count} frame{'s' * (count > 1)}"
        return compose(rows, title=title, footer=[footer])

    def _keep(self, bits: int, scheme: str, frame: NDArray[Any], stack: NDArray[Any]) -> None:
        self._details[bits, scheme, "frame"] = frame[self._place].astype(np.float32)
        self._details[bits, scheme, "stack"] = stack[self._place].astype(np.float32)

    def _develop(self, details: Sequence[NDArray[Any]]) -> list[Canvas]:
        """As one picture, so that all get the same stretch and white balance."""
        height, width, *colours = details[0].shape
        margins = [(_BORDER, _BORDER + height % 2), (_BORDER, _BORDER), *[(0, 0)] * len(colours)]
        strip = np.vstack([np.pad(detail, margins, "reflect") for detail in details])
        sample = self._sample
        picture = Picture(strip, sample.cfa, sample.metadata, sample.images[0].dtype.name)
        ready = not picture.is_sensor_data and picture.source_type == np.uint8
        parts = np.split(develop(picture, Look("normal" if ready else "auto")), len(details))
        zoom = _PANEL_SIDE // max(height, width)
        return [magnified(part[_BORDER:, _BORDER:][:height, :width], zoom) for part in parts]

    def _row(self, use: str, bits: int, shown: dict[tuple[int, str, str], Canvas]) -> Row:
        errors = {
            scheme: getattr(score, use)
            for (depth, scheme), score in self._scores.items()
            if depth == bits
        }
        panels = [Panel(shown[0, _AS_GIVEN, use], _AS_GIVEN, [f"{self._sample.depth} bits"])]
        for scheme in (ROUNDING, DITHERED, *SIGMA_DELTA):
            if scheme in errors:
                best = errors[scheme] == min(errors.values())
                note = f"error {figure(errors[scheme])}"
                panels.append(Panel(shown[bits, scheme, use], scheme, [note], best))
            else:
                blank = np.zeros_like(panels[0].image)
                panels.append(Panel(blank, scheme, ["needs more bits"]))
        return Row(panels, f"{_USES[use]} at {bits} bit{'s' * (bits > 1)}")


def _busiest(image: NDArray[Any], side: int) -> tuple[slice, slice]:
    """The square with the most contrast once noise and mosaic are averaged away."""
    height, width = image.shape[:2]
    squares = [
        (slice(top, top + side), slice(left, left + side))
        for top in range(0, max(height - side, 0) + 1, side // 2)
        for left in range(0, max(width - side, 0) + 1, side // 2)
    ]

    def contrast(square: tuple[slice, slice]) -> float:
        smooth = binned(image[square], None, min(4, height, width))
        return float(np.abs(smooth - np.median(smooth)).mean())

    return max(squares, key=contrast)
