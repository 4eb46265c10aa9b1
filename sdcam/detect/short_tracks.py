"""Finds tracks that are too short to prove themselves by the ground that they cover.

A meteor that comes head on crosses two or three cells. Once it has gone, it is known by its steady
steps: a star or a hot pixel stays where it is, two of them make one jump, and cloud is broad.
"""

import math
from itertools import pairwise
from statistics import fmean, median

import numpy as np

from sdcam.detect.tracks import CLOUDS_PEAK, SLOW_FRAME_S, Hit

FEWEST_HITS, MOST_HITS = 3, 24
# The steps for which a spot may go unseen.
PATIENCE = 3
# In cells: a run's first step, how far a later hit may be from where it was heading, and from its
# last hit; and a track's length, and its scatter about a steady course.
FIRST_STEP, MISS, REACH = 3.6, 1.9, 8.0
LEAST_TRAVEL, SCATTER = 1.0, 0.33
# A longer run must go further, or it may be a piece of a satellite's track.
TRAVEL_A_STEP = 0.06
# The length of a point's blob at the threshold. It grows with the logarithm of the strength.
POINT = 2.1
# The share of the way that one step may take.
LONGEST_JUMP = 0.85
# In thresholds: a strong hit, and the root of the summed squares of a track's four best.
STRONG, LEAST_STRENGTH = 1.4, 2.7
# No hit counts for more than this, so that one cosmic ray cannot carry a track.
CAP = 2.5
# The share of a longer track's evidence that will do, and the cells in which a hit would fit.
EVIDENCE_SHARE, FITTING_AREA = 0.55, 4.0
# How likely a blob may usually be where the track starts. A clock or a tree has many.
MOST_CHANCE = 0.04
# Cloud is never so new in a frame. A point that mostly is so is fast, and longer by its step.
NOVEL = 0.55
USUAL_STEPS = 64


class ShortTracks:
    """`slowest` is in cells a second."""

    def __init__(
        self, shape: tuple[int, ...], threshold: float, evidence: float, slowest: float
    ) -> None:
        self._cells, self._evidence = shape[0] * shape[1], EVIDENCE_SHARE * evidence
        self._threshold, self._slowest = threshold, slowest
        self._runs: list[list[Hit]] = []
        self._step, self._crowded_at = 0, -1
        self._usual_count = 0.0

    def advance(self, hits: list[Hit]) -> list[list[Hit]]:
        """Takes one step's hits, strongest first, and returns the tracks that have just ended."""
        self._step += 1
        # A camera that shakes moves every star by a short track.
        count = sum(abs(hit.blob.strength) > STRONG * self._threshold for hit in hits)
        if count > 5 + 3 * self._usual_count and self._step > 1:
            self._crowded_at = self._step
        self._usual_count += (count - self._usual_count) / min(self._step, USUAL_STEPS)
        waiting, self._runs = self._runs, []
        for hit in hits:
            if hit.blob.strength > 0:
                near = [run for run in waiting if abs(run[-1].place - hit.place) < REACH]
                if run := next((run for run in near if _leads_to(run, hit)), []):
                    waiting.remove(run)
                self._runs.append([*run[-MOST_HITS:], hit])
        self._runs += [run for run in waiting if self._step - run[-1].step < PATIENCE]
        return self._tracks([run for run in waiting if self._step - run[-1].step >= PATIENCE])

    def flush(self) -> list[list[Hit]]:
        runs, self._runs = self._runs, []
        return self._tracks(runs)

    def _tracks(self, runs: list[list[Hit]]) -> list[list[Hit]]:
        return [
            run
            for run in runs
            if FEWEST_HITS <= len(run) <= MOST_HITS and self._is_plain(run) and self._moves(run)
        ]

    def _is_plain(self, run: list[Hit]) -> bool:
        """True for a bright point in a quiet place."""
        strengths = [hit.blob.strength / self._threshold for hit in run]
        best = sorted(min(strength, CAP) for strength in strengths)[-4:]
        novel = median(hit.blob.novelty for hit in run) > NOVEL
        longest = POINT + math.log(median(strengths)) + (abs(_velocity(run)) if novel else 0)
        is_point = fmean(hit.blob.length for hit in run) < longest and any(
            hit.blob.novelty > NOVEL for hit in run
        )
        return (
            math.hypot(*best) > LEAST_STRENGTH
            and run[0].step > self._crowded_at
            and run[0].chance(FITTING_AREA) < MOST_CHANCE
            and self._evidence_for(run) > self._evidence
            and (is_point or any(hit.blob.peak > CLOUDS_PEAK for hit in run))
        )

    def _evidence_for(self, run: list[Hit]) -> float:
        """As for longer tracks. A spot's own count is the first hit's, as later ones include it."""
        return -math.log(run[0].density * self._cells) - sum(
            math.log(hit.density * FITTING_AREA * (hit.step - last.step) ** 2 + run[0].recurrence)
            for last, hit in pairwise(run)
        )

    def _moves(self, run: list[Hit]) -> bool:
        span, seconds = run[-1].step - run[0].step, run[-1].moment.seconds - run[0].moment.seconds
        if abs(run[-1].place - run[0].place) < LEAST_TRAVEL / 2 or seconds > SLOW_FRAME_S * span:
            return False
        weights = np.array([min(hit.blob.strength / self._threshold, CAP) ** 2 for hit in run])
        weights /= weights.sum()
        steps, places = np.array([hit.step for hit in run]), np.array([hit.place for hit in run])
        steps, places = steps - weights @ steps, places - weights @ places
        velocity = (weights * steps) @ places / ((weights * steps) @ steps)
        travel = abs(velocity) * span
        scatter = np.sqrt(weights @ abs(places - velocity * steps) ** 2)
        along = (places * velocity.conjugate()).real
        return bool(
            travel > max(LEAST_TRAVEL + TRAVEL_A_STEP * span, self._slowest * seconds)
            and scatter < SCATTER + abs(velocity) / 20
            and np.diff(along).max() < LONGEST_JUMP * np.ptp(along)
        )


def _velocity(run: list[Hit]) -> complex:
    return (run[-1].place - run[0].place) / max(run[-1].step - run[0].step, 1)


def _leads_to(run: list[Hit], hit: Hit) -> bool:
    gap = hit.step - run[-1].step
    miss = abs(run[-1].place + gap * _velocity(run) - hit.place)
    return miss < (FIRST_STEP if len(run) == gap == 1 else MISS)
