"""Check this device, and say which camera modes and depths it can sustain.

Finds the cameras, broken packages and missing permissions, takes a few test frames, and measures
the quantizer and the storage. Stop a running capture first. Paste the output into a bug report.
The exit status is 1 if a problem was found.
"""

import argparse
from functools import partial
from pathlib import Path

from sdcam.errors import InputError

EXAMPLES = ["sdcam doctor", "sdcam doctor -o /mnt/ssd/nights"]
LONGEST_S = 600


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path(),
        metavar="DIR",
        help="the folder whose storage is measured; nothing is left in it (default: this one)",
    )
    parser.add_argument(
        "--seconds",
        type=float,
        default=3.0,
        metavar="S",
        help="the most time to spend on each of the two measurements (default: 3)",
    )


def run(arguments: argparse.Namespace) -> int:
    from sdcam.doctor.run import examine

    if not 0 < arguments.seconds <= LONGEST_S:
        raise InputError(f"--seconds must be above 0 and at most {LONGEST_S}")
    problems = examine(arguments.output, arguments.seconds, partial(print, flush=True))
    return 1 if problems else 0
