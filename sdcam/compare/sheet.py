"""A comparison as a sheet: one detail under every scheme."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.calibration import binned
from sdcam.common.text import counted
from sdcam.compare.equal_rate import best_match
from sdcam.compare.report import TIE, figure, setting_text
from sdcam.compare.trials import (
    DITHERED,
    FIXED_RATE,
    ROUNDING,
    SIGMA_DELTA,
    SPACETIME,
    Sample,
    Score,
    Setting,
    Trial,
)
from sdcam.export import Look, Picture, develop
from sdcam.export.sheet import Canvas, Panel, Row, compose, magnified

_PANEL_SIDE, _ZOOM = 240, 2
# Developed but not shown, so that demosaicing does not mix one panel into the next.
_BORDER = 6
_AS_GIVEN = "as given"
_USES = {"frame": "One frame", "stack": "Stack"}

_Shown = dict[tuple[Setting, str, str], Canvas]


class CompareSheet:
    """Keeps only the detail that it shows of each trial."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self._place = _busiest(sample.mean, _PANEL_SIDE // _ZOOM)
        self._scores: dict[tuple[Setting, str], Score] = {}
        self._details: dict[tuple[Setting, str, str], NDArray[Any]] = {}
        self._keep(0, _AS_GIVEN, sample.images[-1], sample.mean)

    def add(self, trial: Trial) -> None:
        self._scores[trial.score.setting, trial.score.scheme] = trial.score
        self._keep(trial.score.setting, trial.score.scheme, trial.frame, trial.stack)

    def draw(self) -> Canvas:
        shown = dict(zip(self._details, self._develop(list(self._details.values())), strict=True))
        count = len(self._sample.images)
        rows = [
            self._row(use, setting, shown)
            for setting in dict.fromkeys(each for each, name in self._scores if name in SIGMA_DELTA)
            for use in (_USES if count > 1 else ["frame"])
        ]
        footer = (
            "One detail, magnified and developed alike. Errors are rms in input units over the "
            "whole image. Each row's winner is in colour; at a step, it is judged at equal rates."
        )
        title = f"Sigma-Delta against rounding on {counted(count, 'frame')}"
        return compose(rows, title=title, footer=[footer])

    def _keep(
        self, setting: Setting, scheme: str, frame: NDArray[Any], stack: NDArray[Any]
    ) -> None:
        self._details[setting, scheme, "frame"] = frame[self._place].astype(np.float32)
        self._details[setting, scheme, "stack"] = stack[self._place].astype(np.float32)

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

    def _row(self, use: str, setting: Setting, shown: _Shown) -> Row:
        scores = {scheme: s for (each, scheme), s in self._scores.items() if each == setting}
        if isinstance(setting, int):
            least = min(getattr(score, use) for score in scores.values())
            winners = [score for score in scores.values() if getattr(score, use) == least]
            columns = {name: scores.get(name) for name in (ROUNDING, DITHERED, *FIXED_RATE)}
        else:
            rival, winners = self._rival_and_winners(use, setting)
            columns = {SPACETIME: scores.get(SPACETIME), "rounding, no fewer bits": rival}
            columns |= {name: scores.get(name) for name in (ROUNDING, *FIXED_RATE)}
        panels = [Panel(shown[0, _AS_GIVEN, use], _AS_GIVEN, [f"{self._sample.depth} bits"])]
        for label, score in columns.items():
            if score is None:
                why = "needs more bits" if isinstance(setting, int) else "not with these options"
                panels.append(Panel(np.zeros_like(panels[0].image), label, [why]))
                continue
            notes = [f"error {figure(getattr(score, use))}"]
            if score.step is not None:
                notes.append(f"{score.rate:.2f} bits, step {score.step:.4g}")
            image = shown[score.setting, score.scheme, use]
            panels.append(Panel(image, label, notes, score in winners))
        return Row(panels, f"{_USES[use]} at {setting_text(setting)}")

    def _rival_and_winners(self, use: str, step: str) -> tuple[Score | None, list[Score]]:
        """Rounding at the next rate above spacetime's and the best scheme's, and who wins."""
        scores = list(self._scores.values())
        if (match := best_match(scores, step, use)) is None:
            return None, []
        rate = max(match.score.rate, self._scores.get((step, SPACETIME), match.score).rate)
        rival = min(
            (score for score in scores if score.scheme == ROUNDING and score.step is not None),
            key=lambda s: (s.rate < rate, abs(s.rate - rate)),
        )
        own = self._scores.get((step, ROUNDING), rival)
        rounding = own if getattr(own, use) <= match.error else rival
        winners = [match.score] if match.ratio <= TIE else []
        return rival, [*winners, rounding] if match.ratio * TIE >= 1 else winners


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
