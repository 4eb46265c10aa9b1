"""The C library's fast decoder, and its solver of the paper's programmes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdcam.native.frames import BorrowedFrame
from sdcam.native.lattice import BorrowedLattice
from sdcam.native.library import check, ffi, lib, pointer


class Settings(NamedTuple):
    """An sdc_solve_settings, in its order. 0 leaves the iterations or the threads to the solver."""

    tv_order: int
    tolerance: float
    max_iterations: int
    threads: int


class Solver:
    """One solve. While a thread is in `run`, another may read `done` and call `cancel`."""

    def __init__(self, frame: BorrowedFrame | BorrowedLattice, settings: Settings) -> None:
        self._frame = frame
        self._progress = ffi.new("sdc_progress *")
        self._settings = ffi.new("sdc_solve_settings *", [*settings, self._progress])

    def run(self) -> tuple[NDArray[np.float64], float, float]:
        """The image, its objective and its gap."""
        image = np.empty(self._frame.shape, np.float64)
        proof = ffi.new("sdc_certificate *")
        solve = lib.sdc_solve if isinstance(self._frame, BorrowedFrame) else lib.sdc_lattice_solve
        check(
            solve(self._frame.pointer, self._settings, pointer("double", image), image.size, proof)
        )
        return image, proof.objective, proof.gap

    @property
    def done(self) -> int:
        """An estimate that rises to the frame's number of samples."""
        return int(self._progress.done)

    def cancel(self) -> None:
        self._progress.cancel = 1


def decode_fast(frame: BorrowedFrame, threads: int) -> NDArray[np.float32]:
    """0 threads means every core."""
    image = np.empty(frame.shape, np.float32)
    check(lib.sdc_decode_fast(frame.pointer, threads, pointer("float", image), image.size))
    return image


def decode_scheduled(
    frame: BorrowedFrame, threads: int, schedule: Any = None
) -> NDArray[np.float32]:
    """By an sdc_schedule, or else by the frame's own, but never by the quick one."""
    image = np.empty(frame.shape, np.float32)
    target, plan = pointer("float", image), schedule or ffi.NULL
    check(lib.sdc_decode_scheduled(frame.pointer, plan, threads, target, image.size))
    return image


def decode_lattice_fast(frame: BorrowedLattice, grid: float, threads: int) -> NDArray[np.float32]:
    """The input was multiples of `grid`, if that is not 0."""
    image = np.empty(frame.shape, np.float32)
    target = pointer("float", image)
    check(lib.sdc_lattice_decode_fast(frame.pointer, grid, threads, target, image.size))
    return image
