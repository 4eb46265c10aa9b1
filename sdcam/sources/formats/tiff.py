"""TIFF, through tifffile: every full-size page of one channel is a frame."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.metadata import Metadata
from sdcam.codec.pixels import check_shape
from sdcam.common.dng_tags import Tag
from sdcam.common.kept import as_stored
from sdcam.common.libraries import file_name, quiet
from sdcam.errors import InputError
from sdcam.sources.base import Shot
from sdcam.sources.formats import dng
from sdcam.sources.formats.exif import Tags, unlogged
from sdcam.sources.formats.microscope_times import OmeTimes, Times, imagej_times
from sdcam.sources.formats.samples import (
    CUT_SHORT,
    Choices,
    Loss,
    Reading,
    encodable,
    keeping,
    read_exactly,
    turned,
)
from sdcam.sources.formats.tiff_tags import TagKeeper

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _YCBCR = 0, 1, 2, 3, 6
_JPEG = 7
_PREVIEW_OR_MASK = 0b101
_ALPHA = (1, 2)
_STACK_KINDS = {"ome", "micromanager", "shaped", "lsm", "fluoview", "scanimage"}
_MOST_CHANNELS, _MOST_PLANES = 65536, 10_000_000
# Each page keeps the first's description, so that any part of a recording has it.
_LONGEST_REPEATED = 65536
# Writers leave some bytes unused.
_SLACK, _SLACK_A_PAGE = 1024, 256
_OME_SIZED = re.compile(r"<(?:\w+:)?(?:Pixels|TiffData)\b[^<>]*")
_OME_SIZE = re.compile(r"""\b(Size[XYZCT]|PlaneCount)\s*=\s*["']\s*(\d+)""")
_OME_CHANNEL_NAME = re.compile(r'<Channel\b[^<>]*?\bName="([^"<>]+)"')


def read(path: Path, choices: Choices) -> Reading:
    import tifffile

    with unlogged(), tifffile.TiffFile(path) as file:
        pages: Any = file.pages
        if not pages:
            raise InputError(CUT_SHORT)
        keeper = TagKeeper(file)
        if dng.is_dng(pages[0]):
            yield from dng.read_raw_image(path, pages[0], keeper)
        else:
            yield from _read_pages(path, file, choices, keeper)
        yield from map(Loss, keeper.lost)


def _read_pages(path: Path, file: Any, choices: Choices, keeper: TagKeeper) -> Reading:
    _check_last_link(file)
    stack = _stack(path, file)
    count, channel = len(stack.channels), None
    if choices.channel == "all":
        choices = replace(choices, channel=None)
    elif count > 1 and (choices.channel or stack.slices * stack.moments > 1):
        channel = _chosen(stack.channels, choices.channel, ", or all with --channel all")
        choices = replace(choices, channel=None)
        yield Loss("the other channels")
    elif count > 1:
        # tifffile calls any array's first axis channels, so these are often frames.
        yield f"its {count} channels are read as frames; to read only one, give --channel"
    sizes = {"positions": stack.positions, "slices": stack.slices, "moments": stack.moments}
    varied = [f"{size} {name}" for name, size in sizes.items() if size > 1]
    if len(varied) > 1:
        yield f"its {' and '.join(varied)} are read as one run of frames"
    shared: dict[str, Any] = {"kind": "TIFF"} | ({} if channel is None else {"channel": channel})
    description = file.pages.first.description
    later = {"description": description} if 0 < len(description) <= _LONGEST_REPEATED else {}
    explained = _SLACK
    for index, page in enumerate(file.pages):
        explained += sum(page.databytecounts) + _SLACK_A_PAGE
        if page.subfiletype & _PREVIEW_OR_MASK:
            yield Loss("its previews or masks")
        elif channel in (None, stack.channel(index)):
            shot = _shot(path, index, page, choices)
            if page.samplesperpixel > np.atleast_3d(np.asarray(shot.image)).shape[2]:
                yield Loss("transparency or the other channels")
            original = shared | keeper.keep(page.offset, page.offset) | (later if index else {})
            yield keeping(_timed(shot, stack.times(index)), original)
    if len(file.pages) == 1 and file.is_imagej:
        for index, shot in enumerate(_unlisted_frames(path, file), 1):
            explained += page.nbytes
            if channel in (None, stack.channel(index)):
                yield keeping(_timed(shot, stack.times(index)), shared | later)
    if channel is None and file.filehandle.size > explained + keeper.bytes_read:
        yield Loss("data that lies outside its tags and pages")


def _timed(shot: Shot, times: Times) -> Shot:
    return replace(shot, metadata=replace(shot.metadata, **times))


@dataclass(frozen=True)
class _Stack:
    """How a microscope's program has arranged the pages."""

    channels: Sequence[str] = ()
    """Their names, which may be empty."""
    channel: Callable[[int], int | None] = lambda page: None
    slices: int = 1
    moments: int = 1
    positions: int = 1
    times: Callable[[int], Times] = lambda page: {}


def _stack(path: Path, file: Any) -> _Stack:
    if file.is_imagej and not (file.is_ome or file.is_micromanager):
        stated = file.imagej_metadata
        count, slices, moments = (stated.get(key, 1) for key in ("channels", "slices", "frames"))
        if count == file.pages.first.samplesperpixel:
            count = 1
        names = [""] * min(count, _MOST_CHANNELS)
        return _Stack(
            names, lambda page: page % count, slices, moments, 1, partial(imagej_times, stated)
        )
    if not file.flags & _STACK_KINDS:
        return _Stack()
    _check_ome_sizes(file.ome_metadata or "", file.pages.first)
    # Finding the series strips a file's pages of their tags, so it is done on a second opening.
    with type(file)(path, _multifile=False) as again:
        found: dict[int, int] = {}
        count = slices = moments = 1
        ome, times = OmeTimes(file.ome_metadata or ""), dict[int, Times]()
        for number, series in enumerate(again.series):
            if series.kind == "ome":
                listed = zip(series.pages, ome.of_series(number, len(series.pages)), strict=True)
                times |= {page.index: each for page, each in listed if page is not None}
            sizes = dict(zip(series.axes, series.shape, strict=True))
            slices = sizes.get("Z", 1)
            moments = math.prod(size for axis, size in sizes.items() if axis not in "ZCYXS")
            run, within = divmod(
                math.prod(series.shape[series.axes.find("C") + 1 :]), series.keyframe.size
            )
            if "C" in sizes and not within:
                count = max(count, sizes["C"])
                for place, page in enumerate(series.pages):
                    if page is not None:
                        found[page.index] = place // run % sizes["C"]
        positions = len(again.series) if file.is_ome else 1
    names = _OME_CHANNEL_NAME.findall(file.ome_metadata or "")[:count]
    names = names if len(names) == count else [""] * count
    return _Stack(names, found.get, slices, moments, positions, lambda page: times.get(page, {}))


def _check_ome_sizes(xml: str, page: Any) -> None:
    """tifffile makes lists as long as the XML says."""
    planes = 0
    for element in _OME_SIZED.findall(xml):
        sizes = {name: int(size) for name, size in _OME_SIZE.findall(element)}
        area = sizes.pop("SizeX", 1) * sizes.pop("SizeY", 1)
        planes += math.prod(sizes.values()) * max(1, area // max(1, page.size))
    if planes > _MOST_PLANES:
        raise InputError(f"it claims {planes:,} planes; copy or export it again")


def _chosen(names: Sequence[str], choice: str | None, other_way: str = "") -> int:
    for number, name in enumerate(names):
        if choice and choice.casefold() in (str(number), name.casefold()):
            return number
    named = f" ({', '.join(names)})" if all(names) else ""
    raise InputError(
        f"it has {len(names)} channels{named}; pick one, from --channel 0 to "
        f"--channel {len(names) - 1}{other_way}"
    )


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
            yield _described(read_exactly(data, page.shape, dtype), page, Metadata())


def _shot(path: Path, index: int, page: Any, choices: Choices) -> Shot:
    colour, channel = _is_colour(page), choices.channel
    check_shape((page.imagelength, page.imagewidth, 3) if colour else page.shaped[2:4])
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    if max(ends, default=0) > page.parent.filehandle.size:
        raise InputError(CUT_SHORT)
    greys = page.samplesperpixel - sum(kind in _ALPHA for kind in page.extrasamples)
    sample = 0
    if not colour and (greys > 1 or channel not in (None, "0")):
        check_shape((page.imagelength, page.imagewidth * greys))
        sample = _chosen([""] * greys, channel)
    image = _samples(path, index, page, slice(3) if colour else sample)
    shot = _described(image, page, Tags(page).shot())
    return turned(shot, page.tags.valueof(Tag.ORIENTATION, 1), choices)


def _described(image: NDArray[Any], page: Any, exif: Metadata) -> Shot:
    ready_to_show = image.dtype.kind == "u" and image.dtype.itemsize <= 2
    narrow = ready_to_show and 1 < page.bitspersample < 16 and page.photometric != _PALETTE
    white = 2.0**page.bitspersample - 1 if narrow else None
    metadata = replace(exif, linear=False if ready_to_show else None, white_level=white)
    return keeping(Shot(encodable(image), metadata=metadata), {"sample_type": image.dtype.name})


def _is_colour(page: Any) -> bool:
    if page.photometric in (_RGB, _PALETTE):
        return page.samplesperpixel <= 4 or _refuse_channels(page)
    if page.photometric in (_WHITE_IS_ZERO, _BLACK_IS_ZERO):
        return False
    return (page.photometric == _YCBCR and page.compression == _JPEG) or _refuse_channels(page)


def _refuse_channels(page: Any) -> bool:
    kind = getattr(page.photometric, "name", "unknown")
    raise InputError(f"it has {page.samplesperpixel} channels of {kind}; convert it to grey or RGB")


def _samples(path: Path, index: int, page: Any, wanted: int | slice) -> NDArray[Any]:
    if page.imagedepth != 1:
        raise InputError("it is a tiled volume; save it with one page for each frame")
    try:
        image = page.asarray()
    except (ValueError, ImportError, NotImplementedError) as error:
        if "imagecodecs" not in str(error):
            raise
        upright = _samples_by_opencv(path, index, page, isinstance(wanted, slice))
        return as_stored(upright, page.tags.valueof(Tag.ORIENTATION, 1))
    planes, _, height, width, interleaved = page.shaped
    image = np.moveaxis(image.reshape(planes, height, width, interleaved), 0, 2)
    image = image.reshape(height, width, -1)
    if page.photometric == _PALETTE:
        image = _through_palette(image[..., 0], page.colormap)
    else:
        image = image[..., wanted]
    if image.dtype == bool:
        image = encodable(image ^ (page.photometric == _WHITE_IS_ZERO))
    elif page.photometric == _WHITE_IS_ZERO and image.dtype.kind == "u":
        image = image ^ image.dtype.type((1 << page.bitspersample) - 1)
    return np.asarray(image)


def _samples_by_opencv(path: Path, index: int, page: Any, colour: bool) -> NDArray[Any]:
    """OpenCV has LZW and JPEG, for which tifffile needs a large optional package."""
    import cv2

    deep_planes = page.shaped[0] > 1 and page.bitspersample > 8
    deep_inverse = page.photometric == _WHITE_IS_ZERO and page.bitspersample > 8
    channels = not colour and any(kind not in _ALPHA for kind in page.extrasamples)
    if page.bitspersample in (1, 8, 16, 32, 64) and not (deep_planes or deep_inverse or channels):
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
