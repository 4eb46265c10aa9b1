"""Finds lightning: much of the scene brightens at once, and soon falls back."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from sdcam.detect.background import Background, Scored
from sdcam.detect.clock import Moment
from sdcam.detect.tracks import Hit
from sdcam.native.watch import SIGMA, Blob, Cells

SAMPLES = 2000
LEAST_SHARE, LEAST_SHARE_WITH_BARS, LEAST_CELLS = 0.02, 0.4, 12
# Light that stays for longer is a lamp, or a change of exposure that the source did not report.
LONGEST_S, LONGEST_FRAMES = 1.5, 3
# However few the frames, light that stays for this long is cloud.
CLOUD_S = 45.0
USUAL_FRAMES = 128


class FlashFinder:
    """Watches a sparse grid of the cells."""

    def __init__(self, shape: tuple[int, ...], threshold: float, least_variance: float) -> None:
        spacing = max(1, int((shape[0] * shape[1] / SAMPLES) ** 0.5))
        self._grid = np.s_[::spacing, ::spacing]
        self._background = Background(np.empty(shape, bool)[self._grid].shape, least_variance)
        self._unscored = deque[Cells]()
        self._spacing, self._least_score = spacing, threshold * SIGMA
        self._usual_share, self._least_share = 0.0, LEAST_SHARE
        self._first: Hit | None = None
        self._latest: Hit | None = None
        self._lit = np.zeros(0, bool)
        self._before = self._peak = 0.0

    def advance(self, moment: Moment, cells: Cells, *, bars: bool) -> list[list[Hit]]:
        """Returns the first and last hits of each flash that has just ended."""
        self._least_share = LEAST_SHARE_WITH_BARS if bars else LEAST_SHARE
        self._unscored.append(cells)
        return self._ended(self._background.score(moment, cells[self._grid].copy()))

    def flush(self) -> list[list[Hit]]:
        return self._ended(self._background.flush())

    def _ended(self, frames: Iterable[Scored]) -> list[list[Hit]]:
        return [hits for each in frames if (hits := self._follow(each, self._unscored.popleft()))]

    def _follow(self, scored: Scored, cells: Cells) -> list[Hit]:
        scores, moment = scored.scores, scored.moment
        if self._first is None or self._latest is None:
            lit = scores > self._least_score
            share = np.count_nonzero(lit) / lit.size
            least = max(self._least_share, LEAST_CELLS / lit.size) + 10 * self._usual_share
            if share > least and 4 * np.count_nonzero(scores < -self._least_score) < lit.sum():
                self._lit, self._before = lit, float(scored.means[lit].mean())
                self._peak = self._rise(scored)
                self._first = self._latest = self._hit(scored, cells)
            else:
                self._usual_share += (share - self._usual_share) / USUAL_FRAMES
            return []
        first, latest, rise = self._first, self._latest, self._rise(scored)
        self._peak = max(self._peak, rise)
        if rise < self._peak / 3:
            self._first = None
            return [first, latest]
        self._latest = self._hit(scored, cells)
        frames = moment.number - first.moment.number
        seconds = moment.seconds - first.moment.seconds
        if seconds > (LONGEST_S if frames >= LONGEST_FRAMES else CLOUD_S):
            self._first = None
        return []

    def cancel(self) -> None:
        self._first = None

    def _rise(self, scored: Scored) -> float:
        return float(scored.cells[self._lit].mean()) - self._before

    def _hit(self, scored: Scored, cells: Cells) -> Hit:
        y, x = (float(places.mean()) * self._spacing for places in np.nonzero(self._lit))
        strength = float(scored.scores.max()) / SIGMA
        height, width = cells.shape
        blob = Blob(x, y, max(strength, 1), strength, 1, 1, 1, 0, 0, 0, width, height)
        return Hit(blob, complex(x, y), scored.moment, 0, cells, 0, 0)
