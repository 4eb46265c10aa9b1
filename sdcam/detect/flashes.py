"""Finds lightning: much of the scene brightens at once, and soon falls back."""

import numpy as np

from sdcam.detect.background import Scored
from sdcam.detect.tracks import Hit
from sdcam.native.watch import SIGMA, Blob

SAMPLES = 2000
LEAST_SHARE, LEAST_CELLS = 0.02, 12
# Light that stays for longer is a lamp, or a change of exposure that the source did not report.
LONGEST_S, LONGEST_FRAMES = 1.5, 3
USUAL_FRAMES = 128


class FlashFinder:
    def __init__(self, shape: tuple[int, ...], threshold: float) -> None:
        spacing = max(1, int((shape[0] * shape[1] / SAMPLES) ** 0.5))
        self._grid = np.s_[::spacing, ::spacing]
        self._spacing, self._least_score = spacing, threshold * SIGMA
        self._usual_share = 0.0
        self._first: Hit | None = None
        self._latest: Hit | None = None
        self._lit = np.zeros(0, bool)
        self._before = self._peak = 0.0

    def advance(self, scored: Scored) -> list[Hit]:
        """Returns the first and last hits of a flash that has just ended."""
        scores, moment = scored.scores[self._grid], scored.moment
        if self._first is None or self._latest is None:
            lit = scores > self._least_score
            share = np.count_nonzero(lit) / lit.size
            least = max(LEAST_SHARE, LEAST_CELLS / lit.size) + 10 * self._usual_share
            if share > least and 4 * np.count_nonzero(scores < -self._least_score) < lit.sum():
                self._lit, self._before = lit, float(scored.means[self._grid][lit].mean())
                self._peak = self._rise(scored)
                self._first = self._latest = self._hit(scored)
            else:
                self._usual_share += (share - self._usual_share) / USUAL_FRAMES
            return []
        first, latest, rise = self._first, self._latest, self._rise(scored)
        self._peak = max(self._peak, rise)
        if rise < self._peak / 3:
            self._first = None
            return [first, latest]
        self._latest = self._hit(scored)
        frames = moment.number - first.moment.number
        if frames >= LONGEST_FRAMES and moment.seconds - first.moment.seconds > LONGEST_S:
            self._first = None
        return []

    def cancel(self) -> None:
        self._first = None

    def _rise(self, scored: Scored) -> float:
        return float(scored.cells[self._grid][self._lit].mean()) - self._before

    def _hit(self, scored: Scored) -> Hit:
        y, x = (float(places.mean()) * self._spacing for places in np.nonzero(self._lit))
        strength = float(scored.scores[self._grid].max()) / SIGMA
        height, width = scored.cells.shape
        blob = Blob(x, y, max(strength, 1), strength, 1, 1, 1, 0, 0, 0, width, height)
        return Hit(blob, complex(x, y), scored.moment, 0, scored.cells, 0, 0)
