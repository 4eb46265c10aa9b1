"""The flags that choose frames of a recording."""

import argparse

from sdcam.batch.selection import Ranges, parse_frames
from sdcam.batch.times import parse_moment


def add_range_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("which frames")
    numbers = group.add_mutually_exclusive_group()
    numbers.add_argument(
        "--frames",
        metavar="START:STOP[:STEP]",
        help="by number, from 0 and without STOP, as in Python; the last ten are --frames -10:",
    )
    numbers.add_argument("--frame", type=int, metavar="N", help="only this one; -1 is the last")
    group.add_argument(
        "--from",
        dest="start",
        metavar="TIME",
        help="90s or 1h30m after the first frame, 23:15 by the local clock, or 2025-08-12T23:15",
    )
    group.add_argument("--to", dest="end", metavar="TIME", help="only frames before this time")


def ranges(arguments: argparse.Namespace) -> Ranges:
    frames = None if arguments.frames is None else parse_frames(arguments.frames)
    if arguments.frame is not None:
        frames = slice(arguments.frame, arguments.frame + 1 or None)
    times = (arguments.start, arguments.end)
    return Ranges(frames, *(None if text is None else parse_moment(text) for text in times))
