"""The paper's decoders: the feasible image of least total variation, with a proof."""

import math
import sys
import threading
import warnings
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.frame import Frame, borrow, outliers, plane_slices
from sdcam.codec.options import is_whole
from sdcam.errors import InputError
from sdcam.native.solve import Solver

DEFAULT_TOLERANCE = 1e-3
QUIET_SECONDS = 1.0
REFRESH_SECONDS = 0.2
# A taut string through this many samples ends before anyone could interrupt it.
BRIEF_SAMPLES = 1 << 20


class ConvergenceWarning(RuntimeWarning):
    """A solve stopped short of its tolerance. Its image is feasible, and its gap is true."""


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve` found, and how good it is proved to be."""

    image: NDArray[np.float64] = field(repr=False)
    """A feasible image in input units, not clipped to the window, with outliers added back."""
    objective: float
    """Its total variation in input units, before outliers are added back."""
    gap: float
    """Relative to the optimum: `objective` is at most (1 + `gap`) times it, rounding included.

    An optimum below a millionth of a step for each sample counts as that much.
    """
    converged: bool
    """Whether `gap` is at most the tolerance."""


def solve(
    frame: Frame, tv_order: int = 1, tol: float = DEFAULT_TOLERANCE, *, threads: int | None = None
) -> Solution:
    """Solves the paper's programme for a frame, until the relative gap is at most `tol`.

    The frame picks the programme: class 1 for `column` and `row`, class 3 if they have a fine
    tail, class 2 for `2d`. `tv_order` is the paper's β. The result is the same for any number of
    `threads`; None uses every core. A long solve shows its progress on a terminal.

    Warns with ConvergenceWarning if it stops short of `tol`. Raises InputError for a bad argument.
    """
    if not isinstance(frame, Frame):
        raise InputError(f"solve needs a Frame from sdcam.encode, not {type(frame).__name__}")
    if not is_whole(tv_order) or tv_order not in (1, 2):
        raise InputError(f"tv_order must be 1 or 2, not {tv_order!r}")
    if isinstance(tol, bool) or not isinstance(tol, Real) or not 0 < tol < math.inf:
        raise InputError(f"tol must be a positive number such as 1e-3, not {tol!r}")
    if threads is not None and not (is_whole(threads) and threads >= 1):
        raise InputError(f"threads must be a positive whole number or None, not {threads!r}")

    solver = Solver(borrow(frame), int(tv_order), float(tol), min(int(threads or 0), 1 << 16))
    brief = is_brief(frame, tv_order)
    image, objective, gap = solver.run() if brief else run_watched(solver, math.prod(frame.shape))
    if gap > tol:
        warnings.warn(
            f"the solver stopped at a gap of {gap:.2g}, short of tol={tol:g}; the image is "
            "feasible, and a larger tol or smaller patches would converge",
            ConvergenceWarning,
            stacklevel=2,
        )
    return Solution(image, objective, gap, converged=bool(gap <= tol))


def decode_exact(frame: Frame, threads: int) -> NDArray[np.float32]:
    """The solution with first differences, within the window. 0 threads means every core."""
    if frame.codec.scheme == "msq":
        return frame.values().astype(np.float32)
    image = solve(frame, threads=threads or None).image
    offsets, excess = outliers(frame)
    samples = image.reshape(-1)
    # The quantizer saw the window's end in an outlier's place, so its value is known exactly.
    samples[offsets] = np.copysign(np.inf, excess)
    for plane, window in zip(plane_slices(frame.shape, frame.cfa), frame.windows, strict=True):
        np.clip(image[plane], *window, out=image[plane])
    samples[offsets] += excess
    return image.astype(np.float32)


def is_brief(frame: Frame, tv_order: int) -> bool:
    codec = frame.codec
    taut = codec.scheme in ("column", "row") and codec.order == tv_order == 1
    return taut and not codec.fine_tail and math.prod(frame.shape) <= BRIEF_SAMPLES


def run_watched(solver: Solver, samples: int) -> tuple[NDArray[np.float64], float, float]:
    """Solves on another thread, which leaves this one free to draw progress and take Ctrl-C."""
    with ThreadPoolExecutor(1, "sdcam-solve") as pool:
        try:
            running = pool.submit(solver.run)
            if not wait([running], QUIET_SECONDS).done and has_terminal():
                show_progress(solver, samples, running)
            return running.result()
        finally:
            solver.cancel()


def has_terminal() -> bool:
    """False on worker threads, whose bars would overwrite one another."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    return on_main_thread and sys.stderr is not None and sys.stderr.isatty()


def show_progress(solver: Solver, samples: int, running: Future[Any]) -> None:
    from tqdm import tqdm

    layout = "solving {percentage:3.0f}%|{bar}| {elapsed}"
    with tqdm(total=samples, leave=False, bar_format=layout) as bar:
        while not wait([running], REFRESH_SECONDS).done:
            bar.n = solver.done
            bar.refresh()
