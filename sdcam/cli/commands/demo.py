"""Try the whole pipeline, with no camera and no download.

Quantizes a simulated night scene or your own picture, records it, reads it back and decodes it.
Writes one picture of the original beside plain rounding beside Sigma-Delta, with the PSNRs, sizes
and speed.
"""

import argparse
import itertools
import shlex
import textwrap
from pathlib import Path

from sdcam.cli.options import add_raw_flags, raw_layout
from sdcam.common.process import interruptible
from sdcam.demo.run import CAUTION, run_demo

EXAMPLES = (
    "sdcam demo",
    "sdcam demo holiday.jpg --bits 4",
    "sdcam demo frame.dng -o results",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "picture", nargs="?", type=Path, metavar="PICTURE", help="any file that encode reads"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("sdcam-demo"),
        metavar="DIR",
        help="the folder for demo.png and demo.sdc (default: sdcam-demo)",
    )
    parser.add_argument(
        "--bits", type=int, choices=range(2, 9), default=3, metavar="N", help="2 to 8 (default: 3)"
    )
    parser.add_argument(
        "--force", action="store_true", help="replace earlier results instead of numbering new ones"
    )
    add_raw_flags(parser)


@interruptible()
def run(arguments: argparse.Namespace) -> int:
    demo = run_demo(
        arguments.picture,
        raw_layout(arguments),
        arguments.output,
        bits=arguments.bits,
        overwrite=arguments.force,
    )
    for row in demo.rows:
        print(row.heading)
        for panel in row.panels:
            for label, note in itertools.zip_longest([panel.label], panel.notes, fillvalue=""):
                print(f"  {label:<30} {note}")
    print(f"\n{textwrap.fill(CAUTION, 100)}")
    print(f"\nLook at {demo.picture}. Then try: sdcam info {shlex.quote(str(demo.recording))}")
    return 0
