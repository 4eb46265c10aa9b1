"""What the commands that work through many frames share."""

import argparse
import math
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sdcam.batch.output import Output
from sdcam.batch.task import Resources, Task
from sdcam.cli.export_flags import add_look_flags, look
from sdcam.cli.range_flags import add_range_flags, ranges
from sdcam.export.outputs import DEFAULT_FPS


def positive_int(text: str) -> int:
    try:
        number = int(text)
    except ValueError:
        number = 0
    if number < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return number


def positive_float(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")
    return number


@contextmanager
def interruptible() -> Iterator[None]:
    """Treats `kill` and a closed terminal as Ctrl-C, so that no huge partial file is left."""
    signals = (signal.SIGTERM, signal.SIGHUP)
    unhandled = [number for number in signals if signal.getsignal(number) == signal.SIG_DFL]
    for number in unhandled:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in unhandled:
            signal.signal(number, signal.SIG_DFL)


def add_force_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="overwrite what is there")


def add_task_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recording", type=Path, metavar="RECORDING", help="a .sdc file, or a folder of segments"
    )
    add_range_flags(parser)
    where = parser.add_argument_group("where to work").add_mutually_exclusive_group()
    where.add_argument(
        "--threads", type=positive_int, metavar="N", help="the cores to use (default: all)"
    )
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="on a Dask cluster, such as tcp://host:8786"
    )


def task(arguments: argparse.Namespace) -> Task:
    resources = Resources(arguments.threads, arguments.scheduler)
    return Task(arguments.recording, ranges(arguments), resources)


def add_output_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="OUT",
        help="its extension picks the format: .npy, .fits, .ser, .mp4, .dng, .png, .tiff or .jpg",
    )
    add_force_flag(parser)
    add_look_flags(parser)
    parser.add_argument(
        "--fps", type=positive_float, help=f"an MP4's frames a second (default: {DEFAULT_FPS:g})"
    )


def output(arguments: argparse.Namespace) -> Output:
    return Output(arguments.output, look(arguments), arguments.fps, arguments.force)
