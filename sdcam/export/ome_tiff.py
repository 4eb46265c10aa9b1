"""OME-TIFF: a whole sequence as 32-bit floats, with its times, for Fiji and napari."""

import math
import re
from contextlib import suppress
from typing import Any

import numpy as np

from sdcam.codec.metadata import Metadata
from sdcam.common.dng_tags import Tag
from sdcam.export.picture import Picture, header_text
from sdcam.export.stream import Plan, Stream
from sdcam.recording.clock import passed

_LARGEST_CLASSIC, _BYTES_A_PAGE = 2**32 - 2**25, 512
_PIXEL_SIZE = re.compile(r'\b(PhysicalSize[XY])="([\d.eE+-]{1,30})"')
_PIXEL_UNIT = re.compile(r'\b(PhysicalSize[XY]Unit)="(\w{1,4})"')


class OmeTiffStream(Stream):
    def __init__(self, plan: Plan) -> None:
        import tifffile

        self._first = plan.first
        big = plan.count * (4 * plan.first.image.size + _BYTES_A_PAGE) > _LARGEST_CLASSIC
        self._file = tifffile.TiffWriter(plan.path, bigtiff=big, ome=False)
        self._before: Metadata | None = None
        self._seconds: list[float] = []
        self._exposures: list[float | None] = []

    def append(self, picture: Picture) -> None:
        self._file.write(
            picture.image.astype(np.float32),
            photometric="rgb" if picture.image.ndim == 3 else "minisblack",
            description=None if self._seconds else "to be filled in",
            software="sdcam",
            metadata=None,
            contiguous=True,
        )
        now = picture.metadata
        interval_ns, _ = passed(self._before or now, now)
        self._seconds.append(sum(self._seconds[-1:]) + interval_ns / 1e9)
        self._exposures.append(now.exposure_s)
        self._before = now

    def finish(self, count: int) -> None:
        import tifffile

        shape, xml = self._first.image.shape, tifffile.OmeXml(Creator="sdcam")
        stored = (count, 1, 1, shape[0], shape[1], 3 if len(shape) == 3 else 1)
        axes = "TYXS"[: 1 + len(shape)]
        xml.addimage("float32", (count, *shape), stored, axes=axes, **self._stated())
        self._file.overwrite_description(
            xml.tostring().encode("ascii", "xmlcharrefreplace").decode()
        )
        self._file.close()

    def close(self) -> None:
        # Closing writes, so after a failure it would fail again.
        with suppress(OSError):
            self._file.close()

    def _stated(self) -> dict[str, Any]:
        first, planes = self._first, dict[str, Any]()
        notes = [first.smoothing, first.cfa and f"Bayer mosaic {first.cfa}", first.metadata.camera]
        stated: dict[str, Any] = {"Description": header_text("; ".join(filter(None, notes)), 400)}
        if first.taken:
            stated["AcquisitionDate"] = f"{first.taken:%Y-%m-%dT%H:%M:%S.%f}"
        if all(map(math.isfinite, self._seconds)):
            planes["DeltaT"] = [round(seconds, 9) for seconds in self._seconds]
            if len(self._seconds) > 1 and (usual := np.median(np.diff(self._seconds))) > 0:
                stated["TimeIncrement"] = round(float(usual), 9)
        if all(self._exposures):
            planes["ExposureTime"] = self._exposures
        return stated | {"Plane": planes} | _pixel_size(first)


def _pixel_size(picture: Picture) -> dict[str, Any]:
    """As an original OME-TIFF stated it."""
    original = picture.metadata.original
    with suppress(TypeError, ValueError):
        own = (value for code, _, value in original.get("tags", ()) if code == Tag.DESCRIPTION)
        xml = original.get("description") or str(next(own, "")).encode("latin-1").decode()
        sizes = {name: float(size) * picture.binning for name, size in _PIXEL_SIZE.findall(xml)}
        return sizes | dict(_PIXEL_UNIT.findall(xml))
    return {}
