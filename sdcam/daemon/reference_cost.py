"""Shares the cost of spacetime's references among the frames, for the rates that are reported."""

from sdcam.codec.attachment import Attachment
from sdcam.codec.frame import Frame
from sdcam.recording.attachments import stored_size


class ReferenceCost:
    def __init__(self) -> None:
        self.bytes_a_frame = 0
        """Parity included, as a mean over all the frames so far. Any thread may read it."""
        self._latest: Attachment | None = None
        self._bytes = self._frames = 0

    def add(self, frame: Frame) -> None:
        if frame.reference and frame.reference != self._latest:
            self._latest = frame.reference
            self._bytes += stored_size(len(frame.reference.data))
        self._frames += 1
        self.bytes_a_frame = round(self._bytes / self._frames)
