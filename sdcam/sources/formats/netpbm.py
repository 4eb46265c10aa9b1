"""PGM and PPM, binary or plain. Samples keep their values; the header's maximum is white."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sdcam.codec.metadata import Metadata
from sdcam.codec.pixels import check_shape
from sdcam.errors import InputError
from sdcam.sources.base import Shot
from sdcam.sources.formats.samples import CUT_SHORT, encodable, read_exactly

_HEADER = re.compile(rb"\s*P([2356])" + rb"(?:\s|#[^\r\n]*[\r\n])+(\d{1,10})" * 3 + rb"\s")
_LONGEST_HEADER = 1 << 16


def read(path: Path) -> Iterator[Shot]:
    """A binary file may hold many images, as ffmpeg's image2pipe writes them."""
    with path.open("rb") as file:
        while (head := file.read(_LONGEST_HEADER)).strip():
            header = _HEADER.match(head)
            if header is None:
                raise InputError("its header is not that of a PGM or PPM; export it again")
            kind, width, height, white = map(int, header.groups())
            shape = (height, width, 3) if kind in (3, 6) else (height, width)
            check_shape(shape)
            if not 0 < white < 65536:
                raise InputError(f"its maximum value is {white}, but must be 1 to 65535")
            dtype = np.dtype("u1" if white < 256 else ">u2")
            file.seek(header.end() - len(head), 1)
            if kind in (5, 6):
                image = read_exactly(file, shape, dtype)
            else:
                numbers = re.sub(rb"#[^\r\n]*", b"", file.read()).split()
                if len(numbers) < math.prod(shape):
                    raise InputError(CUT_SHORT)
                image = np.array(numbers).astype(np.int64).reshape(shape)
            if image.min() < 0 or image.max() > white:
                raise InputError(f"it has samples outside its stated range of 0 to {white}")
            metadata = Metadata(white_level=float(white), linear=False)
            yield Shot(encodable(image.astype(dtype, copy=False)), metadata=metadata)
