"""A night's time-lapse, which shows the time, and its keogram."""

from collections.abc import Iterator
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from sdcam.codec.decode import decode
from sdcam.codec.metadata import Metadata
from sdcam.common.text import local_text
from sdcam.export import Developer, Look, Picture
from sdcam.recording.jobs import Frames, Numbered

SAMPLES_A_JOB = 1 << 22
# The most frames, and the greatest width.
FULL, SMALL = (3000, 1920), (1200, 960)
FOLLOWED_FRAMES, LEAST_FOLLOWING_RATE = 100, 0.2
KEOGRAM_SIZE, THUMBNAIL_SIZE = (1200, 400), (480, 160)
LABEL_HEIGHT, LABEL_SPACING = 44, 220
# In seconds: the keogram is labelled at multiples of the first of these that leaves room.
LABEL_STEPS = (1, 5, 15, 60, 300, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400)
FONT, WHITE = cv2.FONT_HERSHEY_SIMPLEX, (255, 255, 255)
READY = Metadata(linear=False)


class Film:
    """Takes frames of one size. The keogram can be had once the pictures have been.

    A `small` film is for keeping: it is shorter and narrower, and without the finest noise.
    """

    def __init__(self, frames: Frames, *, small: bool = False) -> None:
        most, self._width = SMALL if small else FULL
        self._frames, self._small = frames, small
        self.numbers = frames.numbers[:: -(-len(frames) // most)]
        self._columns: list[NDArray[Any]] = []
        self._times_ns: list[int | None] = []

    def pictures(self) -> Iterator[Picture]:
        # The fewer the frames, the more the sky may change from one to the next.
        rate = min(max(FOLLOWED_FRAMES / len(self.numbers), LEAST_FOLLOWING_RATE), 1)
        developer, setting = Developer(Look("auto"), rate), None
        with self._frames.working(len(self.numbers)):
            for decoded in self._frames.map(_decode, self.numbers, SAMPLES_A_JOB):
                for picture in decoded:
                    metadata = picture.metadata
                    if setting != (setting := (metadata.exposure_s, metadata.gain)):
                        developer = Developer(Look("auto"), rate)
                    shown = developer.develop(picture)
                    if (scale := self._width / shown.shape[1]) < 1:
                        shown = cv2.resize(shown, None, None, scale, scale, cv2.INTER_AREA)
                        if self._small:
                            shown = cv2.GaussianBlur(shown, (0, 0), 0.8)
                    self._columns.append(shown[:, shown.shape[1] // 2].copy())
                    self._times_ns.append(metadata.timestamp_ns)
                    yield Picture(_stamped(shown, metadata.timestamp_ns), metadata=READY)

    def thumbnail(self) -> Picture:
        return Picture(self._side_by_side(THUMBNAIL_SIZE), metadata=READY)

    def keogram(self) -> Picture:
        """Each frame's middle column, from left to right, over the local time."""
        width, height = KEOGRAM_SIZE
        image = self._side_by_side(KEOGRAM_SIZE)
        image = np.concatenate([image, np.zeros((LABEL_HEIGHT, *image.shape[1:]), np.uint8)])
        free = 0
        for share, label in self._labels():
            (length, _), _ = cv2.getTextSize(label, FONT, 0.9, 2)
            if free <= (x := round(share * width)) < width - length - 8:
                image[height:, x : x + 2] = 160
                place = (x + 8, height + LABEL_HEIGHT - 12)
                cv2.putText(image, label, place, FONT, 0.9, WHITE, 2, cv2.LINE_AA)
                free = x + length + 24
        return Picture(image, metadata=READY)

    def _side_by_side(self, size: tuple[int, int]) -> NDArray[Any]:
        image = np.stack(self._columns, axis=1)
        # Enlarged by whole columns, so that a frame keeps its edges.
        image = image.repeat(-(-size[0] // image.shape[1]), axis=1)
        image = cv2.resize(image, (size[0], len(image)), interpolation=cv2.INTER_AREA)
        shrinks = len(image) > size[1]
        return cv2.resize(image, size, None, 0, 0, cv2.INTER_AREA if shrinks else cv2.INTER_LINEAR)

    def _labels(self) -> Iterator[tuple[float, str]]:
        """The first frame after each round time: its place as a share of the width, and its own
        time. Frames need not be evenly spaced."""
        timed = [(place, at) for place, at in enumerate(self._times_ns) if at is not None]
        if not timed:
            return
        wanted_s = (timed[-1][1] - timed[0][1]) / 1e9 * LABEL_SPACING / KEOGRAM_SIZE[0]
        step = next((step for step in LABEL_STEPS if step >= wanted_s / 1.5), LABEL_STEPS[-1])
        before = None
        for place, at in timed:
            if before != (before := at // 10**9 // step):
                pattern = "%H:%M" if step >= 60 else "%H:%M:%S"
                yield place / len(self._times_ns), local_text(at, pattern)


def _decode(frames: Numbered) -> list[Picture]:
    return [Picture.of(frame, decode(frame)) for _, frame in frames]


def _stamped(shown: NDArray[Any], timestamp_ns: int | None) -> NDArray[Any]:
    """With the local time at the bottom left. A narrow picture has no room for the date."""
    if timestamp_ns is None:
        return shown
    shown, (height, width) = np.array(shown, order="C"), shown.shape[:2]
    text = local_text(timestamp_ns, "%Y-%m-%d %H:%M:%S" if width >= 240 else "%H:%M:%S")
    scale, thickness = max(width / 1400, 0.36), 1 + width // 900
    (length, rise), _ = cv2.getTextSize(
        text.translate(dict.fromkeys(b"123456789", "0")), FONT, scale, thickness
    )
    margin = 1 + rise // 3
    shown[max(height - rise - 2 * margin, 0) :, : length + 2 * margin] //= 4
    cv2.putText(shown, text, (margin, height - margin), FONT, scale, WHITE, thickness, cv2.LINE_AA)
    return shown
