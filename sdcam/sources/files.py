"""Frames from files and folders."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.raw import RawBuffer, RawFormat
from sdcam.common.kept import checksum
from sdcam.errors import Error, InputError
from sdcam.sources import listing
from sdcam.sources.base import Shot, Source
from sdcam.sources.formats import arrays, fits, pictures, tiff, video
from sdcam.sources.formats.dump import (
    DumpReader,
    RawLayout,
    UndescribedDumpError,
)
from sdcam.sources.formats.samples import CUT_SHORT, Loss, Reading, defined, keeping

__all__ = ["FileSource", "RawLayout"]

log = logging.getLogger(__name__)

Reader = Callable[[Path, RawLayout], Reading]

# DICOM comes first, because its preamble may be a TIFF header.
_SIGNATURES: tuple[tuple[bytes, Reader], ...] = (
    (rb"(?s).{128}DICM", arrays.read_dicom),
    (rb"\x89PNG\r\n\x1a\n", pictures.read_png),
    (rb"\xff\xd8\xff", pictures.read_jpeg),
    (rb"II[*+]\0|MM\0[*+]", tiff.read),
    (rb"P[2356][\s#]", pictures.read_netpbm),
    (rb"SIMPLE  =|\x1f\x8b\x08|BZh[1-9]", fits.read),
    (rb"\x93NUMPY", arrays.read_npy),
    (rb"LUCAM-RECORDER", video.read_ser),
    (rb"(?s)RIFF....AVI |....(ftyp|moov|mdat|wide|free)|\x1a\x45\xdf\xa3", video.read_video),
)
_MOST_LOSSES = 20
_TURNED_OTHERWISE = (
    "has another EXIF orientation than the frames before it, and is turned so; if the camera did "
    "not move, give --orientation stored"
)


class FileSource(Source):
    """Plays files and folders a frame at a time; a folder or a numbered series in natural order.

    Raises InputError at once for a missing file or a dump of the wrong length, and during
    iteration for a file that cannot be read.
    """

    def __init__(self, paths: Sequence[Path], raw: RawLayout | None = None) -> None:
        self._raw = raw or RawLayout()
        self._stopped = False
        ordered = listing.undo_shell_order([Path(path) for path in paths])
        self.files = [file for path in ordered for file in self._expand(path)]
        self._remarks: set[str] = set()
        self.least_frames = sum(map(self._least_frames, self.files))
        """Exact unless an array, a TIFF, a cube or a film holds many."""
        if self._raw.sort == "time" and len(self.files) > 1:
            self.files.sort(key=self._start_ns)

    def __iter__(self) -> Iterator[Shot]:
        sequence, latest, orientations = 0, None, set()
        for path in self.files:
            self.current = path
            for index, shot in enumerate(self._read(path)):
                if self._stopped:
                    return
                if index == 0 and (start_ns := shot.metadata.timestamp_ns) is not None:
                    if latest and start_ns < latest[1]:
                        self._remark_on_order(path, latest[0], (latest[1] - start_ns) / 1e9)
                    latest = path, start_ns
                if "cards" not in shot.metadata.original:
                    orientations.add(shot.metadata.original.get("orientation"))
                if len(orientations) > 1 and self._raw.orientation is None:
                    self._remark("orientation", f"{path.name} {_TURNED_OTHERWISE}")
                yield replace(shot, metadata=replace(shot.metadata, sequence=sequence))
                sequence += 1
        if self.files and not sequence:
            raise InputError(f"{self.files[0]}: it holds no frames of that channel")

    def stop(self) -> None:
        self._stopped = True

    def close(self) -> None:
        self.stop()

    def _start_ns(self, path: Path) -> int:
        shot = next(self._read(path), None)
        if shot and shot.metadata.timestamp_ns is None:
            raise InputError(f"{path} does not say when it was taken; omit --sort time")
        return (shot and shot.metadata.timestamp_ns) or 0

    def _remark_on_order(self, path: Path, previous: Path, seconds: float) -> None:
        if self._raw.sort is None:
            self._remark(
                "order",
                f"{path.name} is {seconds:.9g} s earlier than {previous.name}, but is read after "
                "it; give --sort time if the names are out of order, or --sort name if the clock "
                "jumped",
            )

    def _remark(self, topic: str, text: str) -> None:
        """Once, since a folder's files are mostly alike."""
        if topic not in self._remarks:
            self._remarks.add(topic)
            log.warning("warning: %s", text)

    def _expand(self, path: Path) -> list[Path]:
        if path.is_dir():
            return listing.frames_in(path, dumps=self._raw.size is not None)
        if not path.exists():
            raise InputError(f"{path} does not exist; check the name")
        if not path.is_file():
            raise InputError(f"{path} is a pipe or a device; save the frames to a file first")
        listing.refuse_recording(path)
        return [path]

    def _is_dump(self, path: Path) -> bool:
        family = listing.family(path)
        if listing.is_camera_raw(path):
            raise InputError(f"sdcam cannot read it; {listing.CONVERT_RAWS}")
        if family is None and self._raw.size is None:
            raise UndescribedDumpError(
                "not a kind of file that sdcam reads (DNG, FITS, DICOM, .npy, PNG, JPEG, TIFF, "
                "PGM, PPM, SER, AVI, MP4, MKV); for a headerless dump, give --size and --format"
            )
        if family in listing.FILMS and self._raw.size is not None:
            return _signed_reader(path) is None
        return family in (None, "dump")

    def _least_frames(self, path: Path) -> int:
        with blaming(path):
            return DumpReader(self._raw).count(path) if self._is_dump(path) else 1

    def _read(self, path: Path) -> Iterator[Shot]:
        """It is a frame ahead, since only a file's end tells what of it is lost."""
        with blaming(path):
            reader = DumpReader(self._raw).read if self._is_dump(path) else self._read_described
            status, lost = path.stat(), dict[str, None]()
            file = {"name": path.name, "bytes": status.st_size, "modified_ns": status.st_mtime_ns}
            held, index = None, 0
            for item in reader(path):
                if isinstance(item, Loss):
                    lost[str(item) if len(lost) < _MOST_LOSSES else "more"] = None
                elif isinstance(item, str):
                    self._remark(item, f"{path}: {item}")
                else:
                    if held:
                        yield held
                    shot = self._raw.with_black_level(item)
                    held, index = keeping(shot, file | {"index": index} | _samples(shot)), index + 1
            if held:
                yield keeping(held, {"lost": list(lost)})
            # A microscope may keep each channel in a file of its own.
            elif self._raw.channel is None:
                raise InputError("it holds no frames")

    def _read_described(self, path: Path) -> Reading:
        reader = _reader_for(path)
        for shot in reader(path, self._raw):
            if isinstance(shot, str):
                yield shot
            elif reader is arrays.read_npy and self._raw.size is not None:
                yield self._as_camera_buffer(shot)
            else:
                assert not isinstance(shot.image, RawBuffer)
                image = shot.image if reader is fits.read else self._one_colour(shot.image)
                if image is not shot.image:
                    yield Loss("the other colours")
                    shot = keeping(replace(shot, image=image), {"kind": "one colour"})
                if image.dtype.kind == "f":
                    if np.isinf(image).any():
                        yield Loss("infinite values, which become NaN")
                    shot = defined(shot, ~np.isfinite(image), self._raw.fill)
                yield self._with_format(shot)

    def _one_colour(self, image: NDArray[Any]) -> NDArray[Any]:
        """A mono camera's film is mostly stored as three equal colours."""
        channel = self._raw.channel
        if image.ndim == 2 or channel in (None, "jpeg", "all"):
            return image
        if channel not in ("0", "1", "2"):
            raise InputError("it is RGB; give --channel 0, 1 or 2 for one colour, or omit it")
        return image[..., int(channel)]

    def _as_camera_buffer(self, shot: Shot) -> Shot:
        """picamera2's raw arrays are rows of bytes, whatever the format."""
        assert self._raw.size is not None
        assert not isinstance(shot.image, RawBuffer)
        if shot.image.ndim != 2 or shot.image.dtype.kind != "u":
            raise InputError("it is not a camera's raw buffer; omit --size")
        rows = np.ascontiguousarray(shot.image).view(np.uint8)
        if len(rows) != self._raw.size[1]:
            raise InputError(f"it has {len(rows)} rows, not {self._raw.size[1]}; check --size")
        return DumpReader(replace(self._raw, stride=rows.shape[1])).shot(rows)

    def _with_format(self, shot: Shot) -> Shot:
        """Makes sensor data of an array or a picture that does not say what it is."""
        if self._raw.format is None or shot.metadata.linear:
            return shot
        assert not isinstance(shot.image, RawBuffer)
        described = RawFormat.parse(self._raw.format)
        white = 2.0**described.depth - 1
        if shot.image.ndim == 3:
            raise InputError(f"it is an RGB picture, not {described.name}; omit --format")
        if described.packing != "none" and shot.image.dtype == np.uint8:
            raise InputError(f"to unpack it as {described.name}, give the frame's --size too")
        if shot.image.dtype.kind != "f" and shot.image.max() > white:
            raise InputError(f"its samples do not fit {described.name}; name a deeper --format")
        metadata = replace(shot.metadata, white_level=white, linear=True)
        return Shot(shot.image, described.cfa, metadata)


def _samples(shot: Shot) -> dict[str, Any]:
    """What tells later whether a frame is still the file's own."""
    if isinstance(shot.image, RawBuffer):
        return {"shape": list(shot.image.size[::-1])}
    return {"shape": list(shot.image.shape), "crc32": checksum(shot.image)}


def _signed_reader(path: Path) -> Reader | None:
    with path.open("rb") as file:
        head = file.read(132)
    return next((reader for signature, reader in _SIGNATURES if re.match(signature, head)), None)


def _reader_for(path: Path) -> Reader:
    """By the content, since pictures often carry another format's extension."""
    if reader := _signed_reader(path):
        return reader
    if not path.stat().st_size:
        raise InputError("the file is empty")
    # Some programs put their own name in place of SER's signature.
    if listing.family(path) == "SER":
        return video.read_ser
    raise InputError(f"it is damaged, or not really a {path.suffix} file; copy or export it again")


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Names the file in any error that its content causes."""
    try:
        yield
    except Error as error:
        raise type(error)(f"{path}: {error}") from error
    except MemoryError:
        raise
    except EOFError as error:
        raise InputError(f"{path}: {CUT_SHORT}") from error
    except Exception as error:
        # Other people's parsers raise all manner of things on a damaged file.
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"{path}: {error.strerror}") from error
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{path}: it is damaged or of an unusual kind ({detail})") from error
