"""A comparison as tables, and as verdicts in plain words."""

import math
from collections.abc import Sequence

from sdcam.common.text import counted, shape_text
from sdcam.compare.equal_rate import Match, best_match
from sdcam.compare.trials import (
    BIN,
    DITHERED,
    ROUNDING,
    SIGMA_DELTA,
    SPACETIME,
    Refusal,
    Sample,
    Score,
    Setting,
)

# Errors this close, as a ratio, are a tie.
TIE = 1.02
_NAMES = {ROUNDING: "plain rounding", DITHERED: "dithered rounding"}
_USES = {"frame": "one frame", "bins": f"{BIN}x{BIN} bins", "stack": "the stack"}
_ERROR_HEADINGS = ("one frame", f"{BIN}x{BIN} bins", "stack")
_STEP_HEADING = "With --scheme spacetime or --step, the bits are as measured, references included:"
_MOTION = (
    "These frames differ by far more than their noise, and were stacked without aligning them.\n"
    "If you will align them, errors no longer cancel over time: judge by the bins instead."
)


def report(
    sample: Sample, scores: Sequence[Score], fps: float, refusals: Sequence[Refusal] = ()
) -> str:
    fixed = [score for score in scores if score.step is None]
    stepped = [score for score in scores if score.step is not None]
    parts = [
        _heading(sample),
        _step_table(sample, stepped, fps) if stepped else [],
        [f"No {each.scheme} at {setting_text(each.setting)}: {each.reason}." for each in refusals],
        step_verdicts(stepped),
        _depth_table(sample, fixed, fps) if fixed else [],
        verdicts(fixed),
        [_MOTION] if sample.moves() else [],
    ]
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def setting_text(setting: Setting) -> str:
    return f"step {setting}" if isinstance(setting, str) else counted(setting, "bit")


def verdicts(scores: Sequence[Score]) -> list[str]:
    lines = []
    for use, use_text in _USES.items():
        for bits in dict.fromkeys(score.setting for score in scores):
            errors = {
                score.scheme: error
                for score in scores
                if score.setting == bits and (error := getattr(score, use)) is not None
            }
            if errors:
                ours = min((errors[name], name) for name in errors if name in SIGMA_DELTA)
                theirs = min((errors[name], _NAMES[name]) for name in _NAMES)
                lines.append(f"For {use_text} at {setting_text(bits)}, {_outcome(*ours, *theirs)}.")
    return lines


def step_verdicts(scores: Sequence[Score]) -> list[str]:
    """Spacetime's in every use, and then those of any scheme that does better in one."""
    lines, others = [], []
    for use in _USES:
        for step in dict.fromkeys(str(score.setting) for score in scores):
            if lead := best_match(scores, step, use, [SPACETIME]):
                lines.append(_step_verdict(lead, use))
            best = best_match(scores, step, use)
            if best and (not lead or best.ratio < min(lead.ratio, 1)):
                others.append(_step_verdict(best, use))
    if lines and others:
        lines.append("Other schemes beat rounding by more, each in one use:")
    if lines := lines + others:
        lines.append("Rounding's error at each rate is interpolated between its rows above.")
    return lines


def _step_verdict(match: Match, use: str) -> str:
    outcome = _outcome(match.error, match.score.scheme, match.rival, _NAMES[ROUNDING])
    where = f"{_USES[use]} at {setting_text(match.score.setting)}"
    return f"For {where}, {outcome}, both at {match.score.rate:.2f} bits."


def _outcome(ours: float, our_name: str, theirs: float, their_name: str) -> str:
    if theirs * TIE < ours:
        return f"{their_name} wins: {figure(theirs)} against {figure(ours)} for {our_name}"
    if ours * TIE < theirs:
        return f"{our_name} wins: {figure(ours)} against {figure(theirs)} for {their_name}"
    return f"{our_name} and {their_name} tie: {figure(ours)} against {figure(theirs)}"


def _heading(sample: Sample) -> list[str]:
    count, shape = len(sample.images), sample.images[0].shape
    crop = f", tried on their middle {shape[1]}x{shape[0]}" if shape != sample.full_shape else ""
    lines = [
        f"{counted(count, 'frame')} of {shape_text(sample.full_shape, sample.cfa)}{crop}.",
        "Errors are rms in input units, from the same frame, bins or stack at full depth.",
    ]
    noise = sample.noise()
    if noise is None:
        return [*lines, "To compare stacks too, give several frames of one scene."]
    in_stack = noise / math.sqrt(count)
    return [*lines, f"Noise and motion: {figure(noise)} a frame, {figure(in_stack)} in the stack."]


def _depth_table(sample: Sample, scores: Sequence[Score], fps: float) -> list[str]:
    as_given = Score("as given", sample.depth, math.nan, None, None, sample.depth / 8)
    rows: list[tuple[str, ...]] = [("bits", "scheme", *_ERROR_HEADINGS, f"MB/s at {fps:g} fps")]
    rows += [
        (str(score.setting), score.scheme, *_figures(sample, score, fps))
        for score in [*scores, as_given]
    ]
    return ["At a fixed rate:", *("{:>4}  {:<9}{:>11}{:>11}{:>11}{:>18}".format(*r) for r in rows)]


def _step_table(sample: Sample, scores: Sequence[Score], fps: float) -> list[str]:
    asked = {score.setting for score in scores if score.scheme in SIGMA_DELTA}
    own = [score for score in scores if score.setting in asked]
    further = [score for score in scores if score.setting not in asked]
    rows: list[tuple[str, ...]] = [
        ("step", "scheme", "counts", "bits", *_ERROR_HEADINGS, f"MB/s at {fps:g} fps")
    ]
    rows += [
        (
            str(score.setting),
            score.scheme,
            f"{score.step:.4g}{'*' if score.coarsened else ''}",
            f"{score.rate:.2f}",
            *_figures(sample, score, fps),
        )
        for score in own + sorted(further, key=lambda score: score.rate)
    ]
    width = max(len(row[0]) for row in rows)
    line = f"{{:>{width}}}  {{:<10}}{{:>8}}{{:>7}}{{:>11}}{{:>11}}{{:>11}}{{:>18}}"
    lines = [_STEP_HEADING, *(line.format(*row) for row in rows)]
    if any(score.coarsened for score in scores):
        lines.append("* Widened to stay within --max-bits.")
    return lines


def _figures(sample: Sample, score: Score, fps: float) -> list[str]:
    megabytes = score.bytes_a_sample * math.prod(sample.full_shape) * fps / 1e6
    return [figure(value) for value in (score.frame, score.bins, score.stack, megabytes)]


def figure(value: float | None) -> str:
    if value is None or math.isnan(value):
        return "-"
    return f"{value:.0f}" if value >= 99.95 else f"{value:#.3g}"
