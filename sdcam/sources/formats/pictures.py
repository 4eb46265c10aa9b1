"""PNG and JPEG, through OpenCV; and PGM and PPM, whose maximum OpenCV does not tell.

OpenCV cannot tell a size without decoding, paints the missing part of a short JPEG grey, and lets
its codecs print complaints. So each file's outer structure is checked here first.
"""

import math
import re
import struct
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.metadata import Metadata
from sdcam.codec.pixels import check_shape
from sdcam.errors import InputError
from sdcam.sources.base import Shot
from sdcam.sources.formats.dump import RawLayout, read_broadcom
from sdcam.sources.formats.exif import read_exif
from sdcam.sources.formats.samples import (
    CUT_SHORT,
    DEFLATE_BEST_RATIO,
    Choices,
    Loss,
    Reading,
    encodable,
    keeping,
    read_exactly,
    turned,
)

_PNG_SIGNATURE_BYTES = 8
_PNG_COLOUR, _PNG_ALPHA = 2, 4
_PNG_CHUNKS_KEPT = (b"IHDR", b"PLTE", b"IDAT", b"IEND")
_PNG_CHUNKS_OF_ONE_TYPE = (b"tRNS", b"bKGD", b"sBIT", b"hIST")
_PNG_ANIMATION = (b"acTL", b"fcTL", b"fdAT")
_PNG_MOST_KEPT = 2_000_000
_JPEG_MARKER = re.compile(rb"\xff([^\x00\x01\xd0-\xd8\xff])")
_JPEG_FRAME_HEADERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_JPEG_END, _JPEG_APP1 = 0xD9, 0xE1
_JPEG_TEXTS = re.compile(rb"(?s)\xff[\xe1\xe2\xed]..(http://ns.adobe|ICC_PROFILE|Photoshop)")
_RAW_BLOCK_WITHIN = 4096
_NETPBM = re.compile(rb"\s*P([2356])" + rb"(?:\s|#[^\r\n]*[\r\n])+(\d{1,10})" * 3 + rb"\s")
_NETPBM_LONGEST = 1 << 16


def read_png(path: Path, choices: Choices) -> Reading:
    data, others = _essential_chunks(path.read_bytes())
    width, height, depth, colour_type = struct.unpack_from(">IIBB", data, _PNG_SIGNATURE_BYTES + 8)
    colour = bool(colour_type & _PNG_COLOUR)
    _check_size(width, height, colour)
    if width * height * depth > 8 * DEFLATE_BEST_RATIO * len(data):
        raise InputError(f"it is too short for the {width}x{height} pixels that it announces")
    image = _decode(data, colour=colour)
    if colour_type & _PNG_ALPHA and _has_transparency(data):
        yield "transparency is dropped, so hidden pixels will show"
        yield Loss("transparency")
    if colour_type not in (0, _PNG_COLOUR) or depth < 8:
        others = [chunk for chunk in others if chunk[4:8] not in _PNG_CHUNKS_OF_ONE_TYPE]
    if sum(map(len, others)) > _PNG_MOST_KEPT:
        yield Loss("its texts and profiles, which are too large")
        others = [chunk for chunk in others if chunk[4:8] == b"eXIf"][:1]
    if any(chunk[4:8] == b"acTL" for chunk in others):
        yield Loss("the later frames of its animation")
    exif = next((chunk[8:-4] for chunk in others if chunk[4:8] == b"eXIf"), b"")
    metadata, orientation = read_exif(exif)
    chunks = [chunk[4:-4].decode("latin-1") for chunk in others if chunk[4:8] not in _PNG_ANIMATION]
    shot = Shot(image, metadata=replace(metadata, linear=False))
    yield keeping(turned(shot, orientation, choices), {"kind": "PNG", "chunks": chunks})


def read_jpeg(path: Path, layout: RawLayout) -> Reading:
    data = path.read_bytes()
    (width, height, channels), exif, end = _jpeg_outline(data)
    metadata, orientation = read_exif(exif)
    if _JPEG_TEXTS.search(data, 0, end):
        yield Loss("its XMP, IPTC or colour profile")
    block = data.find(b"BRCM", end, end + _RAW_BLOCK_WITHIN)
    if block >= 0 and layout.channel != "jpeg":
        yield keeping(read_broadcom(data[block:], layout, metadata), {"kind": "JPEG"})
        return
    _check_size(width, height, channels > 1)
    shot = Shot(_decode(data, colour=channels > 1), metadata=replace(metadata, linear=False))
    yield keeping(turned(shot, orientation, layout), {"kind": "JPEG"})


def _decode(data: bytes, *, colour: bool) -> NDArray[Any]:
    """Grey or RGB at the file's own depth, as it is stored and without alpha."""
    import cv2

    flags = cv2.IMREAD_ANYDEPTH | (cv2.IMREAD_COLOR if colour else cv2.IMREAD_GRAYSCALE)
    image = cv2.imdecode(np.frombuffer(data, np.uint8), flags | cv2.IMREAD_IGNORE_ORIENTATION)
    if image is None:
        raise InputError("its pixels are damaged or of an unusual kind; export it again as PNG")
    return cv2.cvtColor(image, cv2.COLOR_BGR2RGB) if colour else image


def _has_transparency(png: bytes) -> bool:
    import cv2

    image: Any = cv2.imdecode(np.frombuffer(png, np.uint8), cv2.IMREAD_UNCHANGED)
    return bool(image[..., -1].min() < np.iinfo(image.dtype).max)


def _check_size(width: int, height: int, colour: bool) -> None:
    check_shape((height, width, 3) if colour else (height, width))


def _essential_chunks(data: bytes) -> tuple[bytes, list[bytes]]:
    """The same PNG, verified, without the profiles and texts that libpng warns about; and those."""
    others = []
    kept, position, kind = [data[:_PNG_SIGNATURE_BYTES]], _PNG_SIGNATURE_BYTES, b""
    while kind != b"IEND":
        end = position + 12 + int.from_bytes(data[position : position + 4])
        if end > len(data):
            raise InputError(CUT_SHORT)
        chunk, position = data[position:end], end
        kind = chunk[4:8]
        if kind in _PNG_CHUNKS_KEPT:
            if zlib.crc32(chunk[4:-4]) != int.from_bytes(chunk[-4:]):
                raise InputError("it fails its own checksum; copy or export it again")
            kept.append(chunk)
        else:
            others.append(chunk)
    return b"".join(kept), others


def _jpeg_outline(data: bytes) -> tuple[tuple[int, int, int], bytes, int]:
    """Of a JPEG that is whole: its width, height and channels; its EXIF; and where it ends."""
    geometry, exif, position = None, b"", 0
    while match := _JPEG_MARKER.search(data, position):
        marker, position = match[1][0], match.end()
        if marker == _JPEG_END:
            if geometry is None:
                raise InputError("this JPEG holds no picture; export it again")
            return geometry, exif, position
        if marker in _JPEG_FRAME_HEADERS and position + 8 <= len(data):
            height, width, channels = struct.unpack_from(">HHB", data, position + 3)
            geometry = geometry or (width, height, channels)
        end = position + int.from_bytes(data[position : position + 2])
        if marker == _JPEG_APP1 and data.startswith(b"Exif\0\0", position + 2):
            exif = exif or data[position + 2 : end]
        position = end
    raise InputError(CUT_SHORT)


def read_netpbm(path: Path, _choices: Choices) -> Reading:
    """Samples keep their values. A binary file may hold many images, as ffmpeg writes them."""
    with path.open("rb") as file:
        while (head := file.read(_NETPBM_LONGEST)).strip():
            header = _NETPBM.match(head)
            if header is None:
                raise InputError("its header is not that of a PGM or PPM; export it again")
            kind, width, height, white = map(int, header.groups())
            shape = (height, width, 3) if kind in (3, 6) else (height, width)
            check_shape(shape)
            if not 0 < white < 65536:
                raise InputError(f"its maximum value is {white}, but must be 1 to 65535")
            dtype = np.dtype("u1" if white < 256 else ">u2")
            file.seek(header.end() - len(head), 1)
            if kind in (5, 6):
                image = read_exactly(file, shape, dtype)
            else:
                numbers = re.sub(rb"#[^\r\n]*", b"", file.read()).split()
                if len(numbers) < math.prod(shape):
                    raise InputError(CUT_SHORT)
                image = np.array(numbers).astype(np.int64).reshape(shape)
            if image.min() < 0 or image.max() > white:
                raise InputError(f"it has samples outside its stated range of 0 to {white}")
            original = {"kind": "PNM", "header": header[0].decode("latin-1").lstrip()}
            metadata = Metadata(white_level=float(white), linear=False, original=original)
            yield Shot(encodable(image.astype(dtype, copy=False)), metadata=metadata)
