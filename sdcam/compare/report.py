"""A comparison as a table, as verdicts in plain words, and as a sheet of details."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.calibration import binned
from sdcam.analysis.stack import describe
from sdcam.compare.trials import BIN, DITHERED, ROUNDING, SIGMA_DELTA, Sample, Score, Trial
from sdcam.export import Look, Picture, develop
from sdcam.export.sheet import Canvas, Panel, Row, compose, magnified

# Errors this close, as a ratio, are a tie.
_TIE = 1.02
_NAMES = {ROUNDING: "plain rounding", DITHERED: "dithered rounding"}

_PANEL_SIDE, _ZOOM = 240, 2
# Developed but not shown, so that demosaicing does not mix one panel into the next.
_BORDER = 6
_AS_GIVEN = "as given"
_USES = {"frame": "One frame", "stack": "Stack"}


def report(sample: Sample, scores: Sequence[Score], fps: float) -> str:
    parts = [_heading(sample), _table(sample, scores, fps), verdicts(scores)]
    return "\n\n".join("\n".join(lines) for lines in parts)


def verdicts(scores: Sequence[Score]) -> list[str]:
    uses: dict[str, Callable[[Score], float | None]] = {
        "one frame": lambda score: score.frame,
        f"{BIN}x{BIN} bins": lambda score: score.bins,
        "the stack": lambda score: score.stack,
    }
    lines = []
    for use, error_of in uses.items():
        for bits in dict.fromkeys(score.bits for score in scores):
            errors = {
                score.scheme: error
                for score in scores
                if score.bits == bits and (error := error_of(score)) is not None
            }
            if errors:
                lines.append(f"For {use} at {bits} bit{'s' * (bits > 1)}, {_outcome(errors)}.")
    return lines


def _outcome(errors: dict[str, float]) -> str:
    ours, our_name = min((errors[name], name) for name in errors if name in SIGMA_DELTA)
    theirs, their_name = min((errors[name], _NAMES[name]) for name in _NAMES)
    if theirs * _TIE < ours:
        return f"{their_name} wins: {figure(theirs)} against {figure(ours)} for {our_name}"
    if ours * _TIE < theirs:
        return f"{our_name} wins: {figure(ours)} against {figure(theirs)} for {their_name}"
    return f"{our_name} and {their_name} tie: {figure(ours)} against {figure(theirs)}"


def _heading(sample: Sample) -> list[str]:
    count, shape = len(sample.images), sample.images[0].shape
    crop = f", tried on their middle {shape[1]}x{shape[0]}" if shape != sample.full_shape else ""
    lines = [
        f"{count} frame{'s' * (count > 1)} of {describe(sample.full_shape, sample.cfa)}{crop}.",
        "Errors are rms in input units, from the same frame, bins or stack at full depth.",
    ]
    noise = sample.noise()
    if noise is None:
        return [*lines, "To compare stacks too, give several frames of one scene."]
    in_stack = noise / math.sqrt(count)
    return [*lines, f"Noise and motion: {figure(noise)} a frame, {figure(in_stack)} in the stack."]


def _table(sample: Sample, scores: Sequence[Score], fps: float) -> list[str]:
    megasamples = math.prod(sample.full_shape) * fps / 1e6
    as_given = Score("as given", sample.depth, math.nan, None, None, sample.depth / 8)
    rows = [("bits", "scheme", "one frame", f"{BIN}x{BIN} bins", "stack", f"MB/s at {fps:g} fps")]
    rows += [
        (
            str(score.bits),
            score.scheme,
            figure(score.frame),
            figure(score.bins),
            figure(score.stack),
            figure(score.bytes_a_sample * megasamples),
        )
        for score in [*scores, as_given]
    ]
    return ["{:>4}  {:<9}{:>11}{:>11}{:>11}{:>18}".format(*row) for row in rows]


def figure(value: float | None) -> str:
    if value is None or math.isnan(value):
        return "-"
    return f"{value:.0f}" if value >= 99.95 else f"{value:#.3g}"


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
