"""Lays out a TIFF. Its pages' samples lie end to end, as ImageJ needs them."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from sdcam.common.kept import as_bytes
from sdcam.common.tiff_layout import LENGTHS_OF, LONG, LONG_8, TYPES, Directory, Layout
from sdcam.errors import InputError

Strips = list[tuple[int, int]]
"""Each one's offset and length."""


class TiffWriter:
    def __init__(self, file: IO[bytes], layout: Layout) -> None:
        self._file, self._layout = file, layout
        self._pages: list[tuple[Directory, Strips]] = []
        mark = b"II" if layout.order == "<" else b"MM"
        file.write(
            mark + np.array([43, 8, 0] if layout.big else [42], f"{layout.order}u2").tobytes()
        )
        self._link = file.tell()
        file.write(layout.offset.pack(0))

    def add(self, directory: Directory | None, strips: list[bytes]) -> None:
        """Samples with no directory follow the page before, as in ImageJ's largest files."""
        places = [(self._file.tell(), self._file.write(strip)) for strip in strips]
        if directory is not None:
            self._pages.append((directory, places))

    def finish(self) -> None:
        for directory, strips in self._pages:
            offset = self._directory(directory, strips)
            end = self._file.tell()
            self._file.seek(self._link)
            self._file.write(self._layout.offset.pack(offset))
            self._link = self._file.seek(end) - self._layout.offset.size

    def _append(self, data: bytes) -> int:
        self._file.write(bytes(self._file.tell() % 2))
        offset = self._file.tell()
        if not self._layout.big and offset + len(data) >= 2**32:
            raise InputError("it would be too large for its kind of TIFF; decode it to .ome.tif")
        self._file.write(data)
        return offset

    def _directory(self, directory: Directory, strips: Strips) -> int:
        layout, entries = self._layout, []
        for code, kind, value in sorted(self._placed(directory, strips), key=lambda tag: tag[0]):
            name, each = TYPES[kind]
            if isinstance(value, str):
                data = value.encode("latin-1")
            elif isinstance(value, dict):
                data = as_bytes(value["bytes"])
            else:
                data = np.array(value, layout.order + name).tobytes()
            count = len(data) // (each * int(name[1]))
            if len(data) > layout.offset.size:
                data = layout.offset.pack(self._append(data))
            entries.append(layout.entry.pack(code, kind, count, data))
        table = layout.count.pack(len(entries)) + b"".join(entries)
        return self._append(table + layout.offset.pack(0))

    def _placed(self, directory: Directory, strips: Strips) -> Iterator[tuple[int, int, Any]]:
        """Writes what the tags point to, and gives them its places."""
        wide = LONG_8 if self._layout.big else LONG
        for code, kind, value in directory:
            if isinstance(value, dict) and "directories" in value:
                places = [self._directory(each, strips) for each in value["directories"]]
                yield code, kind if int(TYPES[kind][0][1]) >= 4 else wide, places
            elif isinstance(value, dict) and value.get("blocks", []) is None:
                yield code, wide, [offset for offset, _ in strips]
                yield LENGTHS_OF[code], wide, [length for _, length in strips]
            elif isinstance(value, dict) and "blocks" in value:
                yield code, wide, [self._append(as_bytes(block)) for block in value["blocks"]]
            else:
                yield code, kind, value
