import logging
import os
import random
from dataclasses import replace

import numpy as np
import pytest

import sdcam
from sdcam.cli.main import main
from sdcam.native.library import crc32c
from sdcam.recording import encode_record
from sdcam.recording.header import HEADER_SIZE, parse_header
from sdcam.recording.records import start_record
from sdcam.recording.summary import summarise
from sdcam.recording.verify import verify
from sdcam.recording.writer import RecordAppender, create_records
from tests.recording.samples import (
    as_bytes,
    carrying,
    flip,
    frame,
    frame_entries,
    numbers,
    overwrite,
    write,
)


@pytest.fixture
def clip(tmp_path):
    return write(tmp_path / "clip.sdc", [frame(number) for number in range(10)])


def survivors(path, originals):
    """The numbers of the frames that are read, each of which must be as it was written."""
    frames = list(sdcam.open(path))
    assert all(as_bytes(each) == originals[each.metadata.sequence] for each in frames)
    return numbers(frames)


def test_any_flipped_bit_costs_at_most_one_frame_and_fails_verification(tmp_path):
    frames = [frame(number) for number in range(3)]
    path = write(tmp_path / "a.sdc", [frames[0], sdcam.Drop(2, "x"), *frames[1:]])
    sound, originals = path.read_bytes(), list(map(as_bytes, frames))
    logging.disable()
    try:
        # Every bit of the first two headers, and one of each byte after them.
        later = (8 * offset + offset % 8 for offset in range(2 * HEADER_SIZE, len(sound)))
        for bit in [*range(16 * HEADER_SIZE), *later]:
            offset = bit // 8
            overwrite(path, offset, bytes([sound[offset] ^ 1 << bit % 8]))
            assert survivors(path, originals) in ([0, 1, 2], [0, 1], [0, 2], [1, 2]), bit
            assert verify(sdcam.open(path)).gaps and len(sdcam.open(path)) == 3, bit
            overwrite(path, offset, sound[offset : offset + 1])
    finally:
        logging.disable(logging.NOTSET)


def test_a_cut_anywhere_keeps_every_whole_frame_and_fails_verification(tmp_path):
    frames = [frame(number) for number in range(4)]
    path = write(tmp_path / "a.sdc", frames)
    ends, originals = [entry.end for entry in frame_entries(path)], list(map(as_bytes, frames))
    for size in reversed(range(path.stat().st_size)):
        os.truncate(path, size)
        whole = sum(end <= size for end in ends)
        assert survivors(path, originals) == list(range(whole))
        assert len(sdcam.open(path)) == whole and verify(sdcam.open(path)).gaps


def test_zeros_in_place_of_the_last_writes_are_called_a_cut(clip):
    sound = clip.read_bytes()
    clip.write_bytes(sound[: frame_entries(clip)[7].end] + bytes(1000))
    (gap,) = verify(sdcam.open(clip)).gaps
    assert "it was cut" in gap.reason and len(sdcam.open(clip)) == 8
    clip.write_bytes(sound + bytes(1000))
    assert "it was cut" not in verify(sdcam.open(clip)).gaps[0].reason


def test_a_ruined_stretch_costs_only_the_frames_that_it_touches(clip):
    sound, entries, chance = clip.read_bytes(), frame_entries(clip), random.Random(1)
    originals = [as_bytes(frame(number)) for number in range(10)]
    for start in [0] * 10 + [chance.randrange(len(sound)) for _ in range(80)]:
        end = min(start + chance.randrange(2, 300), len(sound))
        ruin = bytes(byte ^ 0xFF for byte in sound[start:end])
        clip.write_bytes(sound[:start] + ruin + sound[end:])
        spared = [each.frame for each in entries if each.end <= start or each.offset >= end]
        assert survivors(clip, originals) == spared
        recording = sdcam.open(clip)
        assert numbers(recording[index] for index in spared) == spared


@pytest.mark.parametrize("change", [b"", b"x" * 70_000])
def test_the_reader_resumes_after_bytes_are_removed_or_inserted(clip, change):
    sound, entries = clip.read_bytes(), frame_entries(clip)
    clip.write_bytes(sound[: entries[3].offset + 9] + change + sound[entries[5].offset - 9 :])
    recording = sdcam.open(clip)
    assert numbers(recording) == [0, 1, 2, 5, 6, 7, 8, 9]
    assert [gap.frames for gap in recording.gaps] == [2]


def test_a_header_is_found_across_the_edge_of_a_search_block(clip):
    sound, entries = clip.read_bytes(), frame_entries(clip)
    for size in range(65536 - 40, 65536 + 4):
        clip.write_bytes(sound[: entries[3].offset] + bytes(size) + sound[entries[3].offset :])
        assert numbers(sdcam.open(clip)) == list(range(10))


@pytest.mark.parametrize("ruined_from_the_start", [False, True])
def test_a_recording_inside_a_payload_is_not_mistaken_for_frames(tmp_path, ruined_from_the_start):
    inner = write(tmp_path / "inner.sdc", [frame(99)] * 3).read_bytes()
    path = write(tmp_path / "a.sdc", [carrying(inner, 0), frame(1)])
    header = frame_entries(path)[0].offset
    start = 0 if ruined_from_the_start else header
    overwrite(path, start, bytes(header + HEADER_SIZE - start))
    assert numbers(sdcam.open(path)) == [1]


def test_a_perfect_forgery_in_a_payload_survives_no_flip_or_cut(tmp_path):
    path = tmp_path / "a.sdc"
    with create_records(path, overwrite=False) as appender:
        file_id = parse_header(next(tmp_path.iterdir()).read_bytes()).file_id
        decoy = encode_record(frame(99))
        place = (
            appender.size + encode_record(carrying(bytes(decoy.nbytes), 0)).nbytes - decoy.nbytes
        )
        appender.append(encode_record(carrying(b"".join(decoy.pieces(file_id, place, 1)), 0)))
        appender.append(encode_record(frame(1)))
    assert parse_header(path.read_bytes()[place : place + HEADER_SIZE]).place == place
    for offset in range(path.stat().st_size):
        flip(path, offset)
        assert 99 not in numbers(sdcam.open(path))
        flip(path, offset)
    for size in reversed(range(path.stat().st_size)):
        os.truncate(path, size)
        assert 99 not in numbers(sdcam.open(path))


def test_stale_records_of_an_older_file_are_not_frames(clip, tmp_path):
    older = write(tmp_path / "older.sdc", [frame(number + 50) for number in range(10)])
    cut = frame_entries(clip)[4].offset
    clip.write_bytes(clip.read_bytes()[:cut] + older.read_bytes()[cut:])
    recording = sdcam.open(clip)
    assert numbers(recording) == [0, 1, 2, 3] and len(recording) == 4


def test_damage_is_logged_once_and_never_renumbers_frames(clip, caplog):
    entries = frame_entries(clip)
    flip(clip, entries[2].end - 1)
    overwrite(clip, entries[6].offset, bytes(8))
    recording = sdcam.open(clip)
    assert len(recording) == 10 and len(recording.gaps) == 1
    assert numbers(recording) == numbers(recording) == [0, 1, 3, 4, 5, 7, 8, 9]
    assert ["1 frame lost" in message for message in caplog.messages] == [True, True]
    assert [gap.offset for gap in recording.gaps] == [entries[2].offset, entries[6].offset]
    assert numbers([recording[7], recording[3]]) == [7, 3]
    for lost in (2, 6):
        with pytest.raises(sdcam.DamagedFrameError, match=f"frame {lost} "):
            recording[lost]
    assert numbers(recording[1:4]) == [1, 3] and len(caplog.messages) == 2


def with_header(path, entry, **changes):
    overwrite(path, entry.offset, entry.header._replace(**changes).pack())


@pytest.mark.parametrize("changes", [{"payload_size": 2**32 - 1}, {"payload_size": 2**30}])
def test_an_absurd_length_is_not_believed(clip, changes):
    with_header(clip, frame_entries(clip)[9], **changes)
    assert numbers(sdcam.open(clip)) == list(range(9))


def test_an_absurd_count_is_not_believed(tmp_path):
    appender = RecordAppender.create(tmp_path / "a.sdc", start_record())
    appender.frames = 4_000_000_000
    appender.append(encode_record(frame(0)))
    appender.close()
    assert len(sdcam.open(tmp_path / "a.sdc")) == 1


def test_an_absurd_size_is_refused_without_allocating(clip):
    entry = frame_entries(clip)[0]
    fields = entry.fields[:12] + b"\xff" * 4 + entry.fields[16:]
    with_header(clip, entry, fields_crc=crc32c(fields))
    overwrite(clip, entry.offset + HEADER_SIZE, fields)
    (gap,) = verify(sdcam.open(clip)).gaps
    assert "not valid" in gap.reason


def with_byte(data, place, value):
    return data[:place] + bytes([value]) + data[place + 1 :]


@pytest.mark.parametrize("place", [*range(6), "method"])
def test_a_frame_that_only_a_later_release_understands_is_never_damage(tmp_path, place, capsys):
    if place == "method":
        known = encode_record(sdcam.encode(np.zeros((6, 7), np.uint8), step=1))
        payload = with_byte(bytes(known.payload[0]), 0, 9)
        record = replace(known, payload=(payload,), payload_crc=crc32c(payload))
    else:
        known = encode_record(frame(0))
        record = replace(known, fields=with_byte(known.fields, place, 9))
    path, copy = tmp_path / "a.sdc", tmp_path / "copy.sdc"
    with create_records(path, overwrite=False) as appender:
        appender.append(record)
        appender.append(encode_record(frame(1)))
    recording = sdcam.open(path)
    with pytest.raises(sdcam.Error, match="upgrade"):
        list(recording)
    assert numbers([recording[1]]) == [1] and not recording.gaps
    commands = [["verify"], ["repair", "-o", copy], ["stack", "-o", copy.with_suffix(".npy")]]
    for command, *flags in commands + [["info"]] * (place != "method"):
        assert main([command, str(path), *map(str, flags)]) == 1
        assert "upgrade sdcam" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [path]


def test_a_frame_whose_description_is_cut_short_is_reported_and_skipped(tmp_path):
    record = encode_record(frame(0))
    with create_records(tmp_path / "a.sdc", overwrite=False) as appender:
        appender.append(replace(record, fields=record.fields[:14]))
        appender.append(encode_record(frame(1)))
    recording = sdcam.open(tmp_path / "a.sdc")
    assert numbers(recording) == [1] and "cut short" in recording.gaps[0].reason
    (gap,) = summarise(recording).gaps
    assert replace(gap, reason="") == replace(recording.gaps[0], reason="")


def test_damage_to_a_lattice_frame_costs_that_frame_alone(tmp_path):
    encoder = sdcam.Encoder(step="auto", scheme="temporal")
    images = np.random.default_rng(0).normal(300, 8, (3, 40, 50)).astype(np.uint16)
    frames = [encoder.encode(image) for image in images]
    path = write(tmp_path / "a.sdc", frames)
    overwrite(path, frame_entries(path)[1].end - 100, b"damage")
    assert verify(sdcam.open(path)).lost == 1
    np.testing.assert_array_equal(
        [each.values() for each in sdcam.open(path)], [each.values() for each in frames[::2]]
    )


def test_a_later_version_asks_for_an_upgrade(clip):
    overwrite(clip, 0, parse_header(clip.read_bytes()[:HEADER_SIZE])._replace(version=4).pack())
    with pytest.raises(sdcam.Error, match="upgrade"):
        sdcam.open(clip)


def test_an_end_record_that_counts_too_few_frames_selects_none_beyond_them(tmp_path):
    path = write(tmp_path / "a.sdc", [frame(number, timestamp_ns=number) for number in range(6)])
    end = frame_entries(path)[-1].end
    header = parse_header(path.read_bytes()[end : end + HEADER_SIZE])
    overwrite(path, end, header._replace(number=3).pack())
    recording = sdcam.open(path)
    assert numbers(recording[index] for index in recording.select(1)) == [1, 2]
    assert verify(recording).gaps
