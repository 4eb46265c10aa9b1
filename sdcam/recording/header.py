"""The fixed header that opens every record."""

import struct
from functools import cache
from typing import NamedTuple

from sdcam.native.library import crc32c

SYNC = b"\x89SDC"
FIRST_VERSION, LATTICE_VERSION, SPACETIME_VERSION = 1, 2, 3
VERSION = SPACETIME_VERSION
"""The highest that can be read. Each record states the lowest that can read it."""
START, FRAME, DROP, END, LEFT_OUT, ATTACHMENT, MARK = 1, 2, 3, 4, 5, 6, 7

_CHECKED = struct.Struct("<4sBBHIIIIII")
AFTER_SYNC = struct.Struct("<4xBBHIIIIII4x")
HEADER_SIZE = _CHECKED.size + 4
MAX_PAYLOAD = 1 << 30
WORD = 0xFFFFFFFF
# The CRC-32C of any bytes that end with their own CRC-32C.
RESIDUE = 0x48674BC7


class Header(NamedTuple):
    version: int
    kind: int
    fields_size: int
    payload_size: int
    file_id: int
    place: int
    """The low 32 bits of the header's own offset."""
    number: int
    """The frames before this record in its file."""
    fields_crc: int
    payload_crc: int

    def pack(self) -> bytes:
        checked = _CHECKED.pack(SYNC, *self)
        return checked + crc32c(checked).to_bytes(4, "little")


def parse_header(raw: bytes) -> Header | None:
    """None unless these bytes are a whole, sound header."""
    if len(raw) != HEADER_SIZE or crc32c(raw) != RESIDUE or not raw.startswith(SYNC):
        return None
    header = Header._make(AFTER_SYNC.unpack(raw))
    return header if header.payload_size <= MAX_PAYLOAD else None


def mend_header(raw: bytes) -> Header | None:
    """The header that is one flipped bit away from these bytes, if there is one.

    Knowing the length spares the reader a search through a payload that could hold anything.
    """
    flip = _flips_by_syndrome().get(crc32c(raw) ^ RESIDUE)
    if flip is None or len(raw) != HEADER_SIZE:
        return None
    return parse_header((int.from_bytes(raw) ^ flip).to_bytes(HEADER_SIZE))


@cache
def _flips_by_syndrome() -> dict[int, int]:
    blank = crc32c(bytes(HEADER_SIZE))
    flips = (1 << bit for bit in range(8 * HEADER_SIZE))
    return {crc32c(flip.to_bytes(HEADER_SIZE)) ^ blank: flip for flip in flips}
