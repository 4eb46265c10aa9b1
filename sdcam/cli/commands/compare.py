"""Try each scheme and depth on your own frames, against rounding.

Prints a table of errors and data rates for one frame, for bins and for a stack, says who wins at
each depth, and draws a sheet. Give a burst of one scene to compare stacks.
"""

import argparse
from pathlib import Path

from sdcam.cli.options import (
    add_force_flag,
    add_raw_flags,
    positive_float,
    positive_int,
    raw_layout,
)
from sdcam.codec.options import CURVES, parse_window
from sdcam.common.process import interruptible
from sdcam.compare.run import compare_files
from sdcam.sources.files import FileSource

EXAMPLES = [
    "sdcam compare burst/*.dng",
    "sdcam compare burst --bits 2,3 --fps 30 -o sheet.png",
    "sdcam compare dump.raw --size 1920x1080 --format SBGGR10_CSI2P",
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="frames, or a folder")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("compare.png"),
        metavar="SHEET",
        help="the picture to write (default: compare.png)",
    )
    add_force_flag(parser)
    parser.add_argument(
        "--bits",
        type=_depths,
        default=[1, 2, 3, 4],
        metavar="N,N",
        help="the depths to try (default: 1,2,3,4)",
    )
    parser.add_argument(
        "--window", default="auto", metavar="LO:HI|auto|full", help="(default: auto)"
    )
    parser.add_argument(
        "--curve", type=str.lower, choices=CURVES, default="linear", help="(default: linear)"
    )
    parser.add_argument(
        "--frames",
        type=positive_int,
        default=64,
        metavar="N",
        help="use at most the first N frames (default: 64)",
    )
    parser.add_argument(
        "--fps",
        type=positive_float,
        default=10.0,
        help="the frame rate for the table's bytes a second (default: 10)",
    )
    add_raw_flags(parser)


def _depths(text: str) -> list[int]:
    return sorted({positive_int(word) for word in text.split(",")})


@interruptible()
def run(arguments: argparse.Namespace) -> int:
    report = compare_files(
        FileSource(arguments.files, raw_layout(arguments)),
        arguments.output,
        depths=arguments.bits,
        window=parse_window(arguments.window),
        curve=arguments.curve,
        most_frames=arguments.frames,
        fps=arguments.fps,
        overwrite=arguments.force,
    )
    print(f"{report}\n\nThe sheet is in {arguments.output}.")
    return 0
