"""Learns what each cell is usually like, and scores how far a frame departs from that."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdcam.detect.clock import Moment
from sdcam.native.watch import Cells, score_cells

LEARNING_FRAMES = 12
FEWEST_FRAMES = 5
# Short, so that the mean keeps up with cloud.
MEAN_FRAMES = 5
VARIANCE_FRAMES = 64
# Larger departures, in deviations, teach no more than this, so that an event does not hide itself.
TEACHING_LIMIT = 3.0


class Scored(NamedTuple):
    moment: Moment
    cells: Cells
    scores: NDArray[np.int16]
    scores_before: NDArray[np.int16]
    means: Cells
    """These three are reused for later frames."""


class Background:
    """The first frames are held until their statistics are known, and are then scored as well."""

    def __init__(self, shape: tuple[int, ...], least_variance: float) -> None:
        self.means = np.zeros(shape, np.float32)
        self._variances = np.zeros(shape, np.float32)
        self._scores, self._scores_before = np.zeros((2, *shape), np.int16)
        self._least_variance = least_variance
        self._held: list[tuple[Moment, Cells]] = []
        self._extremes = np.zeros((2, *shape), np.float32)
        self._scored = 0

    def score(self, moment: Moment, cells: Cells) -> Iterator[Scored]:
        if self._scored:
            yield self._score(moment, cells)
            return
        self._held.append((moment, cells))
        # Summed as they come, since all at once would hold up a camera.
        change, (lowest, highest) = cells - self._held[0][1], self._extremes
        self.means += change
        self._variances += change * change
        np.minimum(lowest, change, out=lowest)
        np.maximum(highest, change, out=highest)
        if len(self._held) == LEARNING_FRAMES:
            yield from self.flush()

    def flush(self) -> Iterator[Scored]:
        """Scores the frames still held, if they are enough to learn from."""
        held, self._held = self._held, []
        if len(held) >= FEWEST_FRAMES:
            self._learn(held[0][1], len(held) - 2)
            for moment, cells in held:
                yield self._score(moment, cells)

    def _learn(self, first: Cells, count: int) -> None:
        """Leaves out each cell's two extremes, as either may be an event."""
        self.means -= self._extremes.sum(axis=0)
        self.means /= count
        squares = self._variances - np.square(self._extremes).sum(axis=0)
        # Gaussian noise without its extremes has about count / (count + 9) of its variance.
        own = (squares - count * np.square(self.means)).clip(0) * (1 + 9 / count) / (count - 1)
        # So few frames often understate a variance, and the neighbours' then guard it.
        edged = np.pad(own, 1, mode="edge")
        rows = edged[:-2] + edged[1:-1] + edged[2:]
        self._variances[:] = np.maximum(own, (rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]) / 9)
        self.means += first

    def _score(self, moment: Moment, cells: Cells) -> Scored:
        self._scored += 1
        self._scores, self._scores_before = self._scores_before, self._scores
        score_cells(
            cells,
            self.means,
            self._variances,
            self._scores,
            mean_rate=1 / MEAN_FRAMES,
            variance_rate=1 / min(self._scored + 2 * LEARNING_FRAMES, VARIANCE_FRAMES),
            least_variance=self._least_variance,
            limit=TEACHING_LIMIT,
        )
        return Scored(moment, cells, self._scores, self._scores_before, self.means)
