"""Writes a FITS file back. Its cards are copied as they were, even faulty ones."""

import bz2
import gzip
import io
import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, groupby
from typing import IO, Any

import numpy as np

from sdcam.archive.kept_file import KeptFile
from sdcam.codec import cards
from sdcam.codec.frame import Frame

_BLOCK = 2880
_PACKERS: dict[str, Callable[..., Any]] = {
    "gzip": lambda file: gzip.GzipFile("", "wb", 6, file, mtime=0),
    "bz2": lambda file: bz2.BZ2File(file, "wb"),
}
_CHECKSUMS = ("CHECKSUM", "DATASUM", "ZHECKSUM", "ZDATASUM")


def write_fits(file: IO[bytes], kept: KeptFile) -> None:
    if packer := _PACKERS.get(kept.first.get("packing", "")):
        with packer(file) as packed:
            _write_units(packed, kept)
    else:
        _write_units(file, kept)


def _write_units(file: IO[bytes], kept: KeptFile) -> None:
    counts = {unit: sum(1 for _ in frames) for unit, frames in _units(kept)}
    if kept.first["unit"]:
        file.write(_header(_without_data(kept.first["primary_cards"])))
    for unit, frames in _units(kept):
        first = next(frames)
        original = first.metadata.original
        lines = _described(original["cards"], first, counts[unit], kept.notes())
        data = _data(chain([first], frames), cards.parse(lines), kept)
        if "tiles" in original:
            file.write(_tiled(lines, b"".join(data), original["tiles"]))
        else:
            file.write(_header(lines))
            file.write(bytes(-sum(map(file.write, data)) % _BLOCK))


def _units(kept: KeptFile) -> Iterator[tuple[int, Iterator[Frame]]]:
    return groupby(kept.frames(), lambda frame: int(frame.metadata.original["unit"]))


def _described(lines: list[str], frame: Frame, count: int, notes: list[str]) -> list[str]:
    if not notes:
        return lines
    header = cards.parse(lines)
    outer = range(len(frame.shape) + 1, header["NAXIS"] + 1)
    for axis in outer:
        if header[f"NAXIS{axis}"] not in (1, count):
            lines = _with_number(lines, f"NAXIS{axis}", count)
    return [*_without(lines, _CHECKSUMS), *(f"HISTORY {note}" for note in notes)]


def _without_data(lines: list[str]) -> list[str]:
    """For a primary image that was not recorded."""
    header = cards.parse(lines)
    sides = [f"NAXIS{axis + 1}" for axis in range(header["NAXIS"])]
    if not sides or not math.prod(header[side] for side in sides):
        return lines
    return _with_number(_without(lines, (*sides, *_CHECKSUMS)), "NAXIS", 0)


def _without(lines: list[str], keywords: tuple[str, ...]) -> list[str]:
    return [line for line in lines if line[:8].rstrip() not in keywords]


def _with_number(lines: list[str], keyword: str, number: int) -> list[str]:
    return [f"{keyword:8}= {number:20}" if line[:8].rstrip() == keyword else line for line in lines]


def _header(lines: list[str]) -> bytes:
    text = "".join(line[: cards.CARD].ljust(cards.CARD) for line in [*lines, "END"])
    return (text + " " * (-len(text) % _BLOCK)).encode("latin-1")


def _data(frames: Iterable[Frame], header: Any, kept: KeptFile) -> Iterator[bytes]:
    for frame in frames:
        samples = kept.samples(
            frame,
            np.dtype(frame.metadata.original["sample_type"]).newbyteorder(">"),
            scale=header.get("BSCALE") or 1,
            zero=header.get("BZERO") or 0,
            blank=header.get("BLANK"),
        )
        if samples.ndim == 3 and samples.shape != _shape(header):
            samples = np.moveaxis(samples, 2, 0)
        yield samples.tobytes()


def _shape(header: Any) -> tuple[int, ...]:
    return tuple(header[f"NAXIS{axis}"] for axis in range(header["NAXIS"], 0, -1))


def _tiled(lines: list[str], data: bytes, method: str) -> bytes:
    """The image as a compressed extension, by a method that loses nothing more."""
    from astropy.io import fits

    header, file = cards.parse(lines), io.BytesIO()
    bitpix = header["BITPIX"]
    kind = "f" if bitpix < 0 else "u" if bitpix == 8 else "i"
    samples = np.frombuffer(data, f">{kind}{abs(bitpix) // 8}").reshape(_shape(header))
    if method != "GZIP_1":
        method = "RICE_1" if method.startswith("RICE") and 0 < bitpix < 64 else "GZIP_2"
    # astropy would take these for signs that the samples have been scaled.
    scaling = [header.cards[key] for key in ("BSCALE", "BZERO") if key in header]
    header = cards.parse(_without(lines, ("BSCALE", "BZERO")))
    with warnings.catch_warnings(action="ignore"):
        hdu = fits.CompImageHDU(
            samples.astype(samples.dtype.newbyteorder("=")),
            header,
            compression_type=method,
            quantize_level=0,
            do_not_scale_image_data=True,
        )
        hdu.header.update(scaling)
        fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(file, output_verify="ignore")
    return file.getvalue()[_BLOCK:]
