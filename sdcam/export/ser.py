"""SER, the uncompressed video of planetary stackers: the mosaic, and each frame's time."""

import logging
import struct

import numpy as np

from sdcam.common import ser
from sdcam.export.counts import WordScale
from sdcam.export.picture import Picture, header_text
from sdcam.export.stream import HeadedStream, Plan

log = logging.getLogger(__name__)


class SerStream(HeadedStream):
    def __init__(self, plan: Plan) -> None:
        self._scale = WordScale.fit(
            plan.first, plan.look.scale, more_follow=plan.count > 1 and not plan.look.scale
        )
        self._depth = max(8, self._scale.bits)
        self._times: bytearray | None = bytearray()
        self._clipped = False
        super().__init__(plan)

    def header(self, count: int) -> bytes:
        first = self.plan.first
        height, width, *colours = first.image.shape
        camera = header_text(first.metadata.camera, 40).encode()
        note, smoothing = self._scale.note.encode()[-40:], first.smoothing.encode()
        start = _ticks(first) or 0
        return ser.HEADER.pack(
            *(
                b"LUCAM-RECORDER",
                0,
                ser.RGB_ID if colours else ser.COLOUR_IDS[first.cfa],
                ser.LITTLE_ENDIAN,
            ),
            *(width, height, self._depth, count, smoothing, camera, note, start, start),
        )

    def append(self, picture: Picture) -> None:
        if not self._clipped and self._scale.clips(picture):
            self._clipped = True
            log.warning(
                "warning: a SER film's range is set by its first frame, and a later one is "
                "clipped; write .fits or .npy to keep every value"
            )
        words = self._scale.words(picture.image)
        self.file.write(np.ascontiguousarray(words, "<u2" if self._depth > 8 else "u1").data)
        ticks = _ticks(picture)
        if ticks is None or self._times is None:
            self._times = None
        else:
            self._times += struct.pack("<q", ticks)

    def trailer(self) -> bytes:
        return bytes(self._times or b"")


def _ticks(picture: Picture) -> int | None:
    """Tenths of a microsecond since the year 1, in UTC."""
    timestamp_ns = picture.metadata.timestamp_ns
    return None if timestamp_ns is None else ser.TICKS_BEFORE_1970 + timestamp_ns // 100
