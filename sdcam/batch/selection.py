"""Chooses frames by what their headers say: their type, and their filter."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from sdcam.analysis import headers
from sdcam.codec.metadata import Metadata
from sdcam.common.notes import warn
from sdcam.common.options import Option
from sdcam.errors import InputError
from sdcam.recording.fields import InvalidFrameError
from sdcam.recording.jobs import Frames
from sdcam.recording.reader import store_of

ALL = "all"
IMAGE_TYPES = (*headers.ROLES, ALL)


def alike(
    frames: Frames, filter: str | None = None, image_type: str | None = None, *, summed: bool = True
) -> Frames:
    """Those of one filter and type. Raises InputError if there are none, or if it is in doubt.

    Frames that are to be `summed` must be alike even if nothing is asked, so darks among lights are
    left out. A frame that states no type is a light.
    """
    if image_type is not None:
        image_type = Option("image_type", IMAGE_TYPES, "").value(image_type, "`image_type` =")
    if filter is None and image_type is None and not (summed and frames.first.metadata.original):
        return frames
    labels = {
        number: (headers.role(metadata) or headers.LIGHT, headers.filter_name(metadata))
        for number, metadata in metadata_of(frames)
    }
    count, roles = len(labels), Counter(role for role, _ in labels.values())
    if role := _role(roles, image_type, summed):
        labels = {number: label for number, label in labels.items() if label[0] == role}
    # The wheel's place means nothing to a dark.
    lit = summed and role in (None, headers.LIGHT, headers.FLAT)
    if name := _filter(Counter(name for _, name in labels.values()), filter, lit):
        labels = {number: label for number, label in labels.items() if label[1] == name}
    return frames if len(labels) == count else frames.only(list(labels))


def metadata_of(frames: Frames) -> Iterator[tuple[int, Metadata]]:
    """With the headers that they keep, and without reading any pixels."""
    store = store_of(frames)
    for number, file, description in store.describe(frames.numbers, store.warn):
        with suppress(InvalidFrameError):
            yield number, replace(description.metadata(), original=file.original(description))


def _role(roles: Counter[str], wanted: str | None, summed: bool) -> str | None:
    if wanted == ALL or not (wanted or summed):
        return None
    if wanted and wanted not in roles:
        raise InputError(f"no frame's type is {wanted}; there are {headers.roles_text(roles)}")
    if wanted or len(roles) < 2:
        return wanted or next(iter(roles), None)
    if headers.LIGHT not in roles:
        raise InputError(
            f"the headers say that these are {headers.roles_text(roles)}; choose one kind, as with "
            f"`image_type={next(iter(roles))!r}`"
        )
    del roles[headers.LIGHT]
    warn(
        f"left out {headers.roles_text(roles)} among the lights; the same recording can be given "
        "as the dark or the flat, which then takes them"
    )
    return headers.LIGHT


def _filter(filters: Counter[str | None], wanted: str | None, must_agree: bool) -> str | None:
    names = [name for name in filters if name]
    listed = ", ".join(f"{name!r} ({filters[name]:,})" for name in names)
    if wanted is None and must_agree and len(names) > 1:
        raise InputError(
            f"the frames are through {len(names)} filters: {listed}; choose one, as with "
            f"`filter={names[0]!r}`, or mix them with `filter='{ALL}'`"
        )
    if wanted is None or (wanted == ALL and ALL not in names):
        return None
    # Sloan's r is not Cousins's R.
    close = [name for name in names if name.casefold() == str(wanted).strip().casefold()]
    if wanted not in names and len(close) != 1:
        known = f"they are through {listed}" if names else "their headers name none"
        raise InputError(f"no frame is through the filter {wanted!r}; {known}")
    return wanted if wanted in names else close[0]
