"""An attachment as a file holds it: in parts, any two neighbours of which may be lost."""

import struct
from collections.abc import Mapping, Sequence

import numpy as np

from sdcam.codec.attachment import Attachment
from sdcam.codec.frame import Frame
from sdcam.recording.header import HEADER_SIZE

PART = struct.Struct("<QIB")
"""A part's fields: the attachment's id and size, and the part's number."""
# A damaged spot of this size cannot touch three parts.
SECTOR = 4096
MOST_DATA_PARTS = 64


def part_sizes(size: int) -> list[int]:
    """The data's parts, then two of parity."""
    each = max(SECTOR, -(-size // MOST_DATA_PARTS))
    inner = max(1, -(-size // each))
    return [min(each, size), *[each] * inner, min(each, size)]


def stored_size(size: int) -> int:
    """What an attachment of this size takes in a file."""
    return sum(HEADER_SIZE + PART.size + part for part in part_sizes(size))


def size_with_references(frames: Sequence[Frame]) -> int:
    """Their payloads, and each reference as a file stores it."""
    references = {frame.reference for frame in frames if frame.reference}
    return sum(frame.nbytes for frame in frames) + sum(stored_size(len(r.data)) for r in references)


def split(attachment: Attachment) -> list[tuple[bytes, memoryview]]:
    """Each part's fields and payload. The even parts XOR to zero, and so do the odd ones."""
    size = len(attachment.data)
    sizes = part_sizes(size)
    parts = np.zeros((len(sizes), sizes[1]), np.uint8)
    parts.reshape(-1)[:size] = np.frombuffer(attachment.data, np.uint8)
    for number in range(len(sizes))[-2:]:
        parts[number] = np.bitwise_xor.reduce(parts[number % 2 :: 2])
    return [
        (PART.pack(attachment.id, size, number), parts[number].data[:part_size])
        for number, part_size in enumerate(sizes)
    ]


def join(size: int, sound: Mapping[int, bytes]) -> Attachment | None:
    """From the sound parts, by number. None if too many are missing."""
    sizes = part_sizes(size)
    missing = [number for number, each in enumerate(sizes) if len(sound.get(number, b"")) != each]
    if len(missing) > len({number % 2 for number in missing}):
        return None
    parts = np.zeros((len(sizes), sizes[1]), np.uint8)
    for number, each in enumerate(sizes):
        if each and number not in missing:
            parts[number, :each] = np.frombuffer(sound[number], np.uint8)
    for number in missing:
        parts[number] = np.bitwise_xor.reduce(parts[number % 2 :: 2])
    return Attachment.of(parts.reshape(-1)[:size].tobytes())
