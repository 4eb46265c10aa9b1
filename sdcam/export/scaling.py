"""One scale for all the files of a command, in the formats that do not hold floats."""

import math
from dataclasses import replace
from pathlib import Path

from sdcam.export.counts import WordScale
from sdcam.export.developer import Developer
from sdcam.export.picture import Look, Picture, Scale
from sdcam.export.stills import developed_depth, words_of
from sdcam.export.write import FLOAT_SUFFIXES, check_suffix

_WORDS = (".dng", ".ser")
_BYTES = (".jpg", ".jpeg", ".mp4")


def needs_range(path: Path, look: Look, typical: Picture) -> bool:
    """Whether the scale depends on the least and the greatest value of all the pictures."""
    suffix = check_suffix(path)
    if suffix in (*FLOAT_SUFFIXES, ".mp4") or is_stretched(path, look):
        return False
    unsigned = typical.source_type.kind == "u"
    if suffix in _WORDS or look.tone == "raw":
        if typical.combined > 1:
            return not (unsigned and typical.metadata.white_level and typical.image.min() > 0)
        return not (unsigned and typical.smoothing)
    if typical.is_sensor_data:
        return typical.metadata.white_level is None
    return not (typical.source_type == "u1" or (unsigned and typical.metadata.linear is False))


def fitted(path: Path, look: Look, typical: Picture, low: float, high: float) -> Look:
    """The look, with all that would be estimated from each picture fixed."""
    if is_stretched(path, look):
        return look
    scale = Scale(low, high, typical.combined > 1)
    if _is_developed(path, look):
        developer = Developer(replace(look, scale=scale))
        developer.develop(typical)
        scale = replace(scale, estimates=developer.estimates)
    return replace(look, scale=scale)


def effect(path: Path, look: Look, typical: Picture) -> tuple[str, float]:
    """Of a fitted look: how a value gives a count, if it simply does; and the least count held."""
    suffix = check_suffix(path)
    if _is_developed(path, look):
        note, least = Developer(look).effect(typical, developed_depth(typical, look, suffix))
        return note * (suffix != ".mp4"), least
    if suffix in FLOAT_SUFFIXES:
        return "", -math.inf
    words = (
        words_of(typical, look, suffix)
        if suffix not in _WORDS
        else WordScale.fit(typical, look.scale)
    )
    return (words.note, -words.pedestal) if words else ("", -math.inf)


def is_stretched(path: Path, look: Look) -> bool:
    """No one stretch suits a night whose sky brightens and darkens, so each picture has its own."""
    return look.tone == "auto" and _is_developed(path, look)


def _is_developed(path: Path, look: Look) -> bool:
    suffix = check_suffix(path)
    return suffix in _BYTES or (look.tone != "raw" and suffix not in (*FLOAT_SUFFIXES, *_WORDS))
