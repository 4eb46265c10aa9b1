"""TIFF, through tifffile: every full-size page is a frame."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.metadata import Metadata
from sdcam.codec.pixels import check_shape
from sdcam.common.dng_tags import Tag
from sdcam.common.libraries import file_name, quiet
from sdcam.errors import InputError
from sdcam.sources.base import Shot
from sdcam.sources.formats import dng
from sdcam.sources.formats.samples import CUT_SHORT, encodable, read_exactly

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _YCBCR = 0, 1, 2, 3, 6
_JPEG = 7
_PREVIEW_OR_MASK = 0b101


def read(path: Path) -> Iterator[Shot]:
    import tifffile

    with _unlogged(), tifffile.TiffFile(path) as file:
        pages: Any = file.pages
        if not pages:
            raise InputError(CUT_SHORT)
        if dng.is_dng(pages[0]):
            yield dng.read_raw_image(path, pages[0])
            return
        _check_last_link(file)
        for index, page in enumerate(pages):
            if not page.subfiletype & _PREVIEW_OR_MASK:
                yield _shot(path, index, page)
        if len(pages) == 1 and file.is_imagej:
            yield from _unlisted_frames(path, file)


@contextmanager
def _unlogged() -> Iterator[None]:
    """Hides tifffile's remarks on a faulty file; faults that matter become errors here."""
    loggers = [logging.getLogger(name) for name in ("tifffile", "tifffile.tifffile")]
    nothing = logging.Filter("no logger has this name")
    for logger in loggers:
        logger.addFilter(nothing)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(nothing)


def _check_last_link(file: Any) -> None:
    """tifffile takes a link to a missing page for the end of the file."""
    file.filehandle.seek(file.pages.next_page_offset)
    if file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
        raise InputError(CUT_SHORT)


def _unlisted_frames(path: Path, file: Any) -> Iterator[Shot]:
    """ImageJ lists only the first frame of a large stack; the rest follow it directly."""
    page, dtype = file.pages[0], file.pages[0].dtype.newbyteorder(file.byteorder)
    with path.open("rb") as data:
        data.seek(page.dataoffsets[0] + page.nbytes)
        for _ in range(1, file.imagej_metadata.get("images", 1)):
            yield _described(read_exactly(data, page.shape, dtype), page)


def _shot(path: Path, index: int, page: Any) -> Shot:
    colour = _is_colour(page)
    check_shape((page.imagelength, page.imagewidth, 3) if colour else page.shaped[2:4])
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    if max(ends, default=0) > page.parent.filehandle.size:
        raise InputError(CUT_SHORT)
    return _described(_samples(path, index, page, colour), page)


def _described(image: NDArray[Any], page: Any) -> Shot:
    ready_to_show = image.dtype.kind == "u" and image.dtype.itemsize <= 2
    narrow = ready_to_show and 1 < page.bitspersample < 16 and page.photometric != _PALETTE
    white = 2.0**page.bitspersample - 1 if narrow else None
    return Shot(
        encodable(image),
        metadata=Metadata(linear=False if ready_to_show else None, white_level=white),
    )


def _is_colour(page: Any) -> bool:
    if page.photometric in (_RGB, _PALETTE):
        return page.samplesperpixel <= 4 or _refuse_channels(page)
    if page.photometric in (_WHITE_IS_ZERO, _BLACK_IS_ZERO):
        return page.samplesperpixel > 2 and _refuse_channels(page)
    return (page.photometric == _YCBCR and page.compression == _JPEG) or _refuse_channels(page)


def _refuse_channels(page: Any) -> bool:
    kind = getattr(page.photometric, "name", "unknown")
    raise InputError(f"it has {page.samplesperpixel} channels of {kind}; convert it to grey or RGB")


def _samples(path: Path, index: int, page: Any, colour: bool) -> NDArray[Any]:
    if page.imagedepth != 1:
        raise InputError("it is a tiled volume; save it with one page for each frame")
    try:
        image = page.asarray()
    except (ValueError, ImportError, NotImplementedError) as error:
        if "imagecodecs" not in str(error):
            raise
        return _samples_by_opencv(path, index, page, colour)
    planes, _, height, width, interleaved = page.shaped
    image = np.moveaxis(image.reshape(planes, height, width, interleaved), 0, 2)
    image = image.reshape(height, width, -1)
    if page.photometric == _PALETTE:
        image = _through_palette(image[..., 0], page.colormap)
    else:
        image = image[..., :3] if colour else image[..., 0]
    if image.dtype == bool:
        image = encodable(image ^ (page.photometric == _WHITE_IS_ZERO))
    elif page.photometric == _WHITE_IS_ZERO and image.dtype.kind == "u":
        image = image ^ image.dtype.type((1 << page.bitspersample) - 1)
    return _upright(image, page.tags.valueof(Tag.ORIENTATION, 1))


def _samples_by_opencv(path: Path, index: int, page: Any, colour: bool) -> NDArray[Any]:
    """OpenCV has LZW and JPEG, for which tifffile needs a large optional package."""
    import cv2

    deep_planes = page.shaped[0] > 1 and page.bitspersample > 8
    deep_inverse = page.photometric == _WHITE_IS_ZERO and page.bitspersample > 8
    if page.bitspersample in (1, 8, 16, 32, 64) and not deep_planes and not deep_inverse:
        flags = cv2.IMREAD_ANYDEPTH | (cv2.IMREAD_COLOR if colour else cv2.IMREAD_GRAYSCALE)
        with quiet():
            found, images = cv2.imreadmulti(file_name(path), index, 1, flags=flags)
        if found:
            return images[0][..., ::-1] if colour else images[0]
    raise InputError(
        "this kind of TIFF needs another package; install it with: pip install imagecodecs"
    )


def _through_palette(indices: NDArray[Any], palette: NDArray[np.uint16]) -> NDArray[Any]:
    # Palettes have 16 bits, but most hold 8-bit colours times 256 or 257.
    high, low = np.divmod(palette, 256)
    colours = high.astype(np.uint8) if ((low == 0) | (low == high)).all() else palette
    return np.take(colours.T, indices, axis=0)


def _upright(image: NDArray[Any], orientation: int) -> NDArray[Any]:
    if orientation in (5, 6, 7, 8):
        image = image.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        image = image[:, ::-1]
    return image[::-1] if orientation in (3, 4, 7, 8) else image
