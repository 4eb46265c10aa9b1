"""The host's answers to a paired camera that misbehaves."""

import numpy as np
import pytest

import sdcam
from sdcam.link import messages
from sdcam.link.messages import Message, data_messages, parse_message
from sdcam.link.receiver_connection import Inbox
from sdcam.recording import encode_record
from sdcam.recording.header import HEADER_SIZE, parse_header
from sdcam.recording.records import Origin, end_record
from sdcam.recording.segments import SegmentWriter
from tests.recording.samples import as_bytes, frame, reference, referring

START = Origin(7, 0, 0)
RECORD = encode_record(frame(0))
SECOND = START.after(RECORD)
(SOUND,) = data_messages(SECOND, RECORD)
HUGE = parse_header(RECORD.pieces()[0][:HEADER_SIZE])._replace(payload_size=1 << 28)


@pytest.fixture
def inbox(tmp_path):
    with SegmentWriter(tmp_path) as writer:
        inbox = Inbox("garden", writer)
        inbox.hear(b"a", Message(messages.HELLO, START).pack())
        yield inbox


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (b"", "0 bytes"),
        (b"\x02" + SOUND[1:], "upgrade"),
        (SOUND + bytes(messages.PIECE_BYTES), "bytes"),
        (Message(99).pack(), "unknown kind"),
        (next(data_messages(START, RECORD)), "out of order"),
        (next(data_messages(SECOND._replace(stream=8), RECORD)), "out of order"),
        (next(data_messages(SECOND._replace(position=2**64 - 1), RECORD)), "impossible"),
        (next(data_messages(SECOND, end_record())), "not a record"),
        (Message(messages.DATA, SECOND, 0, HUGE.pack()).pack(), "a record of 268,435,"),
        (SOUND[:-1] + bytes([SOUND[-1] ^ 1]), "damaged"),
        (SOUND + b"x", "damaged"),
        (next(data_messages(SECOND, encode_record(referring(1, reference(0, 9))))), "reference"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_ends_the_connection_and_stores_nothing(inbox, caplog, raw, cause):
    assert inbox.hear(b"a", next(data_messages(START, RECORD))) is None
    assert parse_message(inbox.hear(b"a", raw)).kind == messages.REFUSED
    assert cause in caplog.text
    assert parse_message(inbox.hear(b"a", SOUND)).kind == messages.REFUSED
    assert parse_message(inbox.hear(b"b", Message(messages.HELLO, START).pack())).origin == SECOND
    assert len(sdcam.open(inbox.writer.folder)) == 1


@pytest.mark.parametrize("excess", [-1, 0, 1])
def test_a_record_may_end_anywhere_in_a_piece(inbox, excess):
    def of_width(width):
        return sdcam.encode(np.zeros((1, width), np.uint8), bits=8)

    overhead = encode_record(of_width(100_000)).nbytes - 100_000
    sent = of_width(2 * messages.PIECE_BYTES - overhead + excess)
    answers = [inbox.hear(b"a", raw) for raw in data_messages(START, encode_record(sent))]
    assert answers == [None] * (3 if excess > 0 else 2)
    assert as_bytes(sdcam.open(inbox.writer.folder)[0]) == as_bytes(sent)
