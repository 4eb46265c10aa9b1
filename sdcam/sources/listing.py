"""Which files of a folder are frames, and in what order."""

import logging
import re
from collections import Counter
from pathlib import Path

from sdcam.errors import InputError

log = logging.getLogger(__name__)

# A folder's frames are all of one family. On a tie, the earlier family wins.
FAMILIES = {
    "DNG": (".dng",),
    "FITS": (".fits", ".fit", ".fts", ".fz"),
    "DICOM": (".dcm", ".dicom"),
    "array": (".npy",),
    "picture": (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".pgm", ".ppm", ".pnm"),
    "dump": (".raw", ".bin"),
    "SER": (".ser",),
    "video": (".avi", ".mp4", ".mkv", ".mov", ".m4v", ".webm"),
}
# Often made from the frames beside them, so read only from a folder that has nothing else.
FILMS = ("SER", "video")
_COMPRESSED = (".gz", ".bz2", ".fz")
_CAMERA_RAWS = (
    *(".nef", ".nrw", ".cr2", ".cr3", ".crw", ".arw", ".srf", ".sr2", ".raf", ".orf", ".rw2"),
    *(".pef", ".srw", ".x3f", ".3fr", ".iiq", ".rwl", ".erf", ".mrw", ".kdc", ".dcr"),
)
CONVERT_RAWS = "convert a still camera's raw files to DNG, as dnglab or Adobe DNG Converter do"
_FAMILY_OF = {suffix: family for family, suffixes in FAMILIES.items() for suffix in suffixes}


def family(path: Path) -> str | None:
    """By the extension; a DICOM file often has none, and is known by its mark."""
    known = _FAMILY_OF.get(path.suffix.lower())
    if path.suffix.lower() in _COMPRESSED and Path(path.stem).suffix.lower() in FAMILIES["FITS"]:
        return "FITS"
    if known or path.name == "DICOMDIR":
        return known
    with path.open("rb") as file:
        return "DICOM" if file.read(132)[128:] == b"DICM" else None


def is_camera_raw(path: Path) -> bool:
    return path.suffix.lower() in _CAMERA_RAWS


def refuse_recording(path: Path) -> None:
    """With --size, one could otherwise pass for a dump."""
    if path.suffix.lower() == ".sdc":
        raise InputError(
            f"{path} is already quantized; give the original frames, "
            "or read it with 'sdcam decode' or 'sdcam stack'"
        )


def natural_key(path: Path) -> tuple[list[str | int], str]:
    """Puts frame10 after frame9, whatever the letter case."""
    parts = re.split(r"(\d+)", path.stem.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name


def undo_shell_order(paths: list[Path]) -> list[Path]:
    """A shell expands frame* to frame10 before frame9. Any other order is taken as meant."""
    series = {(path.parent, re.sub(r"\d+", "0", path.name.casefold())) for path in paths}
    names = [path.name for path in paths]
    # Most locales ignore case and punctuation.
    collated = [re.sub(r"[\W_]", "", name.casefold()) for name in names]
    if len(series) == 1 and (names == sorted(names) or collated == sorted(collated)):
        return sorted(paths, key=natural_key)
    return paths


def frames_in(folder: Path, *, dumps: bool) -> list[Path]:
    """The folder's frames in natural order. `dumps` says that a layout for dumps was given."""
    visible = (path for path in folder.iterdir() if not path.name.startswith("."))
    families = {path: _family_in_folder(path) for path in visible if path.is_file()}
    # fpack leaves the original beside its copy.
    for path in [path for path in families if path.suffix.lower() in _COMPRESSED]:
        if path.with_suffix("") in families:
            del families[path]
    # rpicam-still writes a JPEG beside each DNG.
    dng_stems = {path.stem for path, kind in families.items() if kind == "DNG"}
    counts = Counter(
        kind
        for path, kind in families.items()
        if kind and not (kind == "picture" and path.stem in dng_stems)
    )
    counts = Counter({kind: n for kind, n in counts.items() if kind not in FILMS}) or counts
    raws = sorted(path.name for path in families if is_camera_raw(path))
    if raws := [name for name in raws if Path(name).stem not in dng_stems]:
        remark = f"sdcam cannot read {raws[0]}{_and_more(raws)}; {CONVERT_RAWS}"
        if not counts:
            raise InputError(f"{folder}: {remark}")
        log.warning("warning: %s: the raw files are skipped, since %s", folder, remark)
    if not counts:
        for path in sorted(families):
            refuse_recording(path)
        raise InputError(
            f"{folder} holds no frames; name a folder of DNG, FITS, DICOM, .npy, .raw, picture "
            "or video files, or the files themselves"
        )
    chosen = "dump" if dumps and counts["dump"] else max(FAMILIES, key=counts.__getitem__)
    skipped = sorted(path.name for path, kind in families.items() if kind not in (None, chosen))
    if skipped:
        others = _and_more(skipped)
        log.warning(
            "%s: reading the %s files, and skipping %s%s", folder, chosen, skipped[0], others
        )
    return sorted((path for path, kind in families.items() if kind == chosen), key=natural_key)


def _and_more(names: list[str]) -> str:
    return f" and {len(names) - 1} more" if len(names) > 1 else ""


def _family_in_folder(path: Path) -> str | None:
    try:
        return family(path)
    except PermissionError:
        return None
