"""Keeps TIFF's directories of tags as they were written. tifffile gives only their meanings."""

import struct
from typing import Any

import numpy as np

from sdcam.common.kept import as_text
from sdcam.common.tiff_layout import LENGTHS_OF, TEXT, TYPES, Directory, Layout

_SUB_IMAGES = 330
# EXIF, GPS and interoperability.
_SUB_DIRECTORIES = (34665, 34853, 40965)
_MOST_BYTES, _MOST_PREVIEW_BYTES = 8_000_000, 100_000
_MOST_DIRECTORIES, _MOST_ENTRIES, _MOST_LISTED = 32, 4096, 64


class TagKeeper:
    """Reads the directories of one open tifffile.TiffFile. Damage loses tags, never the frame."""

    def __init__(self, file: Any) -> None:
        self._handle = file.filehandle
        self._layout = Layout(file.byteorder, file.is_bigtiff)
        self.lost: dict[str, None] = {}
        """What could not be kept."""
        self.bytes_read = 0
        self._room = self._directories_left = self._own = 0

    def keep(self, offset: int, own: int) -> dict[str, Any]:
        """The directory at `offset` and those under it. The one at `own` holds the frame."""
        self._room, self._directories_left, self._own = _MOST_BYTES, _MOST_DIRECTORIES, own
        tags = self._directory(offset, is_image=True)
        return {"tags": tags, "byte_order": self._layout.order, "bigtiff": self._layout.big}

    def _read(self, offset: int, size: int) -> bytes:
        if size > self._room or offset + size > self._handle.size:
            raise ValueError
        self._room -= size
        self.bytes_read += size
        self._handle.seek(offset)
        return bytes(self._handle.read(size))

    def _entries(self, offset: int) -> list[tuple[int, int, Any]]:
        layout, entries = self._layout, []
        self._directories_left -= 1
        (count,) = layout.count.unpack(self._read(offset, layout.count.size))
        if count > _MOST_ENTRIES or self._directories_left < 0:
            raise ValueError
        table = self._read(offset + layout.count.size, count * layout.entry.size)
        for code, kind, length, data in layout.entry.iter_unpack(table):
            try:
                name, each = TYPES[kind]
                size = length * each * int(name[1])
                if size > len(data):
                    data = self._read(layout.offset.unpack(data)[0], size)
                entries.append((code, kind, np.frombuffer(data[:size], layout.order + name)))
            except (KeyError, ValueError):
                self.lost[f"tag {code}, which is damaged or too large"] = None
        return entries

    def _directory(self, offset: int, *, is_image: bool) -> Directory:
        try:
            entries = self._entries(offset)
        except (ValueError, struct.error):
            self.lost["a damaged directory of tags"] = None
            return []
        numbers = {code: value for code, _, value in entries}
        kept: Directory = []
        for code, kind, value in entries:
            if code in (_SUB_IMAGES, *_SUB_DIRECTORIES) and value.dtype.kind == "u":
                places = value[:_MOST_DIRECTORIES].tolist()
                below = [self._directory(at, is_image=code == _SUB_IMAGES) for at in places]
                kept.append([code, kind, {"directories": below}])
            elif is_image and code in LENGTHS_OF:
                lengths = numbers.get(LENGTHS_OF[code], value[:0])
                blocks = None if offset == self._own else self._preview(value, lengths)
                kept.append([code, kind, {"blocks": blocks}])
            elif not (offset == self._own and code in LENGTHS_OF.values()):
                kept.append([code, kind, _plain(kind, value)])
        return kept

    def _preview(self, offsets: Any, lengths: Any) -> list[str]:
        try:
            places = list(zip(map(int, offsets), map(int, lengths), strict=True))
            if all(min(place) >= 0 for place in places) and lengths.sum() <= _MOST_PREVIEW_BYTES:
                return [as_text(self._read(*place)) for place in places]
        except (ValueError, OverflowError):
            pass
        self.lost["a large preview"] = None
        return []


def _plain(kind: int, value: Any) -> Any:
    if kind == TEXT:
        return value.tobytes().decode("latin-1")
    if value.dtype.kind != "f" and len(value) <= _MOST_LISTED:
        return value.tolist()
    return {"bytes": as_text(value.tobytes())}
