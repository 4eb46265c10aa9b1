"""PNG, TIFF and JPEG, with their time, exposure and colour space."""

import struct
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.errors import InputError
from sdcam.export.counts import WordScale
from sdcam.export.developer import develop
from sdcam.export.picture import Look, Picture
from sdcam.export.tags import exif_block, write_tagged

_JPEG_QUALITY = 95
_PNG_HEADER_BYTES = 33
_LONGEST_SIDE = {".jpg": 65_500, ".png": 1_000_000}


def write_png(path: Path, picture: Picture, look: Look) -> None:
    """16 bits, unless this is one 8-bit picture that goes back as it came."""
    as_it_came = look.tone == "raw" or (look.tone == "normal" and not picture.is_sensor_data)
    if as_it_came and picture.source_type == np.uint8 and picture.combined == 1:
        image = develop(picture, look, np.uint8)
    elif look.tone == "raw":
        image = WordScale.fit(picture).words(picture.image)
    else:
        image = develop(picture, look, np.uint16)
    srgb, data = _is_srgb(picture, look), compress(image, ".png")
    chunks = {b"sRGB": b"\0"} if srgb else {}
    chunks[b"eXIf"] = exif_block(picture, srgb=srgb)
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
    data = compress(develop(picture, look), ".jpg", options)
    exif = b"Exif\0\0" + exif_block(picture, srgb=_is_srgb(picture, look), jpeg=True)
    # After JFIF's segment, which must come first.
    place = 4 + int.from_bytes(data[4:6])
    segment = b"\xff\xe1" + (len(exif) + 2).to_bytes(2) + exif
    path.write_bytes(data[:place] + segment + data[place:])


def write_tiff(path: Path, picture: Picture, look: Look) -> None:
    """16 bits; but undeveloped counts that 16-bit words cannot hold are written as floats."""
    if look.tone != "raw":
        image = develop(picture, look, np.uint16)
    elif picture.source_type.kind == "u" and picture.combined == 1:
        image = WordScale.fit(picture).words(picture.image)
    else:
        image = picture.image.astype(np.float32)
    write_tagged(path, image, picture, srgb=_is_srgb(picture, look))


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
