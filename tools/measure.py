"""What the benchmarks share."""

import ctypes
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Literal, TypeVar

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

Key = TypeVar("Key")
Target = tuple[str, float, Literal["at most", "at least"], float]
"""A name, what was measured, and its limit."""


def best_times(
    jobs: Mapping[Key, Callable[[], object]],
    rounds: int = 7,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[Key, float]:
    """Each job's least time in seconds. The jobs take turns, so a busy spell spoils no ratio."""
    times = dict.fromkeys(jobs, math.inf)
    for _ in range(rounds):
        for key, job in jobs.items():
            start = clock()
            job()
            times[key] = min(times[key], clock() - start)
    return times


def peak_megabytes(job: Callable[[], object]) -> float:
    """How far the job raises this process's resident memory, its result included. Linux only."""

    def status(field: str) -> float:
        lines = Path("/proc/self/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6

    # Memory that malloc holds in reserve would be reused unseen.
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = status("VmRSS")
    job()
    return max(status("VmHWM") - before, 0)


def rms(result: ArrayLike, reference: ArrayLike) -> float:
    error = np.asarray(result, np.float64) - np.asarray(reference)
    return float(np.sqrt(np.mean(error**2)))


def psnr(result: ArrayLike, reference: ArrayLike, peak: float = 255) -> float:
    error = rms(result, reference)
    return 20 * math.log10(peak / error) if error else math.inf


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def target_table(targets: Iterable[Target]) -> str:
    rows = []
    for name, value, side, limit in targets:
        met = value <= limit if side == "at most" else value >= limit
        rows.append((name, f"{value:.3g}", f"{side} {limit:g}", "met" if met else "MISSED"))
    return markdown_table(("target", "measured", "limit", ""), rows)


def grey_pictures(folder: Path) -> dict[str, NDArray[np.uint8]]:
    """The folder's PNG files by name, as 8-bit luma."""
    pictures = {}
    for path in sorted(folder.glob("*.png")):
        colour = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_COLOR)
        if colour is None:
            raise SystemExit(f"{path} is not a picture")
        pictures[path.stem] = np.asarray(cv2.cvtColor(colour, cv2.COLOR_BGR2GRAY), np.uint8)
    if not pictures:
        raise SystemExit(f"{folder} holds no PNG files")
    return pictures
