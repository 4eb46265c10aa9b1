"""How TIFF lays out its directories of tags, for keeping them and for writing them back."""

import struct
from dataclasses import dataclass
from typing import Any

Directory = list[list[Any]]
"""Entries of a tag's number, type and value, as docs/format.md describes them."""

TEXT, SHORT, LONG, LONG_8 = 2, 3, 4, 16
# By a tag's type: numpy's name for its numbers, and how many of them make one value.
TYPES = {
    **{1: ("u1", 1), 2: ("u1", 1), 3: ("u2", 1), 4: ("u4", 1), 5: ("u4", 2), 6: ("i1", 1)},
    **{7: ("u1", 1), 8: ("i2", 1), 9: ("i4", 1), 10: ("i4", 2), 11: ("f4", 1), 12: ("f8", 1)},
    **{13: ("u4", 1), 16: ("u8", 1), 17: ("i8", 1), 18: ("u8", 1), 129: ("u1", 1)},
}
# The tags with the places of strips, tiles and a JPEG thumbnail, and those with their lengths.
LENGTHS_OF = {273: 279, 324: 325, 513: 514}


@dataclass(frozen=True)
class Layout:
    order: str
    """Either "<" or ">"."""
    big: bool

    @property
    def offset(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "I"))

    @property
    def count(self) -> struct.Struct:
        """Of a directory's entries."""
        return struct.Struct(self.order + ("Q" if self.big else "H"))

    @property
    def entry(self) -> struct.Struct:
        """Number, type, count, and the value or its offset."""
        return struct.Struct(self.order + ("HHQ8s" if self.big else "HHI4s"))
