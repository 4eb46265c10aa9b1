"""The C library's fast decoder."""

import numpy as np
from numpy.typing import NDArray

from sdcam.native.frames import BorrowedFrame
from sdcam.native.library import check, lib, pointer


def decode_fast(frame: BorrowedFrame, threads: int) -> NDArray[np.float32]:
    """0 threads means every core."""
    image = np.empty(frame.shape, np.float32)
    check(lib.sdc_decode_fast(frame.pointer, threads, pointer("float", image), image.size))
    return image
