"""Average a recording's frames, with a guaranteed error bound.

The result keeps fractions of a count. With --every, the stacks go into one file or one file each,
as the frames of 'sdcam decode' do, and each file is numbered by its stack's first frame.
"""

import argparse
from pathlib import Path

from sdcam.batch.stacking import Recipe, Stacker
from sdcam.cli.options import add_output_flags, add_task_flags, output, positive_int, task
from sdcam.codec.decode import METHODS
from sdcam.common.process import interruptible

EXAMPLES = [
    "sdcam stack night -o deep.fits",
    "sdcam stack night -o deep.png --dark darks --flat flat.fits --bin 2 --look auto",
    "sdcam stack night -o lapse.mp4 --every 100 --look cube-root",
    "sdcam stack night -o trails.png --max --from 23:00 --to 03:00",
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_output_flags(parser)
    group = parser.add_argument_group("the stack")
    group.add_argument(
        "--every", type=positive_int, metavar="N", help="a time-lapse: one stack for each N frames"
    )
    group.add_argument(
        "--bin",
        type=positive_int,
        default=1,
        metavar="K",
        help="average K×K pixels of each colour; a mosaic stays a mosaic",
    )
    group.add_argument(
        "--dark",
        type=Path,
        metavar="PATH",
        help="subtract the mean of this recording, file or folder, and so the black level too",
    )
    group.add_argument(
        "--flat", type=Path, metavar="PATH", help="divide by this one, each colour scaled to 1"
    )
    group.add_argument(
        "--max", action="store_true", help="each pixel's brightest decoded value, for star trails"
    )
    group.add_argument(
        "--method",
        type=str.lower,
        choices=METHODS,
        help="decode each frame first: smoother for 2d, column and row, but without a bound",
    )
    add_task_flags(parser)


@interruptible()
def run(arguments: argparse.Namespace) -> int:
    target = output(arguments)
    recipe = Recipe(
        every=arguments.every,
        binning=arguments.bin,
        maximum=arguments.max,
        method=arguments.method,
        dark=arguments.dark,
        flat=arguments.flat,
    )
    print(Stacker(task(arguments), recipe).write(target))
    return 0
