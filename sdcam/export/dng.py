"""DNG: the mosaic with its levels, colour data and exposure, for raw converters."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from sdcam.common.colour import dng_matrix, srgb_to_linear
from sdcam.common.dng_tags import CFA_PHOTOMETRIC, D65, LINEAR_RAW_PHOTOMETRIC, Tag
from sdcam.export.counts import LARGEST_WORD, WordScale
from sdcam.export.developer import develop
from sdcam.export.picture import Look, Picture, header_text

Entry = tuple[int, str, int, Any]
"""A tag's code, type, count and value, as tifffile takes them."""

_LARGEST_TERM = 2**31 - 1


def write_dng(path: Path, picture: Picture, _look: Look) -> None:
    import tifffile

    if picture.metadata.linear is False and picture.cfa is None:
        picture = _without_gamma(picture)
    scale = WordScale.fit(picture)
    entries = [*_identity(picture), *_levels(picture, scale), *_colour(picture), *_shot(picture)]
    tifffile.imwrite(
        path,
        scale.words(picture.image),
        photometric="rgb" if picture.image.ndim == 3 else "minisblack",
        description=scale.describe(),
        software="sdcam",
        metadata=None,
        extratags=[(int(code), kind, count, value, True) for code, kind, count, value in entries],
    )
    # Set afterwards, since tifffile will not write a mono LinearRaw image.
    with path.open("r+b") as data, tifffile.TiffFile(data) as file:
        page: Any = file.pages[0]
        photometric = CFA_PHOTOMETRIC if picture.cfa else LINEAR_RAW_PHOTOMETRIC
        page.tags["PhotometricInterpretation"].overwrite(photometric)


def _without_gamma(picture: Picture) -> Picture:
    light = srgb_to_linear(develop(picture, dtype=np.uint16) / np.float32(LARGEST_WORD))
    metadata = replace(picture.metadata, white_level=None, black_levels=None, colour_gains=(1, 1))
    return Picture(light * LARGEST_WORD, metadata=metadata, dtype="uint16")


def _fractions(code: Tag, values: Iterable[float], *, signed: bool = False) -> Entry:
    terms: list[int] = []
    for value in values:
        finite = float(value) if math.isfinite(value) else 0.0
        bounded = min(max(finite, -_LARGEST_TERM if signed else 0), _LARGEST_TERM)
        finest = min(10**9, _LARGEST_TERM // max(1, math.ceil(abs(bounded))))
        terms += Fraction(bounded).limit_denominator(finest).as_integer_ratio()
    return code, "2i" if signed else "2I", len(terms) // 2, terms


def _identity(picture: Picture) -> Iterator[Entry]:
    camera = header_text(picture.metadata.camera, 60).strip() or "unknown camera"
    yield Tag.SUBFILE_TYPE, "I", 1, 0
    yield Tag.DNG_VERSION, "B", 4, (1, 4, 0, 0)
    yield Tag.DNG_BACKWARD_VERSION, "B", 4, (1, 1, 0, 0)
    yield Tag.ORIENTATION, "H", 1, 1
    yield Tag.MAKE, "s", 0, "sdcam"
    yield Tag.MODEL, "s", 0, camera
    yield Tag.UNIQUE_CAMERA_MODEL, "s", 0, f"sdcam {camera}"


def _levels(picture: Picture, scale: WordScale) -> Iterator[Entry]:
    blacks = [scale.level(black) for black in picture.metadata.black_levels or (0, 0, 0, 0)]
    channels = 3 if picture.image.ndim == 3 else 1
    if picture.cfa:
        yield Tag.CFA_REPEAT, "H", 2, (2, 2)
        yield Tag.CFA_PATTERN, "B", 4, ["RGB".index(colour) for colour in picture.cfa]
        yield Tag.BLACK_LEVEL_REPEAT, "H", 2, (2, 2)
    yield _fractions(Tag.BLACK_LEVEL, blacks if picture.cfa else blacks[:channels])
    yield Tag.WHITE_LEVEL, "I", channels, [scale.white_word] * channels


def _colour(picture: Picture) -> Iterator[Entry]:
    if picture.cfa is None and picture.image.ndim == 2:
        return
    gains = picture.metadata.colour_gains
    if gains and min(gains) > 0:
        yield _fractions(Tag.AS_SHOT_NEUTRAL, (1 / gains[0], 1, 1 / gains[1]))
    else:
        gains = (1.0, 1.0)
    matrix = dng_matrix(picture.metadata.colour_matrix, gains)
    yield _fractions(Tag.COLOUR_MATRIX_1, matrix.ravel(), signed=True)
    yield Tag.ILLUMINANT_1, "H", 1, D65


def _shot(picture: Picture) -> Iterator[Entry]:
    metadata = picture.metadata
    if metadata.exposure_s:
        yield _fractions(Tag.EXPOSURE_TIME, [metadata.exposure_s])
    if metadata.gain and metadata.gain > 0:
        yield Tag.ISO, "H", 1, round(min(100 * metadata.gain, LARGEST_WORD))
    if taken := picture.taken:
        yield Tag.DATE_TIME_ORIGINAL, "s", 0, f"{taken:%Y:%m:%d %H:%M:%S}"
        yield Tag.SUBSECOND_ORIGINAL, "s", 0, f"{taken:%f}"
        yield Tag.OFFSET_TIME_ORIGINAL, "s", 0, "+00:00"
