"""Plain rounding at the rate that Sigma-Delta took.

At one step Sigma-Delta takes more bits than rounding, so a fair rival may spend those on a finer
step. Rounding is tried on a ladder of steps, and its error between two of them is interpolated.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sdcam.codec.pixels import lend
from sdcam.compare.trials import ROUNDING, SIGMA_DELTA, Sample, Score, Trial, run_trial

RUNG = 2 ** (1 / 3)
_MOST_RUNGS = 24


@dataclass(frozen=True)
class Match:
    """A scheme's error in one use, and rounding's at the same rate."""

    score: Score
    error: float
    rival: float

    @property
    def ratio(self) -> float:
        if self.error == self.rival:
            return 1.0
        return self.error / self.rival if self.rival else math.inf


def rounding_ladder(sample: Sample, scores: Sequence[Score], **codec: Any) -> Iterator[Trial]:
    """Further trials of rounding, until two lie on each side of the schemes' rates at each step.

    One would not do, since whole numbers fare much better at some steps than at the next.
    """
    pixels = lend(sample.images[0], sample.cfa)
    grid = min(noise.grid for noise in pixels.noise()) if pixels.whole_numbers else 0
    starts = [(s.step, s) for s in scores if s.scheme == ROUNDING and s.step is not None]
    # Under a cap, or from each plane's noise, a step is not the same throughout.
    tried = {
        step: score
        for step, score in starts
        if not score.coarsened and (score.setting == f"{step:.12g}" or pixels.plane_count == 1)
    }
    for first_step, start in starts:
        rates = [s.rate for s in scores if s.setting == start.setting and s.scheme in SIGMA_DELTA]
        for way, goal in (-1, max(rates, default=0)), (1, min(rates, default=math.inf)):
            step, beyond = first_step, 0
            for _ in range(_MOST_RUNGS):
                if step not in tried:
                    # The space tells it from the user's own step of that size.
                    trial = run_trial(sample, (f" {step:.12g}", ROUNDING), **codec)
                    tried[step] = trial.score
                    yield trial
                beyond += way * (tried[step].rate - goal) <= 0
                if beyond == 2 or (step := _next_step(step, way, grid)) <= 0:
                    break


def _next_step(step: float, way: int, grid: float) -> float:
    """Whole numbers are rounded best to whole steps."""
    wanted = step * RUNG**way
    if not grid:
        return float(f"{wanted:.3g}")
    place = round(wanted / grid)
    return grid * (place + way if way * (place * grid - step) <= 0 else place)


def best_match(
    scores: Sequence[Score], setting: str, use: str, schemes: Sequence[str] = SIGMA_DELTA
) -> Match | None:
    """The scheme that does best against rounding at its own rate. `use` is a field of Score."""
    rivals = [
        (score.rate, getattr(score, use))
        for score in scores
        if score.scheme == ROUNDING and score.step is not None
    ]
    matches = [
        Match(score, error, _error_at(score.rate, rivals))
        for score in scores
        if score.setting == setting and score.scheme in schemes
        # A run of one frame is merely rounded.
        if score.scheme != "temporal" or score.stack is not None
        if (error := getattr(score, use)) is not None
    ]
    return min(matches, key=lambda match: match.ratio, default=None)


def _error_at(rate: float, tried: Sequence[tuple[float, float]]) -> float:
    """The least of those that cost no more, and of the lines from each to one that costs more.

    If all cost more, the cheapest stands, which favours rounding.
    """
    cheaper = [point for point in tried if point[0] <= rate] or [min(tried)]
    between = [
        error + (finer - error) * (rate - low) / (high - low)
        for low, error in cheaper
        for high, finer in tried
        if low <= rate < high
    ]
    return min([error for _, error in cheaper] + between)
