"""Measures sdcam beside other codecs, in one run, and prints Markdown tables."""

import argparse
import platform
from pathlib import Path

from sdcam.errors import Error
from sdcam.native.library import simd_name
from tools.benchmark import encoder, rivals
from tools.benchmark.frames import load_scene


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.benchmark", description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of real frames (default: simulate)")
    parser.add_argument("--size", type=int, nargs=2, default=(4056, 3040), metavar=("W", "H"))
    parser.add_argument("--rounds", type=int, default=7, help="timings of each job (default: 7)")
    parser.add_argument("--only", choices=("rivals", "encoder"))
    arguments = parser.parse_args(argv)
    width, height = arguments.size
    if width % 4 or height % 2:
        parser.error("the width must be a multiple of 4, and the height even")

    try:
        scene = load_scene(arguments.data, (width, height))
    except Error as error:
        parser.error(str(error))
    print(f"{width}×{height}, {scene.name}; {platform.machine()}, {simd_name()}, one thread")
    for name, part in (("rivals", rivals), ("encoder", encoder)):
        if arguments.only in (None, name):
            print(f"\n{part.report(scene, arguments.rounds)}", flush=True)


if __name__ == "__main__":
    main()
