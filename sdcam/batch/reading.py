"""Reads chosen frames of a recording as bytes, which are cheap to hand to another process."""

import logging
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from sdcam.codec.frame import Frame
from sdcam.errors import Error
from sdcam.recording import Gap, Recording
from sdcam.recording.fields import Description
from sdcam.recording.reader import MOST_WARNINGS
from sdcam.recording.seeking import OnGap, find_frames

log = logging.getLogger(__name__)


class Stored(NamedTuple):
    """A frame as the recording holds it, its checksums verified."""

    number: int
    fields: bytes
    payload: bytes

    def frame(self) -> Frame | None:
        """None if its parts disagree, which a faulty writer could cause."""
        try:
            return Description(self.fields).frame(self.payload)
        except Error:
            return None


class Damage:
    """Warns of each gap once, and of only so many."""

    def __init__(self) -> None:
        self._seen: set[Gap] = set()

    def __call__(self, gap: Gap) -> None:
        if gap not in self._seen and len(self._seen) <= MOST_WARNINGS:
            self._seen.add(gap)
            too_many = len(self._seen) > MOST_WARNINGS
            log.warning("warning: %s", "there is more damage" if too_many else gap)


def described(recording: Recording, numbers: Sequence[int]) -> Iterator[tuple[int, Description]]:
    """Reads no payloads."""
    for found in find_frames(recording, numbers):
        try:
            description = Description(found.fields)
        except Error:
            continue
        yield found.number, description


def batches(
    recording: Recording, numbers: Sequence[int], size: int, on_gap: OnGap
) -> Iterator[list[Stored]]:
    """Lists of up to `size` frames, without the damaged ones."""
    frames = _stored(recording, numbers, on_gap)
    while batch := list(islice(frames, size)):
        yield batch


def _stored(recording: Recording, numbers: Sequence[int], on_gap: OnGap) -> Iterator[Stored]:
    for found in find_frames(recording, numbers, on_gap):
        if isinstance(payload := found.payload(), Gap):
            on_gap(payload)
        else:
            yield Stored(found.number, found.fields, payload)
