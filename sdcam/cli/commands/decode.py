"""Reconstruct a recording's frames as arrays, pictures or a film.

.npy, .fits, .ser and .mp4 hold all the frames in one file. The other formats get one file a frame:
out.png becomes out_000000.png and so on, unless there is only one frame. %06d in the name asks for
one file a frame in any format. Run the same command again to resume an interrupted series of files.
"""

import argparse

from sdcam.batch.decoding import decode_frames
from sdcam.cli.options import add_output_flags, add_task_flags, output, task
from sdcam.codec.decode import METHODS
from sdcam.common.process import interruptible

EXAMPLES = [
    "sdcam decode night -o night.npy",
    "sdcam decode night -o last.png --frame -1 --method best --look auto",
    "sdcam decode night -o film.mp4 --from 23:00 --to 01:30 --frames ::10",
    "sdcam decode night -o frames/light_%06d.fits --scheduler tcp://host:8786",
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_output_flags(parser)
    parser.add_argument(
        "--method",
        type=str.lower,
        choices=METHODS,
        default="fast",
        help="exact solves the paper's programme; best gives the closest picture (default: fast)",
    )
    add_task_flags(parser)


@interruptible()
def run(arguments: argparse.Namespace) -> int:
    target = output(arguments)
    print(decode_frames(task(arguments), target, arguments.method))
    return 0
