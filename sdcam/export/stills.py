"""PNG, TIFF and JPEG, with their time, exposure and colour space."""

import struct
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.errors import InputError
from sdcam.export.counts import LARGEST_WORD, WordScale
from sdcam.export.developer import Developer
from sdcam.export.picture import Look, Picture
from sdcam.export.tags import description, exif_block, write_tagged

_JPEG_QUALITY = 95
_PNG_HEADER_BYTES = 33
_LONGEST_SIDE = {".jpg": 65_500, ".png": 1_000_000}


def write_png(path: Path, picture: Picture, look: Look) -> None:
    """16 bits, unless this is one 8-bit picture that goes back as it came."""
    if scale := words_of(picture, look, ".png"):
        image, note = scale.words(picture.image), scale.note
        image = image.astype(np.uint8) if _is_bytes(picture) and scale.bits <= 8 else image
    else:
        image, note = _developed(picture, look, ".png")
    srgb, data = _is_srgb(picture, look), compress(image, ".png")
    chunks = {b"sRGB": b"\0"} if srgb else {}
    chunks[b"eXIf"] = exif_block(picture, srgb=srgb, entries=description(picture, note))
    if picture.smoothing:
        chunks[b"iTXt"] = f"Comment\0\0\0\0\0{picture.smoothing}".encode()
    if picture.taken:
        chunks[b"tEXt"] = f"Creation Time\0{picture.taken:%a, %d %b %Y %H:%M:%S +0000}".encode()
    added = b"".join(
        struct.pack(f">I4s{len(body)}sI", len(body), kind, body, zlib.crc32(kind + body))
        for kind, body in chunks.items()
    )
    path.write_bytes(data[:_PNG_HEADER_BYTES] + added + data[_PNG_HEADER_BYTES:])


def write_jpeg(path: Path, picture: Picture, look: Look) -> None:
    import cv2

    options = (cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY)
    image, note = _developed(picture, look, ".jpg")
    data = compress(image, ".jpg", options)
    exif = b"Exif\0\0" + exif_block(
        picture, srgb=_is_srgb(picture, look), jpeg=True, entries=description(picture, note)
    )
    # After JFIF's segment, which must come first.
    place = 4 + int.from_bytes(data[4:6])
    segment = b"\xff\xe1" + (len(exif) + 2).to_bytes(2) + exif
    path.write_bytes(data[:place] + segment + data[place:])


def write_tiff(path: Path, picture: Picture, look: Look) -> None:
    """16 bits; but undeveloped counts that 16-bit words cannot hold are written as floats."""
    if look.tone != "raw":
        image, note = _developed(picture, look, ".tif")
    elif scale := words_of(picture, look, ".tif"):
        image, note = scale.words(picture.image), ""
    else:
        image, note = picture.image.astype(np.float32), ""
    entries = description(picture, note)
    write_tagged(path, image, picture, srgb=_is_srgb(picture, look), entries=entries)


def words_of(picture: Picture, look: Look, suffix: str) -> WordScale | None:
    """None unless a PNG or a TIFF holds it undeveloped, in whole numbers."""
    if look.tone != "raw":
        return None
    scale = WordScale.fit(picture, look.scale)
    fractions = look.scale.fractions if look.scale else picture.combined > 1
    whole = picture.source_type.kind == "u" and not fractions and not scale.note
    return scale if suffix == ".png" or (whole and scale.top <= LARGEST_WORD) else None


def developed_depth(picture: Picture, look: Look, suffix: str) -> type[np.unsignedinteger]:
    as_it_came = look.tone == "normal" and not picture.is_sensor_data and _is_bytes(picture)
    deep = suffix in (".tif", ".tiff") or (suffix == ".png" and not as_it_came)
    return np.uint16 if deep else np.uint8


def _is_bytes(picture: Picture) -> bool:
    return bool(picture.source_type == np.uint8) and picture.combined == 1


def _developed(picture: Picture, look: Look, suffix: str) -> tuple[NDArray[Any], str]:
    developer, depth = Developer(look), developed_depth(picture, look, suffix)
    return developer.develop(picture, depth), developer.effect(picture, depth)[0]


def _is_srgb(picture: Picture, look: Look) -> bool:
    return look.tone != "raw" or picture.metadata.linear is False


def compress(image: NDArray[Any], suffix: str, options: Sequence[int] = ()) -> bytes:
    """The bytes of a .png or .jpg file that shows an RGB or grey array."""
    import cv2

    if max(image.shape) <= _LONGEST_SIDE[suffix]:
        stored = cv2.cvtColor(image, cv2.COLOR_RGB2BGR) if image.ndim == 3 else image
        succeeded, data = cv2.imencode(suffix, stored, list(options))
        if succeeded:
            return data.tobytes()
    raise InputError(f"a {suffix} file cannot hold {image.shape[1]}x{len(image)}; write a .tiff")
