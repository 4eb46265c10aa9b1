"""Spacetime frames decode alone and alike, whatever became of the frames around them.

SDCAM_TEST_FLIPS=100000 flips a bit in every byte of the file.
"""

import os

import numpy as np
import pytest

import sdcam
from sdcam.cli.main import main
from sdcam.recording import encode_record
from sdcam.recording.segments import SegmentWriter
from sdcam.recording.verify import repair, verify
from tests.recording.samples import numbers, still_scenes, write

COUNT = 24


@pytest.fixture(scope="module")
def frames():
    frames = list(still_scenes(COUNT))
    assert len({frame.reference for frame in frames} - {None}) >= 2
    return frames


def assert_same(recording, frames):
    for frame in recording:
        np.testing.assert_array_equal(frame.values(), frames[frame.metadata.sequence].values())


def test_a_flipped_bit_costs_one_frame_at_most(tmp_path, frames):
    path, chance = write(tmp_path / "a.sdc", frames), np.random.default_rng(0)
    sound = path.read_bytes()
    for offset in chance.permutation(len(sound))[: int(os.environ.get("SDCAM_TEST_FLIPS", "40"))]:
        damaged = bytearray(sound)
        damaged[offset] ^= 1 << chance.integers(8)
        path.write_bytes(damaged)
        findings = repair(sdcam.open(path), tmp_path / "b.sdc", overwrite=True)
        assert findings.gaps and findings.lost <= 1 and findings.frames + findings.lost == COUNT
        copy = sdcam.open(tmp_path / "b.sdc")
        assert numbers(copy) == numbers(sdcam.open(path)) and not verify(copy).gaps
        assert_same(copy[::5], frames)


@pytest.mark.parametrize(("start", "stop"), [(0, 1), (9, 11), (11, 20), (23, 24)])
def test_any_range_stands_alone(tmp_path, frames, start, stop):
    path = write(tmp_path / "a.sdc", frames)
    write(tmp_path / "b.sdc", sdcam.open(path)[start:stop])
    assert main(f"cut {path} -o {tmp_path}/c.sdc --frames {start}:{stop}".split()) == 0
    path.unlink()
    for copy in map(sdcam.open, tmp_path.iterdir()):
        assert numbers(copy) == list(range(start, stop))
        assert_same(copy, frames)


def test_what_pruning_leaves_stands_alone(tmp_path, frames):
    with SegmentWriter(tmp_path, quota_bytes=60_000, delete_oldest=True) as writer:
        for frame in frames:
            writer.write(encode_record(frame))
            assert_same(sdcam.open(tmp_path)[:1], frames)
    assert writer.deleted_segments and not verify(sdcam.open(tmp_path)).gaps
    assert_same(sdcam.open(tmp_path), frames)
