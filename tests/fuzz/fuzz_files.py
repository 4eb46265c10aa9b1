"""Reads arbitrary files, and exports whatever the readers let through. See harness.py."""

import contextlib
import itertools
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile

import sdcam
from sdcam.export import Picture, develop, write_picture
from sdcam.recording import encode_record
from sdcam.sources.files import FileSource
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


def read_and_export(folder, data):
    path = folder / "input.dng"
    path.write_bytes(data)
    with contextlib.suppress(sdcam.Error):
        for shot in itertools.islice(FileSource([path]), MOST_FRAMES):
            frame = sdcam.encode(shot.image, window="auto", cfa=shot.cfa, metadata=shot.metadata)
            encode_record(frame)
            if shot.image.size <= MOST_SAMPLES_EXPORTED:
                picture = Picture.of(frame, frame.values())
                develop(picture)
                for suffix in ("dng", "fits", "ser"):
                    write_picture(folder / f"output.{suffix}", picture, overwrite=True)


def seeds():
    with scratch_folder() as name:
        write_seeds(Path(name))
        return [path.read_bytes() for path in sorted(Path(name).iterdir())]


def check(data):
    with scratch_folder() as name:
        read_and_export(Path(name), data)


if __name__ == "__main__":
    fuzz(check, seeds())
