"""Times sdcam.solve beside HiGHS, and alone on frames too large for it."""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import skimage.data
from scipy import sparse

import sdcam
from sdcam.native.library import simd_name
from tools import highs
from tools.benchmark.frames import CFA, load_scene
from tools.measure import best_times, grey_pictures, markdown_table

Result = TypeVar("Result")

PARTS = ("highs", "pictures", "sensor")
HIGHS_METHODS = {"highs": "HiGHS", "highs-ipm": "HiGHS, interior point"}
LARGE_CASES: dict[str, tuple[dict[str, Any], int]] = {
    "2d": ({}, 1),
    "2d, 16×16 patches": ({"patch": 16}, 1),
    "2d, β = 2": ({}, 2),
    "column": ({"scheme": "column"}, 1),
    "column, r = β = 2": ({"scheme": "column", "order": 2}, 2),
    "class 3, r = 3": ({"scheme": "column", "order": 3, "fine_tail": True}, 1),
}


def centre(picture: Any, side: int) -> Any:
    top, left = (max(length - side, 0) // 2 for length in picture.shape)
    return picture[top : top + side, left : left + side]


def as_one(frame: sdcam.Frame) -> highs.Programme:
    """All of a grey frame in one call, so that HiGHS is not charged for scipy's overhead."""
    parts = list(highs.programmes(frame, 1))
    return highs.Programme(
        np.concatenate([part.samples for part in parts]),
        frame.step,
        sparse.block_diag([part.penalty for part in parts], format="csr"),
        sparse.block_diag([part.shaping for part in parts], format="csr"),
        np.concatenate([part.radii for part in parts]),
    )


def processor_seconds(job: Callable[[], Result]) -> tuple[float, Result]:
    """Unlike the clock's, they do not count the time that other programs take."""
    start = time.process_time()
    result = job()
    return time.process_time() - start, result


def beside_highs(picture: Any, scheme: str, side: int, rounds: int) -> list[str]:
    frame = sdcam.encode(centre(picture, side), scheme=scheme)
    solution = sdcam.solve(frame)
    ours = min(processor_seconds(partial(sdcam.solve, frame, threads=1))[0] for _ in range(rounds))
    programme, values = as_one(frame), frame.values()
    cells = []
    for method in HIGHS_METHODS:
        seconds, z = processor_seconds(partial(programme.solve, values, method))
        if z is None:
            raise SystemExit(f"{method} failed on {scheme} {side}×{side}")
        cells.append(f"{seconds:.2f} s, {seconds / ours:,.0f}×")
    true_gap = solution.objective / np.abs(programme.penalty @ z).sum() - 1
    gaps = f"{solution.gap:.1e}", f"{true_gap:.1e}"
    return [f"{scheme} {side}×{side}", f"{ours * 1e3:.2f} ms", *gaps, *cells]


def alone(name: str, picture: Any, case: str, rounds: int) -> list[str]:
    options, tv_order = LARGE_CASES[case]
    frame = sdcam.encode(picture, **options)
    job = partial(sdcam.solve, frame, tv_order)
    work, solution = processor_seconds(job)
    seconds = best_times({case: job}, rounds)[case]
    return [name, case, f"{seconds:.3f}", f"{work:.3f}", f"{solution.gap:.1e}"]


def whole_sensor(data: Path | None, size: tuple[int, int]) -> str:
    scene = load_scene(data, size)
    frame = sdcam.encode(scene.mosaic, cfa=CFA, window="auto")
    seconds = best_times({0: partial(sdcam.decode, frame, "exact")}, 1)[0]
    return f"exact on a {size[0]}×{size[1]} mosaic, {scene.name}, all cores: {seconds:.1f} s"


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.benchmark.solve", description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of real frames, to time as well")
    parser.add_argument("--rounds", type=int, default=3, help="timings of each job (default: 3)")
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument("--quick", action="store_true", help="an eighth of each side")
    arguments = parser.parse_args(argv)
    parts = [arguments.only] if arguments.only else PARTS
    shrink, rounds = 8 if arguments.quick else 1, max(arguments.rounds, 1)
    camera = skimage.data.camera()  # type: ignore[no-untyped-call]

    print(f"3 bits, to a gap of 1e-3, {simd_name()}")
    if "highs" in parts:
        cases = [("2d", 32), ("2d", 64), ("column", 64), ("column", 128)]
        rows = [beside_highs(camera, scheme, side // shrink, rounds) for scheme, side in cases]
        header = ["cameraman's centre", "sdcam", "gap", "true gap", *HIGHS_METHODS.values()]
        print(f"\nProcessor time, one thread each.\n\n{markdown_table(header, rows)}", flush=True)
    if "pictures" in parts:
        side = 512 // shrink
        photos = grey_pictures(arguments.data / "photo") if arguments.data else {}
        rows = [alone("cameraman", centre(camera, side), case, rounds) for case in LARGE_CASES]
        rows += [alone(name, centre(photo, side), "2d", rounds) for name, photo in photos.items()]
        table = markdown_table(
            [f"{side}×{side}", "programme", "seconds", "processor seconds", "gap"], rows
        )
        print(f"\nAll cores.\n\n{table}", flush=True)
    if "sensor" in parts:
        size = (128, 96) if arguments.quick else (4056, 3040)
        print(f"\n{whole_sensor(arguments.data, size)}")


if __name__ == "__main__":
    main()
