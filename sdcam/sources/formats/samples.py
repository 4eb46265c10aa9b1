"""What the readers share: the user's choices, sample types, bounded reads and dates."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.frame import plane_slices
from sdcam.common import values
from sdcam.common.kept import pack_mask, upright
from sdcam.common.options import option
from sdcam.common.text import counted
from sdcam.errors import InputError
from sdcam.sources.base import Shot

CUT_SHORT = "the file is cut short; copy or export it again"
DEFLATE_BEST_RATIO = 1032

Reading = Iterator[Shot | str]
"""A file's frames, and any remarks on it for the user."""


class Loss(str):
    """A remark that names a part of the file which a recording does not keep."""


@dataclass(frozen=True, kw_only=True)
class Choices:
    """Settles what a file leaves in doubt."""

    channel: str | None = option(
        "--channel N",
        lambda value: values.text(str(value)).strip(),
        "a TIFF's channel, a FITS extension or an RGB colour, by its name or its number from 0; "
        "`all` reads every page or extension",
    )
    byte_order: str | None = option(
        "--byte-order END", ("little", "big"), "of the samples of a SER film or a dump"
    )
    fill: float | str | None = option(
        "--fill VALUE",
        lambda value: "median" if values.word(value) == "median" else values.number(value),
        "for undefined (NaN or BLANK) pixels: a number, or `median`",
    )
    orientation: str | None = option(
        "--orientation HOW",
        ("upright", "stored"),
        "turn a picture as its EXIF says, or leave it as the sensor saw it",
    )
    sort: str | None = option("--sort BY", ("name", "time"), "the order of the files")


def keeping(shot: Shot, original: Mapping[str, Any]) -> Shot:
    """Adds to what a frame keeps of its file."""
    metadata = replace(shot.metadata, original={**shot.metadata.original, **original})
    return replace(shot, metadata=metadata)


def defined(shot: Shot, undefined: NDArray[Any], fill: float | str | None) -> Shot:
    """The frame with its undefined samples filled. It keeps their places."""
    if not undefined.any():
        return shot
    assert isinstance(shot.image, np.ndarray)
    image = encodable(_filled(shot.image, undefined, shot.cfa, fill))
    return keeping(replace(shot, image=image), {"undefined": pack_mask(undefined)})


def _filled(
    image: NDArray[Any], undefined: NDArray[Any], cfa: str | None, fill: float | str | None
) -> NDArray[Any]:
    """A median is taken for each colour."""
    if fill is None:
        count = np.count_nonzero(undefined.any(axis=2) if image.ndim == 3 else undefined)
        raise InputError(
            f"it has {counted(int(count), 'undefined pixel')} (NaN, infinite or BLANK); "
            "replace them with --fill median, or with a value, as in --fill 0"
        )
    result = image.astype(np.float64)
    for plane in plane_slices(image.shape, cfa):
        value = fill
        if fill == "median":
            others = image[plane][~undefined[plane]]
            if not others.size and undefined[plane].size:
                raise InputError("all its pixels are undefined; give a value, as in --fill 0")
            value = np.quantile(others, 0.5, method="lower") if others.size else 0
        result[plane][undefined[plane]] = value
    if image.dtype.kind == "f":
        return result.astype(image.dtype)
    return result.astype(np.int64) if (result == np.rint(result)).all() else result


def turned(shot: Shot, orientation: object, choices: Choices) -> Shot:
    """The picture upright. It keeps how it was turned, since a dark must be turned alike."""
    if choices.orientation == "stored" or orientation not in range(2, 9):
        return shot
    assert isinstance(shot.image, np.ndarray) and isinstance(orientation, int | float)
    image = upright(shot.image, int(orientation))
    return keeping(replace(shot, image=image), {"orientation": int(orientation)})


def read_exactly(file: IO[bytes], shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """The array at the file's position. A short file is refused before allocating."""
    check_holds(file, math.prod(shape) * dtype.itemsize)
    return np.fromfile(file, dtype, math.prod(shape)).reshape(shape)


def check_holds(file: IO[bytes], size: int) -> None:
    if file.tell() + size > os.fstat(file.fileno()).st_size:
        raise InputError(CUT_SHORT)


def encodable(image: NDArray[Any]) -> NDArray[Any]:
    """The same values in a type that the quantizer takes."""
    kind, size = image.dtype.kind, image.dtype.itemsize
    if kind not in "buif":
        raise InputError(f"its samples are {image.dtype}, not real numbers; convert them first")
    if kind == "b":
        return image.astype(np.uint8) * np.uint8(255)
    if kind == "f":
        return image.astype(np.float32 if size <= 4 else np.float64, copy=False)
    if size <= 2:
        return image.astype(np.int16 if kind == "i" else f"u{size}", copy=False)
    lo, hi = int(image.min()), int(image.max())
    if lo >= 0 and hi <= 65535:
        return image.astype(np.uint16)
    return image.astype(np.int16 if lo >= -32768 and hi <= 32767 else np.float64)


def shift_cfa(cfa: str, down: int, right: int) -> str:
    """The mosaic as seen from a pixel this far from its corner."""
    return "".join(cfa[(y + down) % 2 * 2 + (x + right) % 2] for y in (0, 1) for x in (0, 1))


def positive(value: object) -> float | None:
    """A header's value if it is a finite number above zero."""
    return float(value) if isinstance(value, int | float) and 0 < value < math.inf else None


def unix_ns(moment: datetime) -> int | None:
    """A moment with no zone is local time. None if 64 bits cannot hold it."""
    if not 1700 < moment.year < 2260:
        return None
    since_epoch = moment.astimezone(UTC) - datetime(1970, 1, 1, tzinfo=UTC)
    return since_epoch // timedelta(microseconds=1) * 1000
