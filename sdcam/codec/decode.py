"""From a frame back to an image."""

from itertools import compress

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.frame import (
    Frame,
    borrow,
    borrow_lattice,
    is_spacetime,
    levels_of,
    on_lattice,
    plane_slices,
    values_of_rows,
)
from sdcam.codec.options import check_choice, checked_threads
from sdcam.codec.solve import NO_DECODER, decode_exact
from sdcam.errors import InputError
from sdcam.native import decode as native

METHODS = ("fast", "exact", "best")


def decode(frame: Frame, method: str = "fast", threads: int | None = None) -> NDArray[np.float32]:
    """Estimates the image that a frame was made from, as float32 in input units.

    `method` is "fast", "exact" (the paper's programme) or "best" (the closest picture, slowly).
    A spacetime frame needs no smoothing: "fast" gives its values, and the others refuse it.
    `threads` defaults to every core and never changes the result. Raises Error for a bad argument
    or a frame whose parts disagree.
    """
    if not isinstance(frame, Frame):
        raise InputError(
            f"decode takes one frame, from encode() or a recording, not {type(frame).__name__}"
        )
    check_choice("method", method, METHODS)
    threads = checked_threads(threads)
    if is_spacetime(frame):
        if method != "fast":
            raise InputError(NO_DECODER.format(method))
        return values_of_rows(frame, 0, frame.shape[0], np.float32, threads)
    if method == "exact" and not on_lattice(frame):
        return decode_exact(frame, threads)
    lossless = _lossless_planes(frame)
    if len(lossless) == len(frame.steps):
        return frame.values().astype(np.float32)
    image = _DECODERS[method](frame, threads)
    if lossless:
        values = frame.values()
        for plane in lossless:
            image[plane] = values[plane]
    return image


def _decode_fast(frame: Frame, threads: int) -> NDArray[np.float32]:
    if on_lattice(frame):
        grid = 0 if np.dtype(frame.dtype).kind == "f" else 1
        return native.decode_lattice_fast(borrow_lattice(frame), grid, threads)
    return native.decode_fast(borrow(frame), threads)


def _decode_best(frame: Frame, threads: int) -> NDArray[np.float32]:
    from sdcam.codec.best import tiles  # Its pool of threads would slow `import sdcam`.

    if not tiles.is_covered(frame):
        return _decode_fast(frame, threads)
    # The network has learned the errors of the full schedules, which lattices use anyway.
    fast = (
        _decode_fast(frame, threads)
        if on_lattice(frame)
        else native.decode_scheduled(borrow(frame), threads)
    )
    return tiles.decode_best(frame, fast, threads)


def decodes_to_values(frame: Frame) -> bool:
    """True if `decode` leaves it unsmoothed."""
    if frame.codec.scheme in ("spacetime", "msq"):
        return True
    return len(_lossless_planes(frame)) == len(frame.steps)


def _lossless_planes(frame: Frame) -> list[tuple[slice | int, ...]]:
    """Where every whole number is a level, whole-number input was stored exactly.

    A decoder cannot tell this from the codes, and would smooth what is already right.
    """
    if np.dtype(frame.dtype).kind == "f" or frame.codec.scheme == "msq":
        return []
    if on_lattice(frame):
        # After a coarser frame, a temporal one takes over its error.
        before = frame.prior_steps or frame.steps
        exact = [
            not growth and 1 % step == 1 % prior == 0
            for (step, growth, _), prior in zip(levels_of(frame), before, strict=True)
        ]
    else:
        exact = [
            frame.codec.curve == "linear" and lo % 1 == hi % 1 == 0 and (1 / step).is_integer()
            for (lo, hi), step in zip(frame.windows, frame.steps, strict=True)
        ]
    return list(compress(plane_slices(frame.shape, frame.cfa), exact))


_DECODERS = {"fast": _decode_fast, "exact": decode_exact, "best": _decode_best}
