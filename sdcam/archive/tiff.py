"""Writes a TIFF or a DNG back, uncompressed, with the tags that it had."""

import math
from copy import deepcopy
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sdcam.archive.kept_file import KeptFile
from sdcam.archive.tiff_file import TiffWriter
from sdcam.codec.frame import Frame
from sdcam.common.dng_tags import Tag
from sdcam.common.kept import as_text
from sdcam.common.tiff_layout import LENGTHS_OF, LONG, SHORT, TEXT, Directory, Layout

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB = 0, 1, 2
_SAMPLE_FORMATS = {"u": 1, "b": 1, "i": 2, "f": 3}
_HISTORY = 37395
# Fill order, predictor, tiles, JPEG's tables, and JPEG's start.
_OF_COMPRESSION = (266, 317, 322, 323, 324, 325, 347, 513, 514)
# The samples' range, palette, extra samples, and YCbCr's.
_OF_SAMPLES = (280, 281, 320, 338, 340, 341, 529, 530, 531, 532)
_DIGESTS = (50972, 51111)
_LARGEST_CLASSIC = 2**32 - 2**26


def write_tiff(file: IO[bytes], kept: KeptFile) -> None:
    """Frames of any other kind of file become plain pages, with the EXIF that they had."""
    first = next(kept.frames())
    size = kept.count * math.prod(first.shape) * _sample_type(first).itemsize
    big = kept.first.get("bigtiff") or size > _LARGEST_CLASSIC
    layout = Layout(kept.first.get("byte_order", "<"), big)
    writer, page = TiffWriter(file, layout), None
    complete = kept.is_whole and "channel" not in kept.first
    for frame in kept.frames():
        original, is_first = frame.metadata.original, page is None
        page = deepcopy(original.get("tags", []))
        own = _own_directory(page)
        if own is None:
            own = page
        strips = _strips(frame, own, kept, layout.order)
        _mend_previews(page)
        if is_first and not complete:
            _disarm_description(page, original.get("description"))
        if is_first and (notes := kept.notes()):
            earlier = str(_value(page, _HISTORY, "")).rstrip("\0")
            _set(page, _HISTORY, TEXT, "\n".join(filter(None, [earlier, *notes])) + "\0")
            _remove(page, *_DIGESTS)
        unlisted = complete and original.get("kind") == "TIFF" and "tags" not in original
        writer.add(None if unlisted else page, strips)
    writer.finish()


def _sample_type(frame: Frame) -> np.dtype[Any]:
    return np.dtype(str(frame.metadata.original.get("sample_type", frame.dtype)))


def _strips(frame: Frame, tags: Directory, kept: KeptFile, order: str) -> list[bytes]:
    """The samples as the tags describe them, after changing any tags that cannot be met."""
    kind, dtype = frame.metadata.original.get("kind"), _sample_type(frame)
    channels = 3 if len(frame.shape) == 3 else 1
    photometric = _number(tags, Tag.PHOTOMETRIC, -1)
    if kind == "DNG" and _value(tags, Tag.LINEARIZATION_TABLE):
        _remove(tags, Tag.LINEARIZATION_TABLE)
        _set(tags, Tag.BITS, SHORT, [16] * channels)
    plain = photometric in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB)
    if kind != "DNG" and not (kind == "TIFF" and plain and _number(tags, Tag.CHANNELS) == channels):
        _describe_plainly(tags, dtype, channels)
    bits = _number(tags, Tag.BITS)
    if bits == 1:
        samples = (kept.samples(frame, np.uint8) > 127).astype(np.uint8)
    else:
        largest = 2**bits - 1 if dtype.kind == "u" else None
        samples = kept.samples(frame, dtype, largest=largest)
    if _number(tags, Tag.PHOTOMETRIC) == _WHITE_IS_ZERO and dtype.kind == "u":
        samples = samples ^ samples.dtype.type(2**bits - 1)
    if bits > 16 and bits != 8 * dtype.itemsize:
        _set(tags, Tag.BITS, SHORT, [bits := 8 * dtype.itemsize] * channels)
    if kind == "DNG" and _value(tags, Tag.ACTIVE_AREA):
        samples = _with_margins(samples, tags, frame)

    height, width = samples.shape[:2]
    for code, number in ((Tag.WIDTH, width), (Tag.HEIGHT, height), (Tag.COMPRESSION, 1)):
        if _number(tags, code, 0) != number:
            _set(tags, code, SHORT if code == Tag.COMPRESSION else LONG, [number])
    _remove(tags, *_OF_COMPRESSION)
    _set(tags, Tag.STRIP_OFFSETS, LONG, {"blocks": None})
    planar = channels > 1 and _number(tags, Tag.PLANAR) == 2
    planes = np.moveaxis(samples, 2, 0) if planar else [samples.reshape(height, -1)]
    rows = _number(tags, Tag.STRIP_ROWS, height) or height
    tops = range(0, height, rows)
    return [_packed(plane[top : top + rows], bits, order) for plane in planes for top in tops]


def _describe_plainly(tags: Directory, dtype: np.dtype[Any], channels: int) -> None:
    _remove(tags, *_OF_SAMPLES, Tag.PLANAR)
    _set(tags, Tag.PHOTOMETRIC, SHORT, [_RGB if channels == 3 else _BLACK_IS_ZERO])
    _set(tags, Tag.CHANNELS, SHORT, [channels])
    _set(tags, Tag.BITS, SHORT, [8 * dtype.itemsize] * channels)
    _set(tags, Tag.SAMPLE_FORMAT, SHORT, [_SAMPLE_FORMATS[dtype.kind]] * channels)


def _with_margins(samples: NDArray[Any], tags: Directory, frame: Frame) -> NDArray[Any]:
    """They are at the black level, which some programs measure there."""
    top, left, bottom, right = _value(tags, Tag.ACTIVE_AREA)
    height, width = _number(tags, Tag.HEIGHT), _number(tags, Tag.WIDTH)
    if height * width > 4 * samples.size + 2**20:
        raise ValueError("its margins are larger than its picture")
    whole = np.empty((height, width, *samples.shape[2:]), samples.dtype)
    for place, level in enumerate(frame.metadata.black_levels or [0] * 4):
        whole[(top + place // 2) % 2 :: 2, (left + place) % 2 :: 2] = max(0, round(level))
    whole[top:bottom, left:right] = samples
    return whole


def _packed(rows: NDArray[Any], bits: int, order: str) -> bytes:
    if bits in (8, 16, 32, 64):
        return rows.astype(f"{order}{rows.dtype.kind}{bits // 8}".replace("b", "u")).tobytes()
    words = np.unpackbits(rows.astype(">u2", order="C").view(np.uint8), axis=1)
    kept = words.reshape(len(rows), -1, 16)[..., 16 - bits :]
    return np.packbits(kept.reshape(len(rows), -1), axis=1).tobytes()


def _disarm_description(page: Directory, description: str | None) -> None:
    """A microscope's description counts the pages, so no program may take it for this file's."""
    text = description or str(_value(page, Tag.DESCRIPTION, "")).rstrip("\0")
    if text:
        data = text.encode("utf-8" if description else "latin-1").decode("latin-1")
        _set(page, Tag.DESCRIPTION, TEXT, f"Part of a file that was described as ({data})\0")


def _mend_previews(page: Directory) -> None:
    """Leaves out those that were not kept. A DNG's first directory stays, as one black pixel."""
    for entry in page:
        if _below(entry):
            entry[2]["directories"] = [each for each in _below(entry) if not _lacks_blocks(each)]
    page[:] = [entry for entry in page if entry[2] != {"directories": []}]
    if _lacks_blocks(page):
        _remove(page, *_OF_COMPRESSION)
        _describe_plainly(page, np.dtype(np.uint8), 1)
        for code in (Tag.WIDTH, Tag.HEIGHT, Tag.COMPRESSION, Tag.STRIP_ROWS, Tag.STRIP_BYTES):
            _set(page, code, SHORT, [1])
        _set(page, Tag.STRIP_OFFSETS, LONG, {"blocks": [as_text(b"\0")]})


def _lacks_blocks(directory: Directory) -> bool:
    return any(_value(directory, code) == {"blocks": []} for code in LENGTHS_OF)


def _below(entry: list[Any]) -> list[Directory]:
    return entry[2].get("directories", []) if isinstance(entry[2], dict) else []


def _own_directory(page: Directory) -> Directory | None:
    """The one that describes the frame's samples."""
    candidates = [page, *(each for entry in page for each in _below(entry))]
    own = (each for each in candidates if any(tag[2] == {"blocks": None} for tag in each))
    return next(own, None)


def _value(tags: Directory, code: int, default: Any = None) -> Any:
    return next((value for found, _, value in tags if found == code), default)


def _number(tags: Directory, code: int, default: int = 1) -> int:
    return int(_value(tags, code, [default])[0])


def _set(tags: Directory, code: int, kind: int, value: Any) -> None:
    _remove(tags, code)
    tags.append([code, kind, value])


def _remove(tags: Directory, *codes: int) -> None:
    tags[:] = [entry for entry in tags if entry[0] not in codes]
