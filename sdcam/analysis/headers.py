"""What a frame's header says that it is, and whether a dark or a flat can belong to it."""

import math
import re
from collections import Counter
from contextlib import suppress

from sdcam.codec import cards
from sdcam.codec.metadata import Metadata
from sdcam.common.text import counted

ROLES = LIGHT, DARK, BIAS, FLAT, DARK_FLAT = "light", "dark", "bias", "flat", "dark-flat"
JITTER = 1.001
"""A sensor reports the same setting with this much of it."""

_TYPE_KEYWORDS = ("IMAGETYP", "IMGTYPE", "IMAGTYPE", "FRAME", "FRAMETYP", "OBSTYPE", "EXPTYPE")
_SPELLINGS = {
    DARK_FLAT: re.compile("dark.*flat|flat.*dark"),
    DARK: re.compile("dark"),
    BIAS: re.compile("bias|zero|offset"),
    FLAT: re.compile("flat|twilight"),
    LIGHT: re.compile("light|object|science"),
}
# Some programs have no card for the type. A nebula's name may hold these words too.
_OBJECT_AS_TYPE = re.compile(r"(master|dome|sky|twilight|dark|bias|zero|flat|field|frame|s|[-_ ])+")
_SAME_SENSOR = {
    "camera's serial number": ("CAMERAID", "SERIALNO", "CCD-SN", "CAMSN"),
    "binning across": ("XBINNING", "CCDXBIN", "BINX1"),
    "binning down": ("YBINNING", "CCDYBIN", "BINX2"),
    "binning": ("CCDSUM",),
    "first column": ("XORGSUBF",),
    "first row": ("YORGSUBF",),
}
_SAME_READOUT = {
    "gain setting": ("GAIN", "GAINRAW"),
    "gain in electrons a count": ("EGAIN",),
    "ISO speed": ("ISOSPEED", "ISO"),
    "offset": ("OFFSET", "BLKLEVEL"),
    "readout mode": ("READOUTM", "READMODE"),
}
_SAME_OPTICS = {"telescope": ("TELESCOP",), "focal length": ("FOCALLEN",)}
# Dark current doubles in about twice as many.
_MOST_DEGREES = 3.0


def role(metadata: Metadata) -> str | None:
    """One of LIGHT, DARK, BIAS, FLAT and DARK_FLAT, if the header says."""
    if not metadata.original:
        return None
    word = cards.value(metadata, *_TYPE_KEYWORDS)
    if not isinstance(word, str):
        word = str(cards.value(metadata, "OBJECT") or "")
        if not _OBJECT_AS_TYPE.fullmatch(word.lower()):
            return None
    return next(
        (name for name, pattern in _SPELLINGS.items() if pattern.search(word.lower())), None
    )


def roles_text(roles: Counter[str]) -> str:
    nouns = {BIAS: "bias frame", DARK_FLAT: "dark flat"}
    return " and ".join(counted(count, nouns.get(name, name)) for name, count in roles.items())


def filter_name(metadata: Metadata) -> str | None:
    """Those of two wheels are joined by a plus."""
    if not metadata.original:
        return None
    names = [cards.value(metadata, "FILTER", "FILTNAME", "FILTNAM", "INSFLNAM", "FILTERS")]
    if names == [None]:
        names = [cards.value(metadata, f"FILTER{wheel}") for wheel in "123"]
    return "+".join(str(name).strip() for name in names if name is not None) or None


def number(metadata: Metadata, *keywords: str) -> float | None:
    """Even if it is in quotes."""
    with suppress(TypeError, ValueError):
        return float(cards.value(metadata, *keywords))
    return None


def in_counts(metadata: Metadata) -> bool:
    unit = str(cards.value(metadata, "BUNIT")).lower()
    return bool(re.fullmatch(r"(adu|dn|count|ct)s?( ?/ ?pix(el)?)?", unit.strip()))


def bias_is_off(metadata: Metadata) -> bool:
    """Whether a program says that it has taken off a bias or a dark."""
    done = cards.value(metadata, "SUBBIAS", "SUBDARK", "ZEROCOR", "DARKCOR")
    return bool(done or set("BD") & set(str(cards.value(metadata, "CALSTAT") or "")))


def differences(
    master: Metadata, frames: Metadata, *, flat: bool = False
) -> dict[str, tuple[str, str]]:
    """Both values of each thing that a dark or a flat depends on, if they are known and differ."""
    pairs: dict[str, tuple[object, object]] = {
        "camera": (master.camera or None, frames.camera or None),
        "region's corner": (master.origin, frames.origin),
    }
    for name, keywords in (_SAME_SENSOR | (_SAME_OPTICS if flat else _SAME_READOUT)).items():
        pairs[name] = cards.value(master, *keywords), cards.value(frames, *keywords)
    if flat:
        pairs["filter"] = filter_name(master), filter_name(frames)
    else:
        exposure_s = master.exposure_s or (0.0 if role(master) == BIAS else None)
        pairs["exposure"] = exposure_s, frames.exposure_s
        pairs["gain"] = master.gain, frames.gain
        if master.gain and frames.gain:
            del pairs["gain setting"]
        its, own = master.temperature_c, frames.temperature_c
        if its is not None and own is not None and abs(its - own) > _MOST_DEGREES:
            pairs["temperature"] = its, own
    unlike = ((name, pair) for name, pair in pairs.items() if None not in pair and _unlike(*pair))
    return {name: (_text(its), _text(own)) for name, (its, own) in unlike}


def _unlike(first: object, second: object) -> bool:
    with suppress(ValueError):
        return not math.isclose(float(str(first)), float(str(second)), rel_tol=JITTER - 1)
    return str(first).casefold().split() != str(second).casefold().split()


def _text(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else repr(value)
