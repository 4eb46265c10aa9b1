"""DNG: the mosaic with its levels, colour data and exposure, for raw converters."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from sdcam.common.colour import dng_matrix, srgb_to_linear
from sdcam.common.dng_tags import CFA_PHOTOMETRIC, D65, LINEAR_RAW_PHOTOMETRIC, Tag
from sdcam.export.counts import LARGEST_WORD, WordScale
from sdcam.export.developer import develop, grey_world
from sdcam.export.picture import NORMAL, Look, Picture, header_text
from sdcam.export.tags import Entry, description, fractions, text, whole, write_tagged


def write_dng(path: Path, picture: Picture, look: Look) -> None:
    if picture.metadata.linear is False and picture.cfa is None:
        picture, look = _without_gamma(picture), NORMAL
    scale = WordScale.fit(picture, look.scale)
    entries = [*_identity(picture), *_levels(picture, scale), *_colour(picture)]
    write_tagged(path, scale.words(picture.image), picture, srgb=False, entries=entries)


def _without_gamma(picture: Picture) -> Picture:
    light = srgb_to_linear(develop(picture, dtype=np.uint16) / np.float32(LARGEST_WORD))
    metadata = replace(picture.metadata, white_level=None, black_levels=None, colour_gains=(1, 1))
    return Picture(light * LARGEST_WORD, metadata=metadata, dtype="uint16", method=picture.method)


def _identity(picture: Picture) -> Iterator[Entry]:
    camera = header_text(picture.metadata.camera, 60).strip() or "unknown camera"
    yield whole(Tag.SUBFILE_TYPE, "I", 0)
    yield whole(Tag.DNG_VERSION, "B", 1, 4, 0, 0)
    yield whole(Tag.DNG_BACKWARD_VERSION, "B", 1, 1, 0, 0)
    yield whole(Tag.ORIENTATION, "H", 1)
    yield whole(Tag.PHOTOMETRIC, "H", CFA_PHOTOMETRIC if picture.cfa else LINEAR_RAW_PHOTOMETRIC)
    yield text(Tag.MAKE, "sdcam")
    yield text(Tag.MODEL, camera)
    yield text(Tag.UNIQUE_CAMERA_MODEL, f"sdcam {camera}")


def _levels(picture: Picture, scale: WordScale) -> Iterator[Entry]:
    blacks = [scale.level(black) for black in picture.metadata.black_levels or (0, 0, 0, 0)]
    channels = 3 if picture.image.ndim == 3 else 1
    yield from description(picture, scale.describe())
    if picture.cfa:
        yield whole(Tag.CFA_REPEAT, "H", 2, 2)
        yield whole(Tag.CFA_PATTERN, "B", *["RGB".index(colour) for colour in picture.cfa])
        yield whole(Tag.BLACK_LEVEL_REPEAT, "H", 2, 2)
    yield fractions(Tag.BLACK_LEVEL, blacks if picture.cfa else blacks[:channels])
    yield whole(Tag.WHITE_LEVEL, "I", *[scale.white_word] * channels)


def _colour(picture: Picture) -> Iterator[Entry]:
    if picture.cfa is None and picture.image.ndim == 2:
        return
    gains = picture.metadata.colour_gains
    # Without a neutral, a raw converter shows the sensor's own green.
    if not (gains and all(0 < gain < math.inf for gain in gains)):
        gains = grey_world(picture.image, picture.cfa, picture.metadata.black_levels or (0,) * 4)
    yield fractions(Tag.AS_SHOT_NEUTRAL, (1 / gains[0], 1, 1 / gains[1]))
    matrix = dng_matrix(picture.metadata.colour_matrix, gains)
    yield fractions(Tag.COLOUR_MATRIX_1, matrix.ravel(), signed=True)
    yield whole(Tag.ILLUMINANT_1, "H", D65)
