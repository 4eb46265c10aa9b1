"""MP4, for viewing only, through OpenCV's FFmpeg."""

from typing import Any

from sdcam.common.libraries import file_name, quiet
from sdcam.errors import Error, InputError
from sdcam.export.developer import Developer
from sdcam.export.picture import Picture
from sdcam.export.stream import Plan, Stream

# Browsers play only H.264, which Debian's OpenCV has and pip's lacks.
_CODECS = ("avc1", "mp4v")
_LEAST_SIDE = 16
_RATES = (0.01, 1000)


class Mp4Stream(Stream):
    def __init__(self, plan: Plan) -> None:
        if not _RATES[0] <= plan.fps <= _RATES[1]:
            raise InputError(f"a film's rate must be {_RATES[0]} to {_RATES[1]}, not {plan.fps:g}")
        self._name = file_name(plan.path)
        self._developer = Developer(plan.look)
        # Colour is stored at half size, so both sides must be even.
        self._height, self._width = (
            max(side + side % 2, _LEAST_SIDE) for side in plan.first.image.shape[:2]
        )
        # MPEG-4 states the rate as a fraction of 16-bit numbers.
        self._video = self._open(float(f"{plan.fps:.4g}"))

    def _open(self, fps: float) -> Any:
        import cv2

        size = (self._width, self._height)
        for codec in _CODECS:
            fourcc = int.from_bytes(codec.encode(), "little")
            with quiet():
                video = cv2.VideoWriter(self._name, cv2.CAP_FFMPEG, fourcc, fps, size)
            if video.isOpened():
                return video
        raise Error(
            f"OpenCV cannot write a {size[0]}x{size[1]} MP4 there; check that the folder is "
            "writable, or write .ser or one picture a frame"
        )

    def append(self, picture: Picture) -> None:
        import cv2

        shown = self._developer.develop(picture)
        shown = cv2.cvtColor(shown, cv2.COLOR_RGB2BGR if shown.ndim == 3 else cv2.COLOR_GRAY2BGR)
        below, right = self._height - shown.shape[0], self._width - shown.shape[1]
        self._video.write(cv2.copyMakeBorder(shown, 0, below, 0, right, cv2.BORDER_REPLICATE))

    def finish(self, count: int) -> None:
        """OpenCV does not report a failed write, so the file is read back."""
        import cv2

        with quiet():
            self._video.release()
            written = cv2.VideoCapture(self._name, cv2.CAP_FFMPEG)
            found = written.get(cv2.CAP_PROP_FRAME_COUNT)
            written.release()
        if found < count:
            raise Error("the MP4 could not be written whole; check the disk's free space")

    def close(self) -> None:
        self._video.release()
