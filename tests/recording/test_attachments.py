"""What frames share, and the values and headers that they carry."""

import json

import numpy as np
import pytest

import sdcam
from sdcam.codec.attachment import Attachment
from sdcam.recording import encode_record
from sdcam.recording.attachments import SECTOR, stored_size
from sdcam.recording.header import ATTACHMENT
from sdcam.recording.json_fields import OriginalPacker, unpack_original
from sdcam.recording.segments import SegmentWriter
from sdcam.recording.verify import repair, verify
from sdcam.recording.walk import RecordFile
from tests.recording import samples
from tests.recording.samples import fits_header, reference, referring


def parts(path):
    with RecordFile(path) as file:
        return [entry for entry in file.walk() if entry.header.kind == ATTACHMENT]


def test_numpy_values_are_stored_as_plain_ones(tmp_path):
    extra = {"a": np.float32(0.5), "b": np.arange(3), "c": (np.bool_(True),)}
    path = samples.write(tmp_path / "a.sdc", [samples.frame(0, extra=extra)])
    assert sdcam.open(path)[0].metadata.extra == {"a": 0.5, "b": [0, 1, 2], "c": [True]}


@pytest.mark.parametrize(
    ("extra", "complaint"),
    [
        ({"a": [1, float("nan")]}, r"extra\['a'\]\[1\] is nan"),
        ({"a": b"x"}, r"extra\['a'\] is of type bytes"),
        ({1: 2}, "keys must be text"),
        ({"a": "x" * 32_000}, "the limit is 32,000"),
        ({"a": json.loads("[" * 40 + "]" * 40)}, "deeper than 32"),
        ([1], "must be a dict"),
    ],
)
def test_what_json_cannot_hold_is_refused(extra, complaint):
    with pytest.raises(sdcam.Error, match=complaint):
        encode_record(samples.frame(0, extra=extra))


@pytest.mark.parametrize("cards", [60, 2000])
def test_a_header_that_repeats_costs_little(tmp_path, cards):
    def size(name, count, header):
        frames = (samples.frame(n, original=header(n, cards)) for n in range(count))
        return samples.write(tmp_path / name, frames).stat().st_size

    bare = size("a.sdc", 40, lambda *_: {}) - size("b.sdc", 20, lambda *_: {})
    assert size("c.sdc", 40, fits_header) - size("d.sdc", 20, fits_header) - bare < 20 * 120
    assert sdcam.open(tmp_path / "c.sdc")[37].metadata.original == fits_header(37, cards)
    first, last = (
        frame.metadata.original["fits"] for frame in sdcam.open(tmp_path / "c.sdc")[5::30]
    )
    assert first is not last and first[1] is last[1]


def test_any_edit_of_a_header_comes_back():
    rng, packer = np.random.default_rng(0), OriginalPacker()
    text = json.dumps(fits_header(0, 500))
    for _ in range(60):
        start, other = rng.integers(len(text), size=2)
        new = [text[other:][: rng.integers(9000)], rng.bytes(rng.integers(200) ** 2).hex(), ""]
        text = text[:start] + new[rng.integers(3)] + text[start + rng.integers(9000) :] + "é"
        assert unpack_original(*packer.pack({"text": text})) == {"text": text}


def test_a_file_stores_each_attachment_once_and_frames_share_it(tmp_path):
    first, second = reference(1, 300_000), reference(2, 0)
    wanted = [first, first, None, second, first]
    path = samples.write(tmp_path / "a.sdc", [referring(*each) for each in enumerate(wanted)])
    assert sum(part.end - part.offset for part in parts(path)) == sum(
        stored_size(len(each.data)) for each in (first, second)
    )
    assert stored_size(300_000) < 1.05 * 300_000
    recording = sdcam.open(path)
    assert recording[4].reference.data == first.data
    assert [frame.reference for frame in recording] == wanted
    assert recording[0].reference is recording[4].reference


@pytest.mark.parametrize("size", [900, SECTOR + 1, 30_000])
def test_a_zeroed_sector_in_an_attachment_costs_only_a_frame_that_it_touches(tmp_path, size):
    shared = reference(0, size)
    frames = [referring(n, shared if n else None, (160, 160)) for n in range(4)]
    path = samples.write(tmp_path / "a.sdc", frames)
    sound, found = path.read_bytes(), parts(path)
    edges = [part.offset + shift for part in found for shift in (1 - SECTOR, -2000, -1, 40, 300)]
    for start in edges:
        path.write_bytes(sound[:start] + bytes(SECTOR) + sound[start + SECTOR :])
        touched = {0} if start < found[0].offset else set()
        touched |= {1} if start + SECTOR > found[-1].end else set()
        assert set(range(4)) - set(samples.numbers(sdcam.open(path))) <= touched
        assert sdcam.open(path)[3].reference.data == shared.data
        if path.read_bytes() != sound:
            assert repair(sdcam.open(path), tmp_path / "b.sdc", overwrite=True).gaps
            assert not verify(sdcam.open(tmp_path / "b.sdc")).gaps
            assert sdcam.open(tmp_path / "b.sdc")[-1].reference.data == shared.data


def test_beyond_mending_a_reference_costs_its_frames_and_a_header_only_itself(tmp_path):
    frames = [samples.frame(n, original=fits_header(n)) for n in range(3)]
    path = samples.write(tmp_path / "a.sdc", [*frames, referring(3, reference(0, 900))])
    for part in parts(path):
        samples.flip(path, part.end - 1)
    recording = sdcam.open(path)
    assert [bool(frame.metadata.original) for frame in recording] == [True, False, False]
    with pytest.raises(sdcam.DamagedFrameError, match="reference is lost"):
        recording[3]
    findings = repair(recording, tmp_path / "b.sdc")
    assert (findings.frames, findings.lost) == (3, 1)
    assert sum("original headers" in gap.reason for gap in findings.gaps) == 1
    assert not verify(sdcam.open(tmp_path / "b.sdc")).gaps


def test_joined_and_growing_files_and_every_segment_stand_alone(tmp_path):
    wanted = [reference(n // 7, 9000) for n in range(30)]
    folder = tmp_path / "night"
    with SegmentWriter(folder, segment_bytes=45_000, quota_bytes=10**6) as writer:
        for number, shared in enumerate(wanted):
            writer.write(encode_record(referring(number, shared, (100, 100))))
            assert sdcam.open(folder)[number].reference.data == shared.data
    files = sorted(folder.iterdir())
    assert len(files) > 4 and writer.stored_bytes == sum(path.stat().st_size for path in files)
    assert max(path.stat().st_size for path in files) <= 45_000
    assert [frame.reference for path in files for frame in sdcam.open(path)] == wanted
    (tmp_path / "joined.sdc").write_bytes(b"".join(path.read_bytes() for path in files))
    assert sdcam.open(tmp_path / "joined.sdc")[29].reference.data == wanted[29].data


def test_a_segment_outlives_its_time_until_its_reference_has_paid(tmp_path):
    with SegmentWriter(tmp_path, segment_seconds=1e-9) as writer:
        for number in range(80):
            writer.write(encode_record(referring(number, reference(0, 900), (100, 100))))
    counts = [len(sdcam.open(path)) for path in sorted(tmp_path.iterdir())]
    assert len(counts) > 1 and all(30 < count < 60 for count in counts[:-1])


def test_attachments_count_against_the_quota(tmp_path):
    with SegmentWriter(tmp_path, quota_bytes=100_000, delete_oldest=True) as writer:
        for number in range(40):
            writer.write(encode_record(referring(number, reference(number // 3, 20_000))))
            assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 100_000
    assert sdcam.open(tmp_path)[0].reference and not verify(sdcam.open(tmp_path)).gaps


def test_a_wrong_attachment_is_never_used(tmp_path):
    wrong = Attachment(reference(0, 900).id, reference(1, 900).data)
    path = samples.write(tmp_path / "a.sdc", [referring(0, wrong)])
    assert verify(sdcam.open(path)).lost == 1
