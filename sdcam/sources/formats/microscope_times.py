"""The times that OME's XML and ImageJ's description give a TIFF's pages."""

import math
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any
from xml.etree import ElementTree

from sdcam.sources.formats.samples import positive, unix_ns

Times = dict[str, Any]
"""Fields of Metadata."""

_SECONDS = {"h": 3600, "min": 60, "s": 1, "sec": 1, "ms": 1e-3, "µs": 1e-6, "us": 1e-6, "ns": 1e-9}


def imagej_times(stated: dict[str, Any], page: int) -> Times:
    with suppress(KeyError, TypeError, ValueError, ZeroDivisionError):
        interval = stated["finterval"] * _SECONDS[stated.get("tunit", "s")]
        moment = page // (stated.get("channels", 1) * stated.get("slices", 1))
        return _times(None, moment * interval if positive(interval) else None, None)
    return {}


class OmeTimes:
    """XML that cannot be read gives no times."""

    def __init__(self, xml: str) -> None:
        self._images: list[Any] = []
        # OME has no use for entities, which can be made to expand without end.
        if xml and "<!ENTITY" not in xml:
            with suppress(ElementTree.ParseError, ValueError):
                self._images = ElementTree.fromstring(xml).findall("{*}Image")

    def of_series(self, number: int, count: int) -> list[Times]:
        """For each of an image's planes, in the order of its axes."""
        with suppress(LookupError, AttributeError, ValueError, ZeroDivisionError):
            return _image_times(self._images[number], count)
        return [{}] * count


def _image_times(image: Any, count: int) -> list[Times]:
    pixels, start_ns = image.find("{*}Pixels"), None
    with suppress(ValueError):
        start = datetime.fromisoformat(image.findtext("{*}AcquisitionDate", "").strip())
        start_ns = unix_ns(start if start.tzinfo else start.replace(tzinfo=UTC))
    axes = pixels.attrib["DimensionOrder"][2:]
    sizes = {axis: int(pixels.attrib[f"Size{axis}"]) for axis in axes}
    # SizeC counts the colours of an RGB plane too.
    sizes["C"] = count // (sizes["Z"] * sizes["T"])
    planes = {
        tuple(int(plane.attrib[f"The{axis}"]) for axis in axes): plane
        for plane in pixels.findall("{*}Plane")
    }
    step, found = _seconds(pixels, "TimeIncrement"), []
    for index in range(count):
        place = {}
        for axis in axes:
            index, place[axis] = divmod(index, sizes[axis])
        plane = planes.get(tuple(place.values()))
        delay = _seconds(plane, "DeltaT")
        if delay is None and step:
            delay = place["T"] * step
        found.append(_times(start_ns, delay, _seconds(plane, "ExposureTime")))
    return found


def _seconds(element: Any, name: str) -> float | None:
    with suppress(AttributeError, KeyError, ValueError):
        seconds = float(element.attrib[name]) * _SECONDS[element.get(f"{name}Unit", "s")]
        return seconds if math.isfinite(seconds) else None
    return None


def _times(start_ns: int | None, delay_s: float | None, exposure_s: float | None) -> Times:
    times: Times = {"exposure_s": exposure_s} if positive(exposure_s) else {}
    if delay_s is None or not abs(delay_s) < 1e8:
        return times
    if start_ns is not None and abs(start_ns) < 9e18:
        return times | {"timestamp_ns": start_ns + round(delay_s * 1e9)}
    return times | {"sensor_timestamp_ns": round(delay_s * 1e9)} if delay_s >= 0 else times
