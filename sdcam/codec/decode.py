"""From a frame back to an image."""

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.frame import Frame, borrow, outliers, plane_slices
from sdcam.codec.options import check_choice, is_whole
from sdcam.codec.solve import decode_exact
from sdcam.errors import InputError
from sdcam.native import decode as native

METHODS = ("fast", "exact", "best")
_MOST_THREADS = 256


def decode(frame: Frame, method: str = "fast", threads: int | None = None) -> NDArray[np.float32]:
    """Estimates the image that a frame was made from, as float32 in input units.

    `method` is "fast", "exact" (the paper's programme) or "best" (the closest picture, slowly).
    `threads` defaults to every core and never changes the result. Raises Error for a bad argument
    or a frame whose parts disagree.
    """
    if not isinstance(frame, Frame):
        raise InputError(
            f"decode takes one frame, from encode() or a recording, not {type(frame).__name__}"
        )
    check_choice("method", method, METHODS)
    if threads is not None and (not is_whole(threads) or threads < 1):
        raise InputError(f"threads must be a whole number from 1 up, or None, not {threads!r}")
    # To the C library, 0 threads means every core.
    return _DECODERS[method](frame, min(int(threads or 0), _MOST_THREADS))


def decode_fast(frame: Frame, threads: int) -> NDArray[np.float32]:
    image = native.decode_fast(borrow(frame), threads)
    restore_lossless_planes(frame, image)
    return image


def decode_best(frame: Frame, threads: int) -> NDArray[np.float32]:
    from sdcam.codec.best import tiles  # Its pool of threads would slow `import sdcam`.

    image = tiles.decode_best(frame, threads)
    restore_lossless_planes(frame, image)
    return image


def restore_lossless_planes(frame: Frame, image: NDArray[np.float32]) -> None:
    """Where every whole number is in the alphabet, whole-number input was stored exactly.

    A decoder cannot tell this from the codes, and would smooth what is already right.
    """
    codec = frame.codec
    if np.dtype(frame.dtype).kind == "f" or codec.curve != "linear" or codec.scheme == "msq":
        return
    planes = zip(plane_slices(frame.shape, frame.cfa), frame.windows, frame.steps, strict=True)
    lossless = [
        (plane, lo, step)
        for plane, (lo, hi), step in planes
        if lo % 1 == hi % 1 == 0 and (1 / step).is_integer()
    ]
    if not lossless:
        return
    codes, offsets = frame.codes, outliers(frame)[0]
    outside = image.flat[offsets]
    for plane, lo, step in lossless:
        np.subtract(codes[plane], np.float32(codec.zero_code), out=image[plane])
        image[plane] *= step
        image[plane] += lo
    image.flat[offsets] = outside


_DECODERS = {
    "fast": decode_fast,
    "exact": decode_exact,
    "best": decode_best,
}
