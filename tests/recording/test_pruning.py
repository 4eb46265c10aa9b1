"""What `delete-oldest` takes first, and what is remembered of it."""

import pytest

import sdcam
from sdcam.recording import encode_record
from sdcam.recording.fields import KeptFrame
from sdcam.recording.lost_events import lost_events
from sdcam.recording.pruning import DELETED
from sdcam.recording.reader import scan
from sdcam.recording.records import OVER_BUDGET, LeftOut
from sdcam.recording.segments import SegmentWriter
from sdcam.recording.verify import verify
from sdcam.recording.walk import Gap
from tests.recording.samples import frame, numbers

QUOTA, DAY_NS = 100_000, 86_400 * 10**9


def record_night(folder, night, event_frames, **limits):
    """40 frames of 1 kB, with an event in their middle. Returns the event's numbers."""
    event = range(100 * night + 10, 100 * night + 10 + event_frames)
    with SegmentWriter(folder, **{"quota_bytes": QUOTA, "delete_oldest": True} | limits) as writer:
        for number in range(100 * night, 100 * night + 40):
            plain = frame(number, (50, 50), timestamp_ns=night * DAY_NS + number)
            writer.write(encode_record(KeptFrame.of(plain, in_event=number in event)))
            assert sum(path.stat().st_size for path in folder.iterdir()) <= QUOTA
            if number == event.stop:
                writer.write(encode_record(LeftOut(7, OVER_BUDGET, night * DAY_NS + 1)))
    return list(event)


def test_events_outlast_dull_frames_and_the_gaps_are_no_damage(tmp_path):
    events = [number for night in range(10) for number in record_night(tmp_path, night, 3)]
    recording = sdcam.open(tmp_path)
    kept = numbers(recording)
    assert kept[:24] == events[:24] and kept[-40:] == list(range(900, 940))
    assert not recording.gaps and not verify(recording).gaps
    lost = [(each.cause, each.first_ns // DAY_NS, each.frames) for each in lost_events(recording)]
    assert lost == [(OVER_BUDGET, night, 7) for night in range(10)]

    sorted(tmp_path.glob("*.sdc"))[2].unlink()
    (gap,) = verify(sdcam.open(tmp_path)).gaps
    assert gap.reason == "the segment before this one cannot be found"


def test_beyond_their_share_the_oldest_events_go_and_are_remembered(tmp_path):
    events = [record_night(tmp_path, night, 15) for night in range(8)]
    recording = sdcam.open(tmp_path)
    kept = set(numbers(recording))
    of_events = kept & {number for event in events for number in event}
    assert len(of_events) / len(kept) == pytest.approx(1 / 2, abs=0.13)
    assert kept >= {*events[-1], *events[-2]}
    deleted = [each for each in lost_events(recording) if each.cause == DELETED]
    assert [(each.first_ns, each.events, each.frames) for each in deleted] == [
        (night * DAY_NS + event[0], 1, len(set(event) - kept))
        for night, event in enumerate(events)
        if set(event) - kept
    ]
    assert len(deleted) >= 4 and not verify(recording).gaps


def test_events_recorded_before_pruning_was_asked_for_are_spared_too(tmp_path):
    event = record_night(tmp_path, 0, 3, delete_oldest=False, segment_bytes=9000)
    for night in range(1, 5):
        record_night(tmp_path, night, 0)
    assert set(event) < set(numbers(sdcam.open(tmp_path)))


def test_a_segment_pruned_from_the_middle_during_verify_is_no_damage(tmp_path):
    for night in range(3):
        record_night(tmp_path, night, 3)
    scanning = scan(sdcam.open(tmp_path), oldest_may_go=True)
    next(scanning)
    record_night(tmp_path, 3, 3)
    assert not [item for item in scanning if isinstance(item, Gap)]


def test_a_recording_without_events_needs_no_file_of_notes(tmp_path):
    for night in range(4):
        record_night(tmp_path, night, 0)
    assert {path.suffix for path in tmp_path.iterdir()} == {".sdc"}


@pytest.mark.parametrize("text", ["", "[]", '{"segments": [[1]]}'])
def test_damaged_notes_are_reported_and_stop_nothing(tmp_path, caplog, text):
    for night in range(4):
        record_night(tmp_path, night, 3)
    (tmp_path / "pruned.json").write_text(text)
    assert verify(sdcam.open(tmp_path)).gaps and "pruned.json cannot be read" in caplog.text
    record_night(tmp_path, 4, 3)
