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

from sdcam.codec.frame import (
    Frame,
    borrow,
    borrow_lattice,
    is_spacetime,
    on_lattice,
    outliers,
    plane_slices,
)
from sdcam.codec.options import Codec, is_whole
from sdcam.errors import InputError
from sdcam.native.decode import Settings, Solver

DEFAULT_TOLERANCE = 1e-3
# What `exact` spends before it gives up on the tolerance. Only very flat frames need more.
EXACT_SAMPLE_ITERATIONS = 2 * 10**10
EXACT_LEAST_ITERATIONS = 5000
LARGEST_COUNT = 2**32 - 1
QUIET_SECONDS = 1.0
REFRESH_SECONDS = 0.2
# A taut string through this many samples ends before anyone could interrupt it.
BRIEF_SAMPLES = 1 << 20
NO_DECODER = (
    "{} is for the paper's schemes, and not for spacetime, whose values are within the noise "
    "as they are; use the fast method"
)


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
    frame: Frame,
    tv_order: int = 1,
    tol: float = DEFAULT_TOLERANCE,
    *,
    max_iterations: int | None = None,
    threads: int | None = None,
) -> Solution:
    """Solves the paper's programme for a frame, until the relative gap is at most `tol`.

    The frame picks the programme: class 1 for `column` and `row`, class 3 if they have a fine
    tail, class 2 for `2d`. `tv_order` is the paper's β. `max_iterations` replaces the solver's own
    limit. `threads` defaults to every core and never changes the result.

    Frames outside the paper:
    - With a step, the programme is that of a fixed rate, with no window. Under the sqrt curve it
      is posed on the places, and the input itself need not be feasible.
    - `msq` gets class 2's objective within δ/2 of each value, and `temporal` within δ, or δ/2 for
      the first frame of a run.
    - At a fixed rate, the sqrt curve is solved for y = lo + √((x − lo)(hi − lo)), which is what
      was quantized, and mapped back. The objective is that of y.
    - With outliers, it is solved for the image clamped to the window, and each excess is added.

    A long solve shows its progress on a terminal and stops on Ctrl-C. One that stops short of
    `tol` warns with ConvergenceWarning. Raises Error for a bad argument.
    """
    if not isinstance(frame, Frame):
        raise InputError(
            f"solve takes one frame, from encode() or a recording, not {type(frame).__name__}"
        )
    if is_spacetime(frame):
        raise InputError(NO_DECODER.format("solve"))
    if not is_whole(tv_order) or tv_order not in (1, 2):
        raise InputError(f"tv_order must be 1 or 2, not {tv_order!r}")
    if isinstance(tol, bool) or not isinstance(tol, Real) or not 0 < float(tol) < math.inf:
        raise InputError(f"tol must be a positive number such as 1e-3, not {tol!r}")
    limit = checked_count("max_iterations", max_iterations)
    solution = run(
        frame, Settings(int(tv_order), float(tol), limit, checked_count("threads", threads))
    )
    if not solution.converged:
        warnings.warn(
            f"the solver stopped at a gap of {solution.gap:.3g}, short of tol={float(tol):g}; "
            "the image is feasible; raise tol or max_iterations",
            ConvergenceWarning,
            stacklevel=2,
        )
    return solution


def decode_exact(frame: Frame, threads: int) -> NDArray[np.float32]:
    """The solution with first differences, clipped to the window. 0 threads means every core."""
    if frame.codec.scheme == "msq":
        return frame.values().astype(np.float32)
    limit = max(EXACT_SAMPLE_ITERATIONS // math.prod(frame.shape), EXACT_LEAST_ITERATIONS)
    solution = run(frame, Settings(1, DEFAULT_TOLERANCE, min(limit, LARGEST_COUNT), threads))
    if not solution.converged:
        # The same words each time, so that a long recording warns once.
        warnings.warn(
            f"exact stopped short of a gap of {DEFAULT_TOLERANCE:g}, as it does on large frames "
            "that are flat to within a step; sdcam.solve goes on for longer and reports the gap",
            ConvergenceWarning,
            stacklevel=3,
        )
    image = solution.image
    offsets, excess = outliers(frame)
    # The quantizer saw the window's end in an outlier's place, so its value is known exactly.
    image.flat[offsets] = np.copysign(np.inf, excess)
    for plane, window in zip(plane_slices(frame.shape, frame.cfa), frame.windows, strict=True):
        np.clip(image[plane], *window, out=image[plane])
    image.flat[offsets] += excess
    return image.astype(np.float32)


def checked_count(name: str, count: int | None) -> int:
    """The count as C takes it, with 0 for None."""
    if count is not None and (not is_whole(count) or count < 1):
        raise InputError(f"{name} must be a whole number from 1 up, or None, not {count!r}")
    return min(int(count or 0), LARGEST_COUNT)


def run(frame: Frame, settings: Settings) -> Solution:
    borrowed = borrow_lattice(frame) if on_lattice(frame) else borrow(frame)
    solver, samples = Solver(borrowed, settings), math.prod(frame.shape)
    brief = is_taut_string(frame.codec, settings.tv_order) and samples <= BRIEF_SAMPLES
    image, objective, gap = solver.run() if brief else run_watched(solver, samples)
    return Solution(image, objective, gap, converged=gap <= settings.tolerance)


def is_taut_string(codec: Codec, tv_order: int) -> bool:
    first_order = codec.order == tv_order == 1
    return codec.scheme in ("column", "row") and first_order and not codec.fine_tail


def run_watched(solver: Solver, samples: int) -> tuple[NDArray[np.float64], float, float]:
    """Solves on another thread, which leaves this one free to draw progress and take Ctrl-C."""
    with ThreadPoolExecutor(1, "sdcam-solve") as pool:
        try:
            running = pool.submit(solver.run)
            if not wait([running], QUIET_SECONDS).done and has_terminal():
                show_progress(solver, samples, running)
            # A signal that lands on another thread does not end a wait on this one.
            while not wait([running], REFRESH_SECONDS).done:
                pass
            return running.result()
        finally:
            solver.cancel()


def has_terminal() -> bool:
    """False on worker threads, whose bars would overwrite one another."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    return on_main_thread and sys.stderr is not None and sys.stderr.isatty()


def show_progress(solver: Solver, samples: int, running: Future[Any]) -> None:
    from sdcam.common.progress_bar import Bar

    layout = "solving {percentage:3.0f}%|{bar}| {elapsed}"
    bar = Bar(total=samples, leave=False, bar_format=layout)
    try:
        while not wait([running], REFRESH_SECONDS).done:
            bar.n = solver.done
            bar.refresh()
    finally:
        bar.close()
        sys.stderr.write("\r")  # beneath a caller's bar, tqdm leaves the cursor in mid-line
