"""Films: SER, which holds a sensor's samples, and AVI, MP4 and MKV through OpenCV's FFmpeg."""

import math
import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.metadata import Metadata
from sdcam.codec.pixels import check_shape
from sdcam.common import ser
from sdcam.common.libraries import file_name, quiet
from sdcam.errors import InputError
from sdcam.sources.base import Shot
from sdcam.sources.formats.samples import (
    CUT_SHORT,
    Choices,
    Loss,
    Reading,
    check_holds,
    read_exactly,
)

_SER_MOSAICS = {number: cfa for cfa, number in ser.COLOUR_IDS.items()}
_WORDS_SAMPLED = 1 << 16
# FFmpeg's tags for pixel formats.
_GREY, _PALETTE, _DEEP_GREY = (b"Y800", b"Y8  ", b"GREY"), b"PAL\x08", b"Y1\0\x10"


def read_ser(path: Path, choices: Choices) -> Reading:
    with path.open("rb") as file:
        check_holds(file, ser.HEADER.size)
        fields = ser.HEADER.unpack(file.read(ser.HEADER.size))
        _, _, colour, order_field, width, height, depth, count, _, camera, _, _, start = fields
        if min(width, height) < 1 or not 1 <= depth <= 16 or count < 0:
            raise InputError("it is damaged, or not really a SER file; copy or export it again")
        if colour not in (*_SER_MOSAICS, ser.RGB_ID, ser.BGR_ID):
            raise InputError(f"its ColorID of {colour} is not mono, Bayer or RGB; convert it first")
        shape = (height, width) if colour in _SER_MOSAICS else (height, width, 3)
        check_shape(shape)
        size = math.prod(shape) * (1 if depth <= 8 else 2)
        if count == 0:
            count = (path.stat().st_size - ser.HEADER.size) // size
            yield f"its capture did not finish, so its length gives the count of frames: {count}"
        check_holds(file, max(count, 1) * size)

        dtype: np.dtype[Any] = np.dtype(np.uint8)
        white = 255
        if depth > 8:
            words = _sample_words(file, size, count)
            usual = "little" if order_field == ser.LITTLE_ENDIAN else "big"
            order = choices.byte_order or _byte_order(words, order_field)
            if order != usual and not choices.byte_order:
                yield (
                    f"its samples look {order}-endian and are read so, though most programs would "
                    f"take its header for {usual}-endian; --byte-order sets the byte order"
                )
            dtype, white = np.dtype("<u2" if order == "little" else ">u2"), (1 << depth) - 1
            # Some programs state the sensor's depth, but fill the words from their high end.
            white = white if words.view(dtype).max() <= white else 65535

        file.seek(ser.HEADER.size + count * size)
        trailer = file.read(8 * count) if fields[7] else b""
        ticks = np.frombuffer(trailer, "<u8") if len(trailer) == 8 * count else [start]
        name = camera.partition(b"\0")[0].decode("latin-1").strip()
        metadata = Metadata(white_level=float(white), camera=name)
        timed = len(trailer) == 8 * count
        if path.stat().st_size > ser.HEADER.size + count * (size + 8 * timed):
            yield Loss("what follows the frames and their times")
        texts = [f.rstrip(b"\0").decode("latin-1") if isinstance(f, bytes) else f for f in fields]
        header = dict(zip(ser.FIELDS, texts, strict=True))
        original = {"kind": "SER", "header": header, "sample_type": dtype.str}
        file.seek(ser.HEADER.size)
        for index in range(count):
            image = read_exactly(file, shape, dtype).astype(f"u{dtype.itemsize}", copy=False)
            time_ns = _ser_time_ns(int(ticks[index])) if index < len(ticks) else None
            kept = original | {"ticks": int(ticks[index])} if timed else original
            yield Shot(
                image[..., ::-1] if colour == ser.BGR_ID else image,
                _SER_MOSAICS.get(colour),
                replace(metadata, timestamp_ns=time_ns, original=kept),
            )


def _sample_words(file: IO[bytes], size: int, count: int) -> NDArray[np.uint16]:
    """From the middle of a few frames, as little-endian."""
    length, parts = min(size // 2, _WORDS_SAMPLED), []
    for index in {0, count // 2, count - 1}:
        file.seek(ser.HEADER.size + index * size + (size // 2 - length) // 2 * 2)
        parts.append(read_exactly(file, (length,), np.dtype("<u2")))
    return np.stack(parts)


def _byte_order(words: NDArray[np.uint16], field: int) -> str:
    """The field cannot tell, as most programs reverse its meaning. A picture is smoother, though.

    But samples of 8 bits in 16 make as good a picture either way.
    """
    little, big = (
        np.abs(np.subtract(each[:, 6:], each[:, :-6], dtype=np.int32)).sum()
        for each in (words, words.byteswap())
    )
    both_used = all(((byte != 0) & (byte != 255)).any() for byte in np.divmod(words, 256))
    if both_used and max(little, big) > 2 * min(little, big):
        return "little" if little < big else "big"
    if field == ser.LITTLE_ENDIAN or (words == words.byteswap()).all():
        return "little" if field == ser.LITTLE_ENDIAN else "big"
    raise InputError(
        "neither its header nor its samples tell their byte order; "
        "give --byte-order little or --byte-order big"
    )


def _ser_time_ns(ticks: int) -> int | None:
    # .NET keeps a time's kind in its top two bits.
    time_ns = (ticks % 2**62 - ser.TICKS_BEFORE_1970) * 100
    return time_ns if 0 <= time_ns < 2**63 else None


def read_video(path: Path, _choices: Choices) -> Reading:
    """Frames are ready to show, and have their place in the film as the sensor's clock.

    FFmpeg patches over damage, so what it prints while decoding is not hidden.
    """
    import cv2

    name = file_name(path)
    with quiet():
        video = cv2.VideoCapture(name, cv2.CAP_FFMPEG)
    try:
        if not video.isOpened():
            raise InputError(f"OpenCV cannot play it: its codec is unusual, or {CUT_SHORT}")
        # Phones' films are turned upright. Say so, and rely on no version's default.
        video.set(cv2.CAP_PROP_ORIENTATION_AUTO, 1)
        sides = (cv2.CAP_PROP_FRAME_HEIGHT, cv2.CAP_PROP_FRAME_WIDTH)
        check_shape(tuple(int(video.get(side)) for side in sides))
        tag = struct.pack("<I", int(video.get(cv2.CAP_PROP_CODEC_PIXEL_FORMAT)) % 2**32)
        if tag == _DEEP_GREY:
            video.set(cv2.CAP_PROP_CONVERT_RGB, 0)
        stated, fps = video.get(cv2.CAP_PROP_FRAME_COUNT), video.get(cv2.CAP_PROP_FPS)
        period_ns = round(1e9 / fps) if 1e-3 < fps < 1e6 else 1
        count, clock_ns = 0, -period_ns
        yield Loss("the film's tags, and any sound")
        while (image := _next_frame(video, silently=tag == _DEEP_GREY)) is not None:
            if count == 0 and image.dtype == np.uint8 and _is_deep(tag):
                yield "OpenCV gives only 8 of its bits; to keep all, convert it to 16-bit TIFF"
            # OpenCV gives no place for the frames that the decoder held back until the end.
            place_ns = round(video.get(cv2.CAP_PROP_POS_MSEC) * 1000) * 1000
            clock_ns = place_ns if max(clock_ns, -1) < place_ns < 2**62 else clock_ns + period_ns
            metadata = Metadata(sensor_timestamp_ns=clock_ns, linear=False)
            yield Shot(_grey_or_rgb(image, tag), metadata=metadata)
            count += 1
        # The stated count may be only an estimate from the film's length.
        if count and max(count, clock_ns / period_ns + 1) < stated - 1.5:
            yield (
                f"only {count:,} of its {stated:,.0f} frames could be read; it is cut short, "
                "unless its sound outlasts its pictures"
            )
    finally:
        video.release()


def _next_frame(video: Any, *, silently: bool) -> Any:
    """OpenCV remarks on each frame that it does not convert to BGR."""
    if not video.grab():
        return None
    if not silently:
        return video.retrieve()[1]
    with quiet():
        return video.retrieve()[1]


def _is_deep(tag: bytes) -> bool:
    """A tag ends in a sample's depth, or a packed pixel's; it starts with that if big-endian."""
    planar = (b"Y1", b"Y3", b"Y4", b"G3", b"G4")
    return bool({tag[0], tag[3]} & {48, 64} and re.search(b"RGB|BGR|RBA|BRA", tag)) or any(
        each.startswith(planar) and 8 < each[3] <= 16 for each in (tag, tag[::-1])
    )


def _grey_or_rgb(image: NDArray[Any], tag: bytes) -> NDArray[Any]:
    if image.ndim == 2:
        return image
    grey = tag in _GREY or b"Y1" in (tag[:2], tag[:1:-1])
    if grey or (tag == _PALETTE and (image == image[..., :1]).all()):
        return image[..., 0]
    return image[..., ::-1]
