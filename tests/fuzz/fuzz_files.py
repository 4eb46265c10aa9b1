"""Reads arbitrary files, and exports whatever the readers let through. See harness.py.

FUZZ_SUFFIXES=.fits,.gz starts from only those seeds, to give one parser a whole run.
"""

import contextlib
import gzip
import itertools
import os
import struct
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from astropy.io import fits

import sdcam
from sdcam.export import Picture, develop, open_sequence, write_picture
from sdcam.recording import encode_record
from sdcam.sources.files import FileSource, RawLayout
from sdcam.sources.sim import SimSource
from tests.fuzz.harness import fuzz, scratch_folder

MOST_FRAMES, MOST_SAMPLES_EXPORTED = 4, 4096


def write_seeds(folder):
    (shot,) = SimSource((8, 6), frames=1)
    metadata = replace(shot.metadata, timestamp_ns=10**18)
    for suffix in ("dng", "fits", "npy", "png", "jpg", "tif"):
        write_picture(folder / f"a.{suffix}", Picture(shot.image, shot.cfa, metadata))
    (folder / "a.pgm").write_bytes(b"P5 8 6 4095\n" + shot.image.astype(">u2").tobytes())
    (folder / "b.pgm").write_bytes(b"P2 2 2 9 1 2 3 4")
    tifffile.imwrite(folder / "b.tif", np.stack([shot.image] * 2), imagej=True, truncate=True)
    tifffile.imwrite(
        folder / "b.dng",
        iter([imagecodecs.jpeg8_encode(shot.image, lossless=True, predictor=6, bitspersample=12)]),
        shape=shot.image.shape,
        dtype=shot.image.dtype,
        compression="jpeg",
        photometric="cfa",
        extratags=[(50706, "B", 4, (1, 4, 0, 0)), (33422, "B", 4, (0, 1, 1, 2))],
    )
    stack = np.zeros((2, 2, 6, 8), np.uint8)
    for kind in ("imagej", "ome"):
        tifffile.imwrite(folder / f"{kind}.tif", stack, metadata={"axes": "TCYX"}, **{kind: True})
    for name, image in (
        ("b.fits", shot.image),
        ("a.ser", shot.image),
        ("b.ser", np.uint8(stack.T[..., 0, [0] * 3])),
    ):
        with open_sequence(folder / name, 2) as sequence:
            for _ in range(2):
                sequence.write(Picture(image, None, replace(metadata, white_level=None)))
    cards = {"DATE-OBS": "14/03/25", "TIMESYS": "TAI", "BAYERPAT": "RGGB", "BIASADU": 9.5}
    own = fits.Header({"TIME-OBS": "21:30:00.5", "BLANK": -32000})
    units = [
        fits.PrimaryHDU(header=fits.Header(cards)),
        *(fits.ImageHDU(shot.image, own) for _ in range(2)),
    ]
    fits.HDUList(units).writeto(folder / "c.fits")
    fits.CompImageHDU(shot.image).writeto(folder / "d.fits")
    (folder / "a.gz").write_bytes(gzip.compress((folder / "b.fits").read_bytes(), 0))
    block = struct.pack("<4s172x32s3H30x2B", b"BRCM", b"imx219", 8, 6, 0, 2, 3)
    (folder / "b.jpg").write_bytes((folder / "a.jpg").read_bytes() + block.ljust(32960, b"\0"))


def read_and_export(folder, data):
    path = folder / "input.dng"
    path.write_bytes(data)
    channel = None if len(data) % 4 != 2 else "1"
    with contextlib.suppress(sdcam.Error):
        for shot in itertools.islice(
            FileSource([path], RawLayout(fill="median", channel=channel)), MOST_FRAMES
        ):
            frame = sdcam.encode(shot.image, window="auto", cfa=shot.cfa, metadata=shot.metadata)
            encode_record(frame)
            if shot.image.size <= MOST_SAMPLES_EXPORTED:
                picture = Picture.of(frame, frame.values())
                develop(picture)
                for suffix in ("dng", "fits", "ser", "jpg"):
                    write_picture(folder / f"output.{suffix}", picture, overwrite=True)


def seeds():
    with scratch_folder() as name:
        write_seeds(Path(name))
        suffixes = tuple(os.environ.get("FUZZ_SUFFIXES", "").split(","))
        paths = sorted(Path(name).iterdir())
        return [path.read_bytes() for path in paths if path.name.endswith(suffixes)]


def check(data):
    with scratch_folder() as name:
        read_and_export(Path(name), data)


if __name__ == "__main__":
    fuzz(check, seeds())
