"""CRC-32C."""

from sdcam.native.library import ffi, lib


def crc32c(data: bytes | memoryview, crc: int = 0) -> int:
    """The checksum of `data`, going on from that of the bytes before it."""
    lent = data if isinstance(data, bytes) else ffi.from_buffer("uint8_t[]", data)
    result: int = lib.sdc_crc32c(crc, lent, len(lent))
    return result
