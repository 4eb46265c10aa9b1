"""A comparison as a table, and its outcome in plain words."""

import math
from collections.abc import Callable, Sequence

from sdcam.analysis.compare import BIN, DITHERED, ROUNDING, SIGMA_DELTA, Sample, Score
from sdcam.analysis.stack import describe

# Errors this close, as a ratio, are a tie.
_TIE = 1.02
_NAMES = {ROUNDING: "plain rounding", DITHERED: "dithered rounding"}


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
