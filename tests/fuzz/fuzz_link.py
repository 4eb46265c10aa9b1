"""Plays arbitrary messages to a host and to a camera, as a paired peer could. See harness.py."""

from contextlib import suppress
from pathlib import Path

import numpy as np

import sdcam
from sdcam.errors import NewerFormatError
from sdcam.link import messages
from sdcam.link.identity import Caller
from sdcam.link.messages import (
    Message,
    ProtocolError,
    attachment_record,
    data_messages,
    parse_message,
)
from sdcam.link.receiver_connection import Inbox
from sdcam.link.sender_connection import Upload
from sdcam.link.sender_queue import Outbox
from sdcam.recording import encode_record
from sdcam.recording.fields import KeptFrame
from sdcam.recording.records import Origin, Tally
from sdcam.recording.segments import SegmentWriter
from sdcam.recording.summary import summarise
from tests.fuzz.harness import fuzz, scratch_folder, with_sound_checksums
from tests.recording import samples

SEPARATOR = b"\xfe\xed"
RESTART, OTHER_CONNECTION = b"R", b"O"
STREAM, EARLIER_STREAM = 7, 5
QUOTA = 6500
FRAME = encode_record(sdcam.encode(np.zeros((3, 5), np.uint8)))
DROP = encode_record(sdcam.Drop(2, "late"))
REFERENCE = samples.reference(0, 20)
MEAN = encode_record(KeptFrame.of(samples.referring(0, REFERENCE), in_event=True, only_here=9))


def seeds():
    """The first byte picks the side that listens."""
    start = Origin(STREAM, 0, 0)
    second, earlier = start.after(FRAME), Origin(EARLIER_STREAM, 0, 0)
    hello, (whole,) = Message(messages.HELLO, start).pack(), data_messages(start, FRAME)
    pieces = [whole[:-9], Message(messages.DATA, start, 0, whole[-9:]).pack()]
    later = data_messages(Origin(STREAM, 900, 9), FRAME, missed=8)
    gap = Origin(STREAM, 500, 2, Tally(18, 3, 40))
    tally = Message(messages.TALLY, gap, 40).pack()
    to_host = [
        [hello, whole, *data_messages(second, DROP), Message(messages.PING).pack()],
        [hello, *pieces, RESTART, hello, *later],
        [hello, whole, OTHER_CONNECTION, hello, whole],
        [
            hello,
            tally,
            *data_messages(gap, attachment_record(REFERENCE)),
            *data_messages(gap, MEAN),
        ],
        [hello, OTHER_CONNECTION, Caller(9, 9, "serial").hello(), RESTART, hello, whole],
    ]
    to_camera = [
        Message(messages.WELCOME, earlier).pack(),
        Message(messages.ACK, earlier.after(FRAME).after(DROP), 2).pack(),
        Message(messages.WELCOME, start).pack(),
        Message(messages.ACK, second, 1).pack(),
        RESTART,
        Message(messages.WELCOME, second).pack(),
        Message(messages.PING, number=5).pack(),
        Message(messages.FULL).pack(),
    ]
    scripts = [b"H" + SEPARATOR.join(script) for script in to_host]
    return [*scripts, b"C" + SEPARATOR.join(to_camera)]


def check(data):
    script = [with_sound_checksums(part) for part in data[1:].split(SEPARATOR)[:24]]
    with scratch_folder() as scratch:
        (check_camera if data[:1] == b"C" else check_host)(Path(scratch, "garden"), script)
        assert [path.name for path in Path(scratch).iterdir()] == ["garden"]


def check_host(folder, script):
    """Whatever is said, a restarted host must have all that it acknowledged, and no damage."""

    def start():
        return Inbox("garden", SegmentWriter(folder, quota_bytes=QUOTA, segment_bytes=400))

    inbox, connection, acknowledged = start(), b"a", {}
    for raw in script:
        if raw == RESTART:
            inbox.writer.close()
            inbox = start()
        elif raw == OTHER_CONNECTION:
            connection += b"a"
        elif inbox.hear(connection, raw) is None and (answer := inbox.tick(sync_now=True)):
            message = parse_message(answer[1])
            if message.kind == messages.ACK:
                acknowledged[message.origin.stream] = message.origin
    inbox.writer.close()
    inbox = start()
    for stream, origin in acknowledged.items():
        hello = Message(messages.HELLO, Origin(stream, 0, 0)).pack()
        assert parse_message(inbox.hear(connection, hello)).origin.position >= origin.position
    inbox.writer.close()
    assert sum(path.stat().st_size for path in folder.glob("*.sdc")) <= QUOTA
    if inbox.writer.segments:
        with suppress(NewerFormatError):
            assert all("not valid" in gap.reason for gap in summarise(sdcam.open(folder)).gaps)


def check_camera(folder, script):
    """Whatever is said, the camera keeps each record or has been told that the host has it."""
    with SegmentWriter(folder) as spool:
        spool.write(FRAME, earlier := Origin(EARLIER_STREAM, 0, 0))
        spool.write(DROP, earlier.after(FRAME))
        outbox = Outbox(spool, STREAM)
        outbox.store(FRAME)
        outbox.hold(FRAME)
        upload, claimed = Upload(outbox), 0
        for raw in script:
            for _ in range(2 * messages.PIECES_IN_FLIGHT):
                if upload.next_message() is None:
                    break
            else:
                raise AssertionError("the camera never stops talking")
            with suppress(ProtocolError):
                origin = parse_message(raw).origin
                claimed = max(claimed, origin.position * (origin.stream == STREAM))
            try:
                upload.hear(raw)
            except ProtocolError:
                upload = Upload(outbox)
            outbox.delete_acknowledged()
            assert outbox.backlog_bytes() >= 2 * FRAME.nbytes - claimed - FRAME.nbytes * bool(
                claimed
            )
            assert outbox.acknowledged(STREAM).frames <= 2


if __name__ == "__main__":
    fuzz(check, seeds())
