"""Cuts a rectangle out of each frame, without a copy wherever the layout allows."""

import functools
import logging
from collections.abc import Iterator
from dataclasses import replace

from sdcam.codec.raw import RawBuffer, RawFormat, row_stride, unpack
from sdcam.common import values
from sdcam.common.region import Region
from sdcam.errors import InputError
from sdcam.sources.base import Lost, Pause, Shot, Source, Wrapper

log = logging.getLogger(__name__)


def placed(region: Region, size: tuple[int, int], *, mosaic: bool) -> Region:
    """On a mosaic it starts at an even place, so that the colours keep their order."""
    if region.x + region.width > size[0] or region.y + region.height > size[1]:
        raise InputError(
            f"the region {region} reaches beyond the frame of {size[0]}x{size[1]}; "
            "--roi is the first column and row, then the width and height"
        )
    if not mosaic or region.x % 2 == region.y % 2 == 0:
        return region
    moved = region._replace(x=region.x & ~1, y=region.y & ~1)
    log.warning(f"the region is {moved}, as a mosaic's must start at an even column and row")
    return moved


def read_region(value: object) -> Region:
    region = Region(*values.several(values.whole(0), "X,Y,W,H")(value))
    if min(region.width, region.height) < 2:
        raise InputError("expected a width and a height of 2 or more; write it as X,Y,W,H")
    return region


class CroppedSource(Wrapper):
    """For files and the simulator. The camera crops its own frames, as it meters the region."""

    def __init__(self, source: Source, region: Region) -> None:
        super().__init__(source)
        self._placed = functools.cache(functools.partial(placed, region))

    def __iter__(self) -> Iterator[Shot | Lost | Pause]:
        for item in self._source:
            yield self._cropped(item) if isinstance(item, Shot) else item

    def _cropped(self, shot: Shot) -> Shot:
        image = shot.image
        if isinstance(image, RawBuffer):
            mosaic = RawFormat.parse(image.format).cfa is not None
            region = self._placed(tuple(image.size), mosaic=mosaic)
            image = raw_region(image, region)
        else:
            region = self._placed(image.shape[1::-1], mosaic=shot.cfa is not None)
            image = image[region.y :, region.x :][: region.height, : region.width]
        left, top = shot.metadata.origin or (0, 0)
        metadata = replace(shot.metadata, origin=(left + region.x, top + region.y))
        return replace(shot, image=image, metadata=metadata)


def raw_region(raw: RawBuffer, region: Region) -> RawBuffer:
    """The region must have been placed on a frame like this."""
    layout = RawFormat.parse(raw.format)
    # Packed samples share bytes, so a row can be entered only between two groups.
    spare = region.x % (8 // (layout.depth - 8)) if layout.packed else 0
    start = region.y * row_stride(raw) + layout.row_bytes(region.x - spare)
    view = replace(
        raw,
        data=memoryview(raw.data).cast("B")[start:],
        size=(region.width + spare, region.height),
        stride=row_stride(raw),
    )
    if not spare:
        return view
    words = unpack(view)
    return RawBuffer(
        words.reshape(-1)[spare:],
        (region.width, region.height),
        raw.format.upper().removesuffix("_CSI2P"),
        words.strides[0],
    )
