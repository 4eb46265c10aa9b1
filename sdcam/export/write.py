"""Picks a writer by the extension, and makes its file appear whole or not at all."""

from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from sdcam.common.atomic import atomic_output
from sdcam.errors import Error, InputError
from sdcam.export.dng import write_dng
from sdcam.export.fits import FitsStream
from sdcam.export.mp4 import open_mp4
from sdcam.export.npy import NpyStream, write_npy
from sdcam.export.ome_tiff import OmeTiffStream
from sdcam.export.picture import NORMAL, Look, Picture
from sdcam.export.ser import SerStream
from sdcam.export.stills import write_jpeg, write_png, write_tiff
from sdcam.export.stream import Plan, Stream

DEFAULT_FPS = 25.0

_STILLS: dict[str, Callable[[Path, Picture, Look], None]] = {
    ".png": write_png,
    ".jpg": write_jpeg,
    ".jpeg": write_jpeg,
    ".tif": write_tiff,
    ".tiff": write_tiff,
    ".dng": write_dng,
    ".npy": write_npy,
}
_STREAMS: dict[str, Callable[[Plan], Stream]] = {
    ".npy": NpyStream,
    ".fits": FitsStream,
    ".fit": FitsStream,
    ".fts": FitsStream,
    ".ome.tif": OmeTiffStream,
    ".ome.tiff": OmeTiffStream,
    ".ser": SerStream,
    ".mp4": open_mp4,
}

PICTURE_SUFFIXES = tuple(_STILLS | _STREAMS)
"""What `write_picture` takes: every format."""
SEQUENCE_SUFFIXES = tuple(_STREAMS)
"""What `open_sequence` takes."""
FLOAT_SUFFIXES = (".npy", ".fits", ".fit", ".fts", ".ome.tif", ".ome.tiff")


def check_suffix(path: Path, suffixes: Collection[str] = PICTURE_SUFFIXES) -> str:
    """The extension in lower case. Raises InputError unless it is one of these."""
    suffix = max(filter(path.name.lower().endswith, suffixes), key=len, default="")
    if not suffix or not path.suffix:
        choices = ("one of " if len(suffixes) > 1 else "") + ", ".join(suffixes)
        raise InputError(f"cannot write {path}; end its name in {choices}")
    return suffix


def write_picture(
    path: Path, picture: Picture, *, look: Look = NORMAL, overwrite: bool = False
) -> None:
    suffix = check_suffix(path)
    if suffix in _STILLS:
        with atomic_output(path, overwrite=overwrite) as partial, naming(path):
            _STILLS[suffix](partial, picture, look)
    else:
        with open_sequence(path, 1, look=look, overwrite=overwrite) as sequence:
            sequence.write(picture)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Makes a failed write name the file that the user asked for, not its hidden forerunner."""
    try:
        yield
    except OSError as error:
        reason = error.strerror or "it could not be written whole; check the disk's free space"
        raise OSError(error.errno, reason, str(path)) from error


class SequenceWriter:
    """Takes frames of one size and mosaic, and holds only the first in memory."""

    def __init__(self, name: Path, count: int, start: Callable[[Picture], Stream]) -> None:
        self._name, self._count, self._start = name, count, start
        self._stream: Stream | None = None
        self._geometry = ""
        self.written = 0

    def write(self, picture: Picture) -> None:
        if self._stream is None:
            with naming(self._name):
                self._stream, self._geometry = self._start(picture), _geometry(picture)
        if _geometry(picture) != self._geometry:
            raise InputError(
                f"{self._name} cannot hold both {self._geometry} and {_geometry(picture)} frames; "
                "choose a range of one kind, or write one file a frame"
            )
        if self.written == self._count:
            raise Error(f"{self._name} was opened for only {self._count} frames")
        with naming(self._name):
            self._stream.append(picture)
        self.written += 1

    def finish(self) -> None:
        if self._stream is None:
            raise InputError(f"there is no frame to write to {self._name}")
        with naming(self._name):
            self._stream.finish(self.written)

    def close(self) -> None:
        if self._stream is not None:
            with naming(self._name):
                self._stream.close()


def _geometry(picture: Picture) -> str:
    height, width, *colours = picture.image.shape
    return f"{width}x{height} {picture.cfa or ('RGB' if colours else 'grey')}"


@contextmanager
def open_sequence(
    path: Path,
    count: int,
    *,
    look: Look = NORMAL,
    fps: float | None = None,
    overwrite: bool = False,
) -> Iterator[SequenceWriter]:
    """A file for up to `count` frames, which appears when the block succeeds. MP4 uses `fps`."""
    stream = _STREAMS[check_suffix(path, SEQUENCE_SUFFIXES)]
    rate = DEFAULT_FPS if fps is None else fps
    with atomic_output(path, overwrite=overwrite) as partial:

        def start(first: Picture) -> Stream:
            return stream(Plan(partial, first, count, look, rate))

        with closing(SequenceWriter(path, count, start)) as writer:
            yield writer
            writer.finish()
