"""Measures sdcam beside other codecs, in one run, and prints Markdown tables."""

import argparse
import platform
from collections.abc import Iterator
from pathlib import Path

from sdcam.errors import Error
from sdcam.native.library import simd_name
from tools.benchmark import coder, encoder, fast, frames, laboratory, rivals

PARTS = ("town", "burst", "sky", "lab", "coder", "photographs", "encoder")
_SMALL, _LARGE = (640, 480), (4056, 3040)
_TOWN_FRAMES = 256


def _reports(
    part: str, data: Path | None, size: tuple[int, int] | None, rounds: int
) -> Iterator[str]:
    small = size or _SMALL
    if part == "encoder":
        for folder in dict.fromkeys([data, None]):
            yield encoder.report(frames.load_scene(folder, size or _LARGE), rounds)
    elif part == "coder":
        yield coder.report(frames.raw_sets(data, small))
    elif part == "photographs":
        folder = data if data and (data / "photo").is_dir() else None
        yield rivals.photograph_report(list(fast.load_pictures(folder)[0].values()))
    elif part == "town":
        yield rivals.report(part, frames.town(small, _TOWN_FRAMES))
    elif part == "lab":
        bursts = frames.laboratory(data, small)
        yield rivals.report(part, bursts[0])
        yield laboratory.report(bursts, small)
    else:
        load = frames.dim_burst if part == "burst" else frames.night_sky
        yield rivals.report(part, load(data, small))


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.benchmark", description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of real frames (default: simulate)")
    parser.add_argument(
        "--size",
        type=int,
        nargs=2,
        metavar=("W", "H"),
        help="of generated frames (default: 640 480, and 4056 3040 for the encoder)",
    )
    parser.add_argument("--rounds", type=int, default=5, help="the encoder's timings (default: 5)")
    parser.add_argument("--only", choices=PARTS, nargs="+", default=PARTS)
    arguments = parser.parse_args(argv)
    size = arguments.size and tuple(arguments.size)
    if size and (size[0] % 4 or size[1] % 2 or min(size) < 64):
        parser.error("the width must be a multiple of 4, the height even, and both at least 64")
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")

    print(f"{platform.machine()}, {simd_name()}, one thread; speeds are from processor time")
    try:
        for part in arguments.only:
            for report in _reports(part, arguments.data, size, arguments.rounds):
                print(f"\n## {part}\n\n{report}", flush=True)
    except Error as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
