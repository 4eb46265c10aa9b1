"""The layout of a SER film, which sdcam reads and writes."""

import struct

HEADER = struct.Struct("<14s7i40s40s40s2q")
FIELDS = (
    *("FileID", "LuID", "ColorID", "LittleEndian", "ImageWidth", "ImageHeight"),
    *("PixelDepthPerPlane", "FrameCount", "Observer", "Instrument", "Telescope"),
    *("DateTime", "DateTime_UTC"),
)
COLOUR_IDS = {None: 0, "RGGB": 8, "GRBG": 9, "GBRG": 10, "BGGR": 11}
RGB_ID, BGR_ID = 100, 101
# The specification says 1, but the programs in use all write and expect 0.
LITTLE_ENDIAN = 0
TICKS_BEFORE_1970 = 621_355_968_000_000_000
