"""What the readers, which fill `Metadata.original`, share with the writers that restore files."""

import base64
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray


def as_text(data: bytes) -> str:
    return base64.b64encode(data).decode()


def as_bytes(text: str) -> bytes:
    return base64.b64decode(text)


def checksum(image: NDArray[Any]) -> str:
    """Tells whether a frame's values are still exactly its file's."""
    plain = image + image.dtype.type(0) if image.dtype.kind == "f" else image  # -0 is 0.
    return f"{zlib.crc32(np.ascontiguousarray(plain, image.dtype.newbyteorder('<')).data):08x}"


def pack_mask(mask: NDArray[np.bool_]) -> str:
    return as_text(zlib.compress(np.packbits(mask).tobytes()))


def unpack_mask(text: str, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    size = int(np.prod(shape))
    packed = zlib.decompressobj().decompress(as_bytes(text), size // 8 + 1)
    return np.unpackbits(np.frombuffer(packed, np.uint8), count=size).reshape(shape).astype(bool)


def upright(image: NDArray[Any], orientation: int) -> NDArray[Any]:
    """Applies the orientation that TIFF and EXIF number from 1 to 8."""
    if orientation in (5, 6, 7, 8):
        image = image.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        image = image[:, ::-1]
    return image[::-1] if orientation in (3, 4, 7, 8) else image


def as_stored(image: NDArray[Any], orientation: int) -> NDArray[Any]:
    """Undoes `upright`."""
    return upright(image, {6: 8, 8: 6}.get(orientation, orientation))
