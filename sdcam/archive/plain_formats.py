"""Writes SER, NumPy, PGM, PPM and PNG files back."""

import math
import zlib
from typing import IO

import numpy as np

from sdcam.archive.kept_file import KeptFile
from sdcam.common import ser

_SER_TEXT = 40
_PNG_HEAD = 33


def write_ser(file: IO[bytes], kept: KeptFile) -> None:
    header = {name: kept.first["header"][name] for name in ser.FIELDS}
    if not kept.is_whole:
        header["FrameCount"] = kept.count
    if kept.first["index"]:
        zone = header["DateTime"] - header["DateTime_UTC"]
        start = kept.first.get("ticks", 0) % 2**62
        header["DateTime"], header["DateTime_UTC"] = start and (start + zone) % 2**62, start
    if kept.change:
        # The header has no room of its own for a note.
        field = min("Observer", "Telescope", key=lambda name: len(header[name].rstrip()))
        for note in (f"sdcam lossy {kept.change}", "sdcam lossy", "lossy"):
            if len(text := f"{header[field].rstrip()} {note}".lstrip()) <= _SER_TEXT:
                header[field] = text
                break
    fields = (each.encode("latin-1") if isinstance(each, str) else each for each in header.values())
    file.write(ser.HEADER.pack(*fields))
    ticks = []
    for frame in kept.frames():
        white = frame.metadata.white_level if kept.change else None
        samples = kept.samples(frame, kept.first["sample_type"], largest=white)
        file.write((samples[..., ::-1] if header["ColorID"] == ser.BGR_ID else samples).tobytes())
        ticks.append(frame.metadata.original.get("ticks"))
    if "ticks" in kept.first:
        file.write(np.array(ticks, "<u8").tobytes())


def write_npy(file: IO[bytes], kept: KeptFile) -> None:
    shape, dtype = tuple(kept.first["array_shape"]), np.dtype(kept.first["sample_type"])
    if math.prod(shape) != kept.count * math.prod(kept.first["shape"]):
        shape = (kept.count, *shape[1:])
    header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    for frame in kept.frames():
        samples = kept.samples(frame, np.uint8) > 127 if dtype.kind == "b" else None
        file.write((kept.samples(frame, dtype) if samples is None else samples).tobytes())


def write_netpbm(file: IO[bytes], kept: KeptFile) -> None:
    for frame in kept.frames():
        header, white = frame.metadata.original["header"], frame.metadata.white_level or 255
        note = f"\n# sdcam: lossy ({kept.change})\n" if kept.change else ""
        file.write((header[:2] + note + header[2:]).encode("latin-1"))
        samples = kept.samples(frame, "u1" if white < 256 else ">u2", largest=white)
        if header[:2] in ("P2", "P3"):
            np.savetxt(file, samples.reshape(len(samples), -1), "%d")
        else:
            file.write(samples.tobytes())


def write_png(file: IO[bytes], kept: KeptFile) -> None:
    import cv2

    frame = next(kept.frames())
    samples = kept.samples(frame, frame.dtype)
    png = cv2.imencode(".png", samples[..., ::-1] if samples.ndim == 3 else samples)[1].tobytes()
    file.write(png[:_PNG_HEAD])
    notes = ["tEXtComment\0" + "\n".join(kept.notes())] if kept.change else []
    for text in (*kept.first["chunks"], *notes):
        chunk = text.encode("latin-1")
        file.write((len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4))
    file.write(png[_PNG_HEAD:])
