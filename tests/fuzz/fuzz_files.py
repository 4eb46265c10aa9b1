"""Fuzzes the file readers, and the writers with whatever metadata the readers let through.

python tests/fuzz/fuzz_files.py -max_total_time=600 -rss_limit_mb=2048 -timeout=20
"""

import contextlib
import itertools
import logging
import sys
import tempfile
from pathlib import Path

import atheris
import imagecodecs
import numpy as np
import tifffile

with atheris.instrument_imports(include=["sdcam.sources"]):
    import sdcam
    from sdcam.export import Picture, develop, write_picture
    from sdcam.sources.files import FileSource
    from sdcam.sources.sim import SimSource

MOST_FRAMES, MOST_SAMPLES_EXPORTED = 4, 4096


def write_seeds(folder):
    (shot,) = SimSource((8, 6), frames=1)
    for suffix in ("dng", "fits", "npy", "png", "jpg", "tif"):
        write_picture(folder / f"a.{suffix}", Picture(shot.image, shot.cfa, shot.metadata))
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
            sdcam.recording.encode_record(frame)
            if shot.image.size <= MOST_SAMPLES_EXPORTED:
                picture = Picture.of(frame, frame.values())
                develop(picture)
                for suffix in ("dng", "fits", "ser"):
                    write_picture(folder / f"output.{suffix}", picture, overwrite=True)


def main():
    logging.disable()
    with tempfile.TemporaryDirectory() as name:
        folder, corpus = Path(name), Path(name, "corpus")
        corpus.mkdir()
        write_seeds(corpus)
        atheris.Setup([*sys.argv, str(corpus)], lambda data: read_and_export(folder, data))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
