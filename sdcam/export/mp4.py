"""MP4, for viewing only. Browsers play only H.264, which pip's OpenCV cannot write."""

import logging
import shutil
import subprocess
import tempfile
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.common.libraries import file_name, quiet
from sdcam.errors import Error, InputError
from sdcam.export.developer import Developer
from sdcam.export.picture import Look, Picture
from sdcam.export.stream import Plan, Stream

log = logging.getLogger(__name__)

_LEAST_SIDE = 16
_RATES = (0.01, 1000)
_H264_ENCODERS = {"libx264": "-preset veryfast -crf 18", "libopenh264": "-q:v 20 -qmax 24"}
# sRGB's primaries and curve, with the matrix that FFmpeg converts by.
_FOR_BROWSERS = (
    "-pix_fmt yuv420p -colorspace smpte170m -color_primaries bt709 -color_trc iec61966-2-1 "
    "-movflags +faststart -f mp4"
)
_NOT_WHOLE = "the MP4 could not be written whole; check the disk's free space"


def open_mp4(plan: Plan) -> Stream:
    if not _RATES[0] <= plan.fps <= _RATES[1]:
        raise InputError(f"a film's rate must be {_RATES[0]} to {_RATES[1]}, not {plan.fps:g}")
    encoder = _ffmpeg_encoder()
    return _FfmpegStream(plan, encoder) if encoder else _OpenCvStream(plan)


def _ffmpeg_encoder() -> str | None:
    """None unless there is an ffmpeg that can write H.264."""
    if shutil.which("ffmpeg"):
        with suppress(OSError, subprocess.SubprocessError):
            listed = subprocess.run(
                ["ffmpeg", "-encoders"], stdin=subprocess.DEVNULL, capture_output=True, timeout=60
            ).stdout.split()
            return next((name for name in _H264_ENCODERS if name.encode() in listed), None)
    return None


class _Film(Stream):
    def __init__(self, plan: Plan) -> None:
        self._developer = Developer(Look(plan.look.tone))
        # Colour is stored at half size, so both sides must be even.
        self.height, self.width = (
            max(side + side % 2, _LEAST_SIDE) for side in plan.first.image.shape[:2]
        )
        # MPEG-4 states the rate as a fraction of 16-bit numbers.
        self.fps = float(f"{plan.fps:.4g}")

    def bgr(self, picture: Picture) -> NDArray[np.uint8]:
        import cv2

        shown = self._developer.develop(picture)
        shown = cv2.cvtColor(shown, cv2.COLOR_RGB2BGR if shown.ndim == 3 else cv2.COLOR_GRAY2BGR)
        below, right = self.height - shown.shape[0], self.width - shown.shape[1]
        return np.asarray(cv2.copyMakeBorder(shown, 0, below, 0, right, cv2.BORDER_REPLICATE))


class _FfmpegStream(_Film):
    def __init__(self, plan: Plan, encoder: str) -> None:
        super().__init__(plan)
        words = (
            f"ffmpeg -v error -xerror -f rawvideo -pix_fmt bgr24 -s {self.width}x{self.height} "
            f"-r {self.fps} -i pipe: -sws_flags accurate_rnd -c:v {encoder} "
            f"{_H264_ENCODERS[encoder]} {_FOR_BROWSERS}"
        )
        self._complaints = tempfile.TemporaryFile()  # noqa: SIM115 (closed in `close`)
        self._name = f"file:{plan.path}"
        self._process: Any = subprocess.Popen(
            [*words.split(), "-metadata", f"comment={plan.first.smoothing}", self._name],
            stdin=subprocess.PIPE,
            stderr=self._complaints,
        )

    def append(self, picture: Picture) -> None:
        try:
            self._process.stdin.write(self.bgr(picture).data)
        except BrokenPipeError:
            raise self._failure() from None

    def finish(self, count: int) -> None:
        self._process.communicate()
        # Some versions report a failure to finish the file only in words.
        if self._process.returncode or self._complaints.seek(0, 2):
            raise self._failure()

    def _failure(self) -> Error:
        self._process.wait()
        self._complaints.seek(0)
        said = self._complaints.readline(300).decode(errors="replace").strip()
        said = said.replace(self._name, "it")
        return Error(f"ffmpeg could not write the MP4 ({said})" if said else _NOT_WHOLE)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        with suppress(BrokenPipeError):
            self._process.stdin.close()
        self._complaints.close()


class _OpenCvStream(_Film):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._name = file_name(plan.path)
        self._video = self._open("avc1")
        if self._video.isOpened():
            return
        self._video = self._open("mp4v")
        if not self._video.isOpened():
            raise Error(
                f"OpenCV cannot write a {self.width}x{self.height} MP4; "
                "write .ser or one picture a frame"
            )
        log.warning(
            "warning: this MP4 will play in VLC and mpv, but not in a browser; for H.264, install "
            "ffmpeg (sudo apt install ffmpeg) and write it again"
        )

    def _open(self, codec: str) -> Any:
        import cv2

        fourcc, size = int.from_bytes(codec.encode(), "little"), (self.width, self.height)
        with quiet():
            return cv2.VideoWriter(self._name, cv2.CAP_FFMPEG, fourcc, self.fps, size)

    def append(self, picture: Picture) -> None:
        self._video.write(self.bgr(picture))

    def finish(self, count: int) -> None:
        """OpenCV does not report a failed write, so the file is read back."""
        import cv2

        with quiet():
            self._video.release()
            written = cv2.VideoCapture(self._name, cv2.CAP_FFMPEG)
            found = written.get(cv2.CAP_PROP_FRAME_COUNT)
            written.release()
        if found < count:
            raise Error(_NOT_WHOLE)

    def close(self) -> None:
        self._video.release()
