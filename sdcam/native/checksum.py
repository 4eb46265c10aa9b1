"""CRC-32C."""

from collections.abc import Callable

from sdcam.native.library import ffi, lib

continue_crc32c: Callable[[int, bytes, int], int] = lib.sdc_crc32c
"""The bare call, for the one loop that cannot afford a wrapper: a checksum, bytes, their length."""


def crc32c(data: bytes | memoryview, crc: int = 0) -> int:
    """The checksum of `data`, going on from that of the bytes before it."""
    lent = data if isinstance(data, bytes) else ffi.from_buffer("uint8_t[]", data)
    result: int = lib.sdc_crc32c(crc, lent, len(lent))
    return result
