"""Takes out what many cells suffer together: hum bars at any angle, banding and flicker.

Such a pattern can be predicted from cells some way off, and a meteor cannot. The weights are fitted
to the differences between frames, so no direction or period is assumed. They are used only while
they explain much of those differences.
"""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from sdcam.native.watch import PAIRS, Cells, predict_cells

# In rows and columns of cells. The nearest are left out, as they share a meteor's light.
REACH = 8
OFFSETS = np.array(
    [(0, step) for step in range(3, REACH + 1)]
    + [(step, 0) for step in range(3, REACH + 1)]
    + [
        (y, side * x)
        for y, x in ((1, 3), (2, 3), (3, 3), (3, 2), (3, 1), (5, 5), (3, 6), (6, 3))
        for side in (1, -1)
    ]
)
NEAR, FAR = np.hypot(*OFFSETS.T) < 4, np.hypot(*OFFSETS.T) > 6
SAMPLES = 600
SURVEY_EVERY, SPARE_SURVEYS, REMEMBERED_SURVEYS, LAG = 47, 12, 4, 5
# Long, so that bars which roll slowly do not become a part of the scene.
SCENE_FRAMES = 512
# The share of the variance that the prediction must explain, to begin and to go on.
BEGIN, GO_ON = 0.4, 0.25
# So many of the greatest changes are cut down, as they may be stars or events.
OUTLIERS = SAMPLES // 30
LIMIT = 3.0


class Bars:
    def __init__(self, shape: tuple[int, ...], least_variance: float) -> None:
        self.present = False
        self._least_variance = least_variance
        self._frames = self._surveys = 0
        self._recent = deque[Cells](maxlen=LAG)
        self._credit = float(SPARE_SURVEYS)
        """The surveys that may be made out of turn, which bounds their cost."""
        self._scene = np.zeros(0, np.float32)
        # Each sampled cell, and then the pairs round it.
        sides = np.array(shape)
        places = np.random.default_rng(0).integers(0, sides, (SAMPLES, 1, 2))
        around = places + np.concatenate([[(0, 0)], OFFSETS, -OFFSETS])
        mirrored = (sides - 1 - abs(sides - 1 - abs(around))).clip(0)
        self._samples = mirrored @ (shape[1], 1)
        self._covariance = np.zeros((1 + len(OFFSETS),) * 2)
        self._pairs, self._weights = OFFSETS[:PAIRS], np.zeros(PAIRS)
        self._limit = 0.0

    def remove(self, cells: Cells, usual: Cells | None, *, disturbed: bool) -> Cells:
        """`usual` is the mean of earlier results, once there is one. `disturbed` says that much of
        the last frame stood out, as when bars begin."""
        self._frames += 1
        self._credit = min(self._credit + 1 / SURVEY_EVERY, SPARE_SURVEYS)
        urgent = (disturbed or self._surveys < REMEMBERED_SURVEYS) and self._credit >= 1
        if self._recent and (urgent or self._frames % SURVEY_EVERY == 0):
            self._credit, self._surveys = self._credit - urgent, self._surveys + 1
            # Bars that roll slowly show only over several frames, and fast ones may repeat in them.
            earlier = self._recent[self._surveys % 2 if len(self._recent) == LAG else 0]
            was_present = self.present
            self._survey(cells.take(self._samples) - earlier.take(self._samples))
            if self.present and not was_present:
                self._scene = (self._recent[0] if usual is None else usual).copy()
        self._recent.append(cells)
        if not self.present:
            return cells
        change = cells - self._scene
        self._scene += change / SCENE_FRAMES
        # Unless events are cut down, each would leave dark copies of itself where it is a sample.
        ordered = np.sort(change.take(self._samples[:, 0]))
        low, high = ordered.item(OUTLIERS), ordered.item(-OUTLIERS)
        rough = self._predict(change.clip(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low))
        change -= rough
        change.clip(-self._limit, self._limit, out=change)
        change += rough
        return cells - self._predict(change)

    def _predict(self, change: Cells) -> Cells:
        padded = np.pad(change, REACH, mode="reflect")
        return predict_cells(padded, REACH, self._pairs, self._weights)

    def _survey(self, changes: Cells) -> None:
        largest = np.sort(abs(changes[:, 0]))[-OUTLIERS]
        changes = changes.clip(-1.5 * largest, 1.5 * largest).astype(float)
        own, ahead, behind = np.split(changes, (1, 1 + len(OFFSETS)), axis=1)
        terms = np.hstack([own, ahead + behind])
        covariance = terms.T @ terms / SAMPLES + 2 * self._least_variance * np.eye(terms.shape[1])
        variance = covariance[0, 0]
        if not math.isfinite(variance):
            return
        # Each survey has the same weight, so that one flash does not pass for lasting bars.
        rate = 1 / min(self._surveys, REMEMBERED_SURVEYS)
        self._covariance += rate * (covariance / variance - self._covariance)
        _, explained = self._fit(np.arange(len(OFFSETS)))
        self.present = explained > (GO_ON if self.present else BEGIN) and self._is_unlike_cloud()
        if self.present:
            chosen = self._best_pairs()
            self._pairs, (self._weights, _) = OFFSETS[chosen], self._fit(chosen)
            left = own[:, 0] - terms[:, 1 + chosen] @ self._weights
            self._limit = LIMIT * math.sqrt(np.mean(left**2) / 2 + self._least_variance)

    def _is_unlike_cloud(self) -> bool:
        """Cloud grows less alike with distance, in all directions. Bars keep on in one of them, or
        turn over in another."""
        alike = self._covariance[0, 1:]
        most = alike[NEAR].max()
        return bool(alike[FAR].max() > 0.93 * most or alike[NEAR].min() < 0.4 * most)

    def _fit(self, pairs: NDArray[np.intp]) -> tuple[NDArray[np.float64], float]:
        """The weights of these pairs, and the share of the variance that they explain."""
        target = self._covariance[0, 1 + pairs]
        among = self._covariance[np.ix_(1 + pairs, 1 + pairs)]
        weights = np.linalg.solve(among + 1e-6 * np.eye(len(pairs)), target)
        return weights, float(weights @ target)

    def _best_pairs(self) -> NDArray[np.intp]:
        """Takes in turn the pair that explains most of what is left."""
        left, chosen = self._covariance.copy(), list[int]()
        for _ in range(PAIRS):
            gains = left[0, 1:] ** 2 / (left.diagonal()[1:] + 1e-6)
            gains[chosen] = -1
            chosen.append(best := int(gains.argmax()))
            left -= np.outer(left[1 + best], left[1 + best]) / (left[1 + best, 1 + best] + 1e-6)
        return np.array(chosen)
