"""The format, against its page and against files that an earlier sdcam wrote."""

import hashlib
import json
import math
from dataclasses import asdict, astuple, fields, replace

import numpy as np
import pytest

import sdcam
from sdcam.analysis.bound import sample_limit
from sdcam.native.library import crc32c
from sdcam.recording import encode_record
from sdcam.recording.recovery import inspect_segment
from sdcam.recording.summary import summarise
from sdcam.recording.verify import verify
from tests.recording import make_golden, plain_lattice, plain_reader
from tests.recording.samples import (
    EVERY_FIELD,
    METADATA,
    fits_header,
    frame,
    reference,
    referring,
    write,
)


def assert_page_agrees(path):
    plain_frames, plain_drops = plain_reader.read(path.read_bytes())
    recording = sdcam.open(path)
    for plain, ours in zip(plain_frames, recording, strict=True):
        codes, values = np.full(ours.shape, -1), np.full(ours.shape, np.nan)
        for place, code in plain["codes"].items():
            codes[place], values[place] = code, plain["values"][place]
        np.testing.assert_array_equal(codes, ours.codes)
        np.testing.assert_allclose(values, ours.values(), rtol=1e-12, atol=1e-9)
        expected = asdict(ours.metadata) | asdict(ours.codec)
        expected |= {
            name: getattr(ours, name) for name in ("dtype", "clipped", "run_id", "run_position")
        }
        expected |= {"coarsened": ours.coarsened, "noise": ours.noise or None}
        expected["reference"] = ours.reference and ours.reference.data
        expected["patch"] = ours.codec.patch or (0, 0)
        expected["colour"] = ours.cfa or ("grey", "RGB")[len(ours.shape) - 2]
        assert {name: plain[name] for name in expected} == expected
    for (count, cause, time), ours in zip(plain_drops, recording.drops, strict=True):
        assert (count, ours.cause if cause is None else cause, time) == astuple(ours)


@pytest.mark.parametrize("name", make_golden.NAMES)
def test_golden_files_read_as_they_always_have(name):
    recording = sdcam.open(make_golden.FOLDER / f"{name}.sdc")
    expected = json.loads(make_golden.EXPECTED.read_text())[name]
    assert expected and [make_golden.digest(frame) for frame in recording] == expected
    assert not verify(recording).gaps
    assert_page_agrees(recording.path)


@pytest.mark.parametrize("name", make_golden.FIXED_RATE_NAMES)
def test_golden_files_are_still_what_sdcam_writes(name):
    assert make_golden.contents(name) == (make_golden.FOLDER / f"{name}.sdc").read_bytes()


@pytest.mark.parametrize("scheme", make_golden.LATTICES)
def test_golden_lattices_are_still_written_alike(scheme):
    """How the noise is measured is no part of the format, and may improve."""
    path = make_golden.FOLDER / f"step-{scheme}.sdc"
    exact = 0
    for made, kept in zip(make_golden.lattice_frames(scheme), sdcam.open(path), strict=True):
        if (made.steps, made.bends) == (kept.steps, kept.bends):
            record = encode_record(replace(made, noise=kept.noise))
            assert b"".join([record.fields, *record.payload]) in path.read_bytes()
            exact += 1
        else:
            apart = np.abs(made.values() - kept.values()).max()
            assert apart <= sample_limit(made) + sample_limit(kept)
    assert exact >= sum(not isinstance(each["step"], str) for each in make_golden.LATTICES[scheme])


@pytest.mark.parametrize(
    ("scheme", "digest"),
    [
        ("2d", "0348d807a5293faf"),
        ("column", "989dc4ab4fbccf1f"),
        ("row", "b0e38a85e7ac66f2"),
        ("temporal", "cb82935bbbccf2e4"),
        ("msq", "cf51e54901cc7064"),
    ],
)
def test_lattices_are_written_to_the_byte_on_any_machine(scheme, digest):
    """Only a deliberate change to how the noise is measured may change these."""
    assert hashlib.sha256(make_golden.contents(f"step-{scheme}")).hexdigest()[:16] == digest


@pytest.mark.parametrize("seed", range(8))
def test_the_page_is_enough_to_read_any_frame(tmp_path, seed):
    chance, frames = np.random.default_rng(seed), []
    for scheme, orders in {"2d": 2, "column": 3, "row": 3, "temporal": 1, "msq": 1}.items():
        order = int(chance.integers(orders)) + 1
        shape = tuple(int(side) for side in chance.choice([1, 2, 5, 16, 23], 2))
        colour = chance.integers(3)
        image = chance.normal(500, 200, shape + (3,) * int(colour == 1))
        options = {
            "bits": max(seed + 1, 2 * order if scheme == "2d" else order),
            "window": "auto" if seed % 3 == 0 else (150, 850),
            "curve": ("linear", "sqrt")[chance.integers(2)],
            "cfa": "GRBG" if colour == 2 else None,
            "fine_tail": scheme in ("column", "row"),
        }
        pixels = image.astype(np.int16) if seed % 2 else image
        frames.append(sdcam.encode(pixels, scheme=scheme, order=order, **options))
    assert_page_agrees(write(tmp_path / "a.sdc", frames))


def test_the_page_is_enough_to_read_any_lattice_frame(tmp_path):
    chance, frames = np.random.default_rng(0), []
    for index, spread in enumerate(np.geomspace(0.1, 40000, 30)):
        shape = (
            chance.choice([1, 2, 9]),
            chance.choice([1, 2, 3, 17, 131]),
            *[3][: index % 3 == 1],
        )
        image = chance.normal(0, spread, shape).clip(-32768, 32767)
        options = {"scheme": "msq", "cfa": "RGGB" if index % 3 == 2 else None}
        frames.append(sdcam.encode(image.astype(np.int16), step=1, **options))
        frames.append(sdcam.encode(image, step=0.3, **options))
    plain_lattice.tables_used.clear()
    assert_page_agrees(write(tmp_path / "a.sdc", frames))
    assert plain_lattice.tables_used == set(range(11))


def test_the_page_is_enough_to_read_any_spacetime_frame(tmp_path):
    chance, frames = np.random.default_rng(0), []
    for index, spread in enumerate(np.geomspace(0.1, 40000, 24)):
        shape = (chance.choice([1, 2, 9]), chance.choice([1, 2, 3, 17, 131]), 3)
        image = chance.normal(0, spread, shape[: 2 + (index % 3 == 1)]).clip(-32768, 32767)
        options = {"scheme": "spacetime", "cfa": "RGGB" if index % 3 == 2 else None}
        frames.append(sdcam.encode(image.astype(np.int16), step=1, **options))
        frames.append(sdcam.encode(image, step=3, **options))
    plain_lattice.tables_used.clear()
    assert_page_agrees(write(tmp_path / "a.sdc", frames))
    assert plain_lattice.tables_used == set(range(11))


def test_golden_spacetime_frames_are_still_written_alike():
    path = make_golden.FOLDER / "spacetime.sdc"
    for made, kept in zip(make_golden.spacetime_frames(), sdcam.open(path), strict=True):
        record = encode_record(replace(made, noise=kept.noise))
        assert b"".join([record.fields, *record.payload]) in path.read_bytes()


def test_the_golden_segment_keeps_its_metadata_and_its_place_in_a_stream():
    recording = sdcam.open(make_golden.FOLDER / "carrying.sdc")
    made = make_golden.carrying_frames()
    assert [frame.metadata for frame in recording] == [frame.metadata for frame in made]
    summary, segment = summarise(recording), inspect_segment(recording.path)
    assert (summary.dropped, summary.left_out["co-added"], summary.left_out.total()) == (4, 18, 57)
    assert [mark.name for _, mark in summary.marks] == ["lamp on"]
    sent = [each for each in plain_reader.records(recording.path.read_bytes()) if each[0] != 6]
    size = sum(36 + len(fields) + len(payload) for _, fields, payload in sent[1:-1])
    assert segment.events and segment.first == make_golden.CARRYING_ORIGIN
    assert segment.end[1:] == (5000 + size, 15, (105, 4, 309))


def test_the_page_is_enough_to_read_attachments(tmp_path):
    frames = [replace(frame(0), metadata=EVERY_FIELD)]
    frames += [frame(number, original=fits_header(number)) for number in range(3)]
    frames += [referring(size, reference(0, size)) for size in (1, 4096, 4097, 13_000)]
    assert_page_agrees(write(tmp_path / "a.sdc", frames))


def test_every_field_of_a_frame_comes_back(tmp_path):
    metadata = EVERY_FIELD
    assert all(getattr(metadata, each.name) != each.default for each in fields(metadata))
    image = np.random.default_rng(0).normal(100, 40, (90, 71))
    options = {"window": (80.5, 120), "cfa": "GBRG", "metadata": metadata}
    originals = [
        sdcam.encode(image, 4, "column", 2, curve="sqrt", fine_tail=True, **options),
        sdcam.encode(image, patch=(70_000, 3), **options),
        replace(sdcam.encode(image, scheme="temporal"), run_id=2**64 - 1, run_position=2**40),
    ]
    originals += make_golden.lattice_frames("temporal")
    assert originals[0].clipped and originals[0].outlier_count
    assert originals[3].coarsened and originals[-1].bends and originals[-1].prior_steps
    recording = sdcam.open(write(tmp_path / "a.sdc", originals))
    for original, copy in zip(originals, recording, strict=True):
        for each in fields(sdcam.Frame):
            before, after = getattr(original, each.name), getattr(copy, each.name)
            if isinstance(before, np.ndarray):
                np.testing.assert_array_equal(before, after)
            else:
                assert repr(before) == repr(after)


def test_unusual_metadata_is_kept(tmp_path):
    odd = {"gain": np.float32(1.1), "exposure_s": math.inf, "sequence": np.int64(-(2**63))}
    written = frame(0, **odd, temperature_c=math.nan, camera="é" * 5000, linear=False)
    metadata = sdcam.open(write(tmp_path / "a.sdc", [written]))[0].metadata
    assert {name: getattr(metadata, name) for name in odd} == odd
    assert math.isnan(metadata.temperature_c)
    assert (metadata.camera, metadata.linear) == ("é" * 512, False)


@pytest.mark.parametrize(
    ("item", "cause"),
    [
        (np.zeros((2, 2)), "sdcam.encode"),
        (frame(0, timestamp_ns=1.5), "timestamp_ns"),
        (frame(0, sequence=2**70), "sequence"),
        (frame(0, black_levels=(1, 2)), "black_levels must be 4"),
        (frame(0, gain="high"), "gain"),
        (replace(frame(0), shape=(60, 70)), "frame"),
        (sdcam.Drop(-1, "x"), "count"),
        (sdcam.Drop(1, "x", 0.5), "time"),
    ],
)
def test_what_cannot_be_stored_is_refused_and_leaves_no_file(tmp_path, item, cause):
    with pytest.raises(sdcam.Error, match=cause):
        write(tmp_path / "a.sdc", [frame(0), item])
    assert not list(tmp_path.iterdir())


def test_a_small_frame_has_little_overhead():
    bare, full = frame(0), replace(frame(0), metadata=METADATA)
    assert encode_record(bare).nbytes - bare.nbytes <= 70
    assert encode_record(full).nbytes - full.nbytes <= 220


@pytest.mark.parametrize("size", [0, 1, 9, 3071, 3072, 7000])
def test_the_checksum_is_crc32c(size):
    data = np.random.default_rng(size).bytes(size)
    assert crc32c(memoryview(data)[size // 3 :], crc32c(data[: size // 3])) == crc32c(data)
    assert crc32c(data) == plain_reader.crc32c(data)
