"""DNG: the sensor's samples as they were stored, with their levels, colour data and exposure."""

import math
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.metadata import Metadata
from sdcam.codec.options import CFAS
from sdcam.codec.packings import unpack_bit_stream
from sdcam.codec.pixels import check_shape
from sdcam.common.colour import colour_matrix_from_dng
from sdcam.common.dng_tags import CFA_PHOTOMETRIC, D65, LINEAR_RAW_PHOTOMETRIC, Tag
from sdcam.errors import InputError
from sdcam.sources.base import Shot
from sdcam.sources.formats.exif import Tags
from sdcam.sources.formats.lossless_jpeg import decode_lossless_jpeg
from sdcam.sources.formats.samples import CUT_SHORT, Loss, Reading, keeping, positive, read_exactly
from sdcam.sources.formats.tiff_tags import TagKeeper

_UNCOMPRESSED, _LOSSLESS_JPEG = 1, 7


def is_dng(first_page: Any) -> bool:
    return Tag.DNG_VERSION in first_page.tags


def read_raw_image(path: Path, first_page: Any, keeper: TagKeeper) -> Reading:
    page = _raw_page(first_page)
    tags = Tags(page, first_page)
    cfa = _cfa(tags) if page.photometric == CFA_PHOTOMETRIC else None
    with path.open("rb") as file:
        image = _samples(file, page)
    if table := tags.numbers(Tag.LINEARIZATION_TABLE):
        image = np.take(np.array(table, np.uint16), image, mode="clip")
    if area := tags.numbers(Tag.ACTIVE_AREA):
        top, left, bottom, right = map(int, area)
        whole, image = image, image[top:bottom, left:right]
        if image.size < whole.size:
            yield Loss("the masked pixels around the active area")
    if len(first_page.parent.pages) > 1:
        yield Loss("the pages after the first")
    shot = Shot(image, cfa, _metadata(tags, page.bitspersample, bool(cfa) or image.ndim == 3))
    yield keeping(shot, {"kind": "DNG", **keeper.keep(first_page.offset, page.offset)})


def _raw_page(first_page: Any) -> Any:
    for page in (first_page, *(first_page.pages or ())):
        if page.photometric in (CFA_PHOTOMETRIC, LINEAR_RAW_PHOTOMETRIC) and not page.subfiletype:
            return page
    raise InputError("this DNG has no raw image, or is cut short; copy or export it again")


def _cfa(tags: Tags) -> str:
    cfa = "".join("RGB?"[min(int(colour), 3)] for colour in tags.numbers(Tag.CFA_PATTERN))
    if cfa not in CFAS:
        raise InputError("its mosaic is not a 2×2 Bayer pattern; develop it to TIFF first")
    return cfa


def _samples(file: IO[bytes], page: Any) -> NDArray[Any]:
    height, width, channels = page.imagelength, page.imagewidth, page.samplesperpixel
    shape = (height, width) if channels == 1 else (height, width, channels)
    check_shape(shape)
    usual = page.bitspersample <= 16 and page.sampleformat == 1 and page.shaped[0] == 1
    if not usual or page.compression not in (_UNCOMPRESSED, _LOSSLESS_JPEG):
        raise InputError(
            "only integer DNGs, uncompressed or in lossless JPEG, can be read; "
            "convert it to one of those"
        )
    tile_width = page.tilewidth or width
    tile_height = page.tilelength or min(page.rowsperstrip or height, height)
    check_shape((tile_height, tile_width))
    across, down = -(-width // tile_width), -(-height // tile_height)
    if len(page.dataoffsets) < across * down:
        raise InputError(CUT_SHORT)

    bands = []
    for band in range(down):
        rows = tile_height if page.tilewidth else min(tile_height, height - band * tile_height)
        indices = range(band * across, (band + 1) * across)
        bands.append(
            np.hstack([_tile(file, page, i, rows, tile_width * channels) for i in indices])
        )
    return np.vstack(bands)[:height, : width * channels].reshape(shape)


def _tile(file: IO[bytes], page: Any, index: int, rows: int, columns: int) -> NDArray[Any]:
    """An uncompressed tile's length comes from its geometry, as some writers misstate it."""
    bits, byte = page.bitspersample, np.dtype(np.uint8)
    file.seek(page.dataoffsets[index])
    if page.compression == _LOSSLESS_JPEG:
        data = read_exactly(file, (page.databytecounts[index],), byte).tobytes()
        # The JPEG may have any shape with the tile's count of samples.
        by_pidng = "PiDNG" in page.parent.pages.first.software
        return decode_lossless_jpeg(data, rows * columns, by_pidng=by_pidng).reshape(rows, columns)
    if bits == 16:
        words = read_exactly(file, (rows, columns), np.dtype(f"{page.parent.byteorder}u2"))
        return words.astype(np.uint16, copy=False)
    packed = read_exactly(file, (rows, -(-columns * bits // 8)), byte)
    return packed if bits == 8 else unpack_bit_stream(packed, columns, bits)


def _metadata(tags: Tags, bits: int, colour: bool) -> Metadata:
    # picamera2 keeps the sensor's clock here.
    unique_id = tags.text(Tag.RAW_DATA_UNIQUE_ID)
    has_clock = "PiDNG" in tags.text(Tag.SOFTWARE) and unique_id.isdecimal() and len(unique_id) < 19
    return replace(
        tags.shot(),
        sensor_timestamp_ns=int(unique_id) if has_clock else None,
        black_levels=_black_levels(tags),
        white_level=next(filter(positive, tags.numbers(Tag.WHITE_LEVEL)), 2.0**bits - 1),
        colour_gains=_colour_gains(tags) if colour else None,
        colour_matrix=_colour_matrix(tags) if colour else None,
        linear=True,
        camera=tags.text(Tag.MODEL) or tags.text(Tag.UNIQUE_CAMERA_MODEL),
    )


def _black_levels(tags: Tags) -> tuple[float, float, float, float] | None:
    levels = tags.numbers(Tag.BLACK_LEVEL) or [0.0]
    if not all(map(math.isfinite, levels)):
        return None
    if len(levels) != 4 or tags.numbers(Tag.BLACK_LEVEL_REPEAT) != [2, 2]:
        levels = [sum(levels) / len(levels)] * 4
    return levels[0], levels[1], levels[2], levels[3]


def _colour_gains(tags: Tags) -> tuple[float, float] | None:
    neutral = tags.numbers(Tag.AS_SHOT_NEUTRAL)
    if len(neutral) != 3 or not all(map(positive, neutral)):
        return None
    return neutral[1] / neutral[0], neutral[1] / neutral[2]


def _colour_matrix(tags: Tags) -> tuple[float, ...] | None:
    daylight_second = tags.numbers(Tag.ILLUMINANT_1) != [D65]
    second = tags.numbers(Tag.COLOUR_MATRIX_2) if daylight_second else []
    matrix = second or tags.numbers(Tag.COLOUR_MATRIX_1)
    usable = len(matrix) == 9 and all(map(math.isfinite, matrix))
    return colour_matrix_from_dng(matrix) if usable else None
