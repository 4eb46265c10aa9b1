"""Measure the light in rectangles through a recording, with a bound beside each value.

Writes a light curve as CSV, with a row for each aperture at each point. Rectangles are in the
frame's pixels, from 0,0 at the top left. The bound covers quantization, not the sensor's noise.
"""

import argparse
from pathlib import Path

from sdcam.analysis.photometry import parse_box
from sdcam.batch.light_curve import Request, write_light_curve
from sdcam.cli.options import add_force_flag, add_task_flags, positive_int, task
from sdcam.common.process import interruptible

EXAMPLES = [
    "sdcam photometry night --aperture 120,80,16,16 -o curve.csv",
    "sdcam photometry night --aperture 120,80,16,16 --ring 8 -o curve.csv --plot curve.png",
    "sdcam photometry night --aperture 120,80,16,16 --aperture 40,300,16,16 --every 10 -o two.csv",
]

_BOX = "X,Y,W,H"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="OUT.csv", help="the table to write"
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw it too: .png, .svg or .pdf ('plot' extra)"
    )
    add_force_flag(parser)
    parser.add_argument(
        "--aperture",
        action="append",
        required=True,
        metavar=_BOX,
        help="left, top, width and height of what to sum; repeat it for comparison stars",
    )
    sky = parser.add_mutually_exclusive_group()
    sky.add_argument("--background", metavar=_BOX, help="subtract this rectangle's mean level")
    sky.add_argument(
        "--ring",
        type=positive_int,
        metavar="WIDTH",
        help="subtract the mean level of a ring around each aperture",
    )
    parser.add_argument(
        "--every", type=positive_int, default=1, metavar="N", help="average N frames in each point"
    )
    add_task_flags(parser)


@interruptible()
def run(arguments: argparse.Namespace) -> int:
    sky = arguments.background
    request = Request(
        apertures=[parse_box(text) for text in arguments.aperture],
        background=arguments.ring if sky is None else parse_box(sky),
        every=arguments.every,
        table=arguments.output,
        plot=arguments.plot,
        overwrite=arguments.force,
    )
    print(write_light_curve(task(arguments), request))
    return 0
