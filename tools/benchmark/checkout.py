"""Sets the three decoders beside those of another checkout, such as the last release's.

Each checkout runs in a process of its own, on one thread, and the two take turns.
"""

import argparse
import os
import pickle
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tools.benchmark.fast import load_pictures
from tools.measure import grey_pictures, markdown_table, psnr

ROUNDS = {"fast": 60, "best": 2, "solve": 2}
# It keeps to the public interface, which every release has.
WORKER = """
import pickle, sys, time, sdcam
while sys.stdin.buffer.peek(1):
    method, image, scheme = pickle.load(sys.stdin.buffer)
    frame = sdcam.encode(image, bits=3, scheme=scheme, window=None)
    start = time.process_time()
    if method == "solve":
        result = sdcam.solve(frame, threads=1).gap
    else:
        result = sdcam.decode(frame, method, threads=1)
    pickle.dump((time.process_time() - start, result), sys.stdout.buffer)
    sys.stdout.flush()
"""


def start_worker(checkout: Path) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-c", WORKER],
        cwd=checkout,
        env=os.environ | {"PYTHONPATH": str(checkout)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    )


def ask(worker: subprocess.Popen[bytes], *job: object) -> Any:
    assert worker.stdin and worker.stdout
    pickle.dump(job, worker.stdin)
    worker.stdin.flush()
    return pickle.load(worker.stdout)


def table(
    workers: list[subprocess.Popen[bytes]],
    method: str,
    pictures: Mapping[str, NDArray[np.uint8]],
    scheme: str,
) -> str:
    figures = {}
    for name, image in pictures.items():
        runs = [[ask(w, method, image, scheme) for w in workers] for _ in range(ROUNDS[method])]
        times = np.min([[seconds for seconds, _ in run] for run in runs], axis=0)
        scores = [1e3 * out if method == "solve" else psnr(out, image) for _, out in runs[0]]
        figures[name] = np.array([*scores, *(1e3 * times)])
    figures["mean"] = np.mean(list(figures.values()), axis=0)
    rows = [
        [name, f"{other:.2f}", f"{this:.2f}", f"{then:.1f}", f"{now:.1f}", f"{then / now:.2f}"]
        for name, (other, this, then, now) in figures.items()
    ]
    unit = "gap in thousandths" if method == "solve" else "dB"
    header = [f"`{method}`", f"other, {unit}", "this", "other, ms", "this", "times as fast"]
    return markdown_table(header, rows)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="a checkout with its extension built in place")
    parser.add_argument("--data", type=Path, help="a folder with PNG files in photo/")
    parser.add_argument("--methods", nargs="+", choices=list(ROUNDS), default=list(ROUNDS))
    parser.add_argument("--scheme", choices=("2d", "column", "row", "temporal"), default="2d")
    arguments = parser.parse_args(argv)
    if not list(arguments.other.glob("_sdcam*.so")):
        parser.error(f"run `python setup.py build_ext --inplace` in {arguments.other} first")
    data = arguments.data
    pictures = grey_pictures(data / "photo") if data else load_pictures(None)[0]
    here = Path(__file__).resolve().parents[2]
    with start_worker(arguments.other.resolve()) as other, start_worker(here) as this:
        for method in arguments.methods:
            print(table([other, this], method, pictures, arguments.scheme), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
