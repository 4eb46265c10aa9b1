"""Writes back the files that a recording was made from."""

import os
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from sdcam.archive import plain_formats
from sdcam.archive.fits import write_fits
from sdcam.archive.kept_file import KeptFile, kept_files
from sdcam.archive.tiff import write_tiff
from sdcam.common.atomic import atomic_output, check_output
from sdcam.common.progress import progress
from sdcam.errors import InputError
from sdcam.recording import Recording

WRITERS: dict[str, Callable[[IO[bytes], KeptFile], None]] = {
    "FITS": write_fits,
    "TIFF": write_tiff,
    "DNG": write_tiff,
    "SER": plain_formats.write_ser,
    "NumPy": plain_formats.write_npy,
    "PNM": plain_formats.write_netpbm,
    "PNG": plain_formats.write_png,
}
"""By the kind of file. Any other comes back as a TIFF."""
_LONGEST_NAME = 255
# A file is first written under a hidden name with the same extension.
_LONGEST_SUFFIX = 50
# What a kept header can cause that no reader of ours wrote.
_NONSENSE = (
    AttributeError,
    LookupError,
    OverflowError,
    TypeError,
    ValueError,
    struct.error,
    zlib.error,
)


@dataclass(frozen=True)
class Restored:
    path: Path
    kept: KeptFile
    renamed: bool
    """Its own name was unsafe, or was taken by an earlier file."""


def restore(recording: Recording, folder: Path, *, overwrite: bool = False) -> list[Restored]:
    """Each file appears whole or not at all. Nothing is written if any is in the way."""
    planned = list(_planned(kept_files(recording), folder))
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder to restore into")
    folder.mkdir(parents=True, exist_ok=True)
    for each in planned:
        check_output(each.path, overwrite=overwrite)
    with progress(len(planned), unit="file") as advance:
        for each in planned:
            with atomic_output(each.path, overwrite=overwrite) as partial:
                try:
                    _write(partial, each.kept)
                except InputError:
                    raise
                except _NONSENSE as error:
                    raise InputError(
                        f"cannot restore {each.path}: its kept header is not valid ({error!r:.80})"
                    ) from error
            advance(1)
    return planned


def _write(path: Path, kept: KeptFile) -> None:
    with path.open("xb") as file:
        WRITERS.get(kept.kind, write_tiff)(file, kept)
    if modified_ns := kept.first.get("modified_ns"):
        os.utime(path, ns=(modified_ns, modified_ns))


def _planned(files: list[KeptFile], folder: Path) -> Iterator[Restored]:
    wanted = [kept.name + (".tif" if kept.kind not in WRITERS else "") for kept in files]
    reserved, taken, copies = set(wanted), set[str](), dict[str, int]()
    for kept, own in zip(files, wanted, strict=True):
        name = safe = _safe(own)
        while name in taken or (name != own and name in reserved):
            copies[safe] = copies.get(safe, 1) + 1
            name = _fitted(safe, f"~{copies[safe]}")
        taken.add(name)
        yield Restored(folder / name, kept, name != own)


def _safe(name: str) -> str:
    """A name within the folder. Bytes that are not UTF-8 stay, as Linux allows them."""
    letters = (
        letter if letter.isprintable() or "\udc80" <= letter <= "\udcff" else "_" for letter in name
    )
    name = "".join(letters).replace("/", "_").replace("\\", "_")
    if len(Path(name).suffix) > _LONGEST_SUFFIX:
        name = name.replace(".", "_")
    return _fitted(name if name.strip(".") else f"_{name}", "")


def _fitted(name: str, mark: str) -> str:
    """With the mark before its extensions, and shortened as far as a file system needs."""
    path = Path(name)
    suffixes = path.suffixes[-2:] if path.suffix in (".gz", ".bz2", ".fz") else [path.suffix]
    end = "".join(suffixes) if sum(map(len, suffixes)) <= 12 else ""
    stem = name.removesuffix(end)[:_LONGEST_NAME]
    while len(os.fsencode(stem + mark + end)) > _LONGEST_NAME:
        stem = stem[:-1]
    return stem + mark + end
