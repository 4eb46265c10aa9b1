"""NumPy's .npy: the samples as they are, mosaic and black level included."""

from pathlib import Path

import numpy as np

from sdcam.export.picture import Look, Picture
from sdcam.export.stream import HeadedStream

_HEADER_BYTES = 128


def write_npy(path: Path, picture: Picture, _look: Look) -> None:
    """float32; float64 stays so."""
    dtype = np.float64 if picture.image.dtype == np.float64 else np.float32
    with path.open("wb") as file:
        np.save(file, np.ascontiguousarray(picture.image, dtype))


class NpyStream(HeadedStream):
    """float32 of shape (frames, H, W[, 3])."""

    def header(self, count: int) -> bytes:
        shape = (count, *self.plan.first.image.shape)
        text = repr({"descr": "<f4", "fortran_order": False, "shape": shape})
        magic = np.lib.format.magic(1, 0)
        length = _HEADER_BYTES - len(magic) - 2
        return bytes(magic + length.to_bytes(2, "little") + f"{text:<{length - 1}}\n".encode())

    def append(self, picture: Picture) -> None:
        self.file.write(np.ascontiguousarray(picture.image, "<f4").data)
