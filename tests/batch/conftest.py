import logging
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import sdcam
from sdcam.cli.main import main

START_NS = 1_755_036_000 * 10**9  # 2025-08-12 22:00 UTC
SENSOR = sdcam.Metadata(
    exposure_s=0.5, gain=2.0, black_levels=(64.0,) * 4, white_level=1023.0, linear=True
)


@pytest.fixture(autouse=True)
def in_the_tests_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def record():
    """Writes a recording of a frame a minute, and returns its images and frames."""

    def write(name="night.sdc", count=10, *, scene=None, seed=0, change=None, **options):
        rng = np.random.default_rng(seed)
        if scene is None:
            scene = np.broadcast_to(np.linspace(100, 200, 32), (24, 32))
        encoder = sdcam.Encoder(**{"window": "auto", "cfa": "BGGR", **options})
        images, frames = [], []
        with sdcam.create(name, overwrite=True) as writer:
            for number in range(count):
                image = rng.normal(scene, 3).round().astype(np.uint16)
                metadata = replace(SENSOR, timestamp_ns=START_NS + number * 60 * 10**9)
                if change:
                    image, metadata = change(number, image, metadata)
                images.append(image)
                frames.append(encoder.encode(image, metadata=metadata))
                writer.write(frames[-1])
        return images, frames

    return write


@pytest.fixture
def run(capsys, caplog):
    """Runs a command line in this process. `fails` is a part of the error that is expected."""

    def command(line, fails=None):
        caplog.clear()
        with caplog.at_level(logging.INFO):
            status = main(line.split())
        out, err = capsys.readouterr()
        assert status == (1 if fails else 0), err
        if fails:
            assert fails in err.splitlines()[-1]
        return SimpleNamespace(out=out, log=caplog.text)

    return command


@pytest.fixture
def damage():
    """Flips a bit of a frame's payload or, with `header`, wipes its record's start."""

    def flip(frame, name="night.sdc", *, header=False):
        data = bytearray(Path(name).read_bytes())
        at = data.index(frame.packed_codes.tobytes())
        if header:
            start = data.rindex(b"\x89SDC", 0, at)
            data[start:at] = bytes(at - start)
        else:
            data[at + 5] ^= 1
        Path(name).write_bytes(data)

    return flip
