"""Decodes or stacks frames, and writes the picture. This runs in a worker."""

from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.stack import MeanStack
from sdcam.codec.decode import decode
from sdcam.codec.frame import Frame
from sdcam.codec.metadata import Metadata
from sdcam.daemon.config.model import Pictures
from sdcam.export import Look, Picture, write_picture


@dataclass(frozen=True, eq=False)
class _Part:
    """The frames of one period."""

    period: int
    mean: NDArray[np.float32]
    count: int
    metadata: Metadata


class Painter:
    """A period is `every` frames. A stack that spans several keeps one mean for each."""

    def __init__(self, settings: Pictures) -> None:
        self._settings = settings
        self._parts: deque[_Part] = deque()
        self._open: MeanStack | None = None
        self._period = -1

    def __call__(self, frame: Frame, period: int, path: Path | None) -> None:
        """Takes in a frame and, given a path, writes the picture that ends with it."""
        if self._settings.stack > 1:
            self._add(frame, period)
        if path is not None:
            write_picture(
                path, self._picture(frame), look=Look(self._settings.look), overwrite=True
            )

    def _add(self, frame: Frame, period: int) -> None:
        if self._open and not self._open.accepts(frame):
            self._open = None
            self._parts.clear()
        if self._open and period == self._period:
            self._open.add(frame)
            return
        periods = self._settings.stack // self._settings.every
        if self._open and periods > 1:
            mean, metadata = self._open.image().astype(np.float32), self._open.conditions.metadata
            self._parts.append(_Part(self._period, mean, self._open.count, metadata))
        while self._parts and self._parts[0].period <= period - periods:
            self._parts.popleft()
        self._open, self._period = MeanStack(frame), period

    def _picture(self, frame: Frame) -> Picture:
        if self._open is None:
            return Picture.of(frame, decode(frame, self._settings.method))
        count = self._open.count + sum(part.count for part in self._parts)
        mean: NDArray[Any] = self._open.image()
        mean *= self._open.count / count
        for part in self._parts:
            mean += part.mean * np.float64(part.count / count)
        metadata = self._parts[0].metadata if self._parts else self._open.conditions.metadata
        return Picture(mean, frame.cfa, metadata, frame.dtype, count)
