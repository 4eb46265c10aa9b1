"""The options that several commands share."""

import argparse
import math
from pathlib import Path
from typing import Any

from sdcam.batch.output import Output
from sdcam.batch.ranges import Ranges, parse_frames, parse_moment
from sdcam.batch.task import Resources, Task
from sdcam.codec.options import CURVES, SCHEMES, parse_window
from sdcam.export import TONES, Look
from sdcam.export.write import DEFAULT_FPS
from sdcam.sources.files import RawLayout, parse_size

_NAMES = ("bits", "scheme", "order", "window", "curve", "patch", "fine_tail")


def add_codec_flags(parser: argparse.ArgumentParser) -> None:
    """Flags that are not given stay None, so that a configuration file can supply them."""
    group = parser.add_argument_group("quantizer")
    group.add_argument("--bits", type=int, help="bits a pixel, 1 to 8 (default: 3)")
    group.add_argument("--scheme", type=str.lower, choices=SCHEMES, help="(default: 2d)")
    group.add_argument("--order", type=int, help="2d: 1 or 2; column, row: 1 to 3 (default: 1)")
    group.add_argument(
        "--window",
        metavar="LO:HI|auto|full",
        help="the input range that the codes cover (default: auto)",
    )
    group.add_argument("--curve", type=str.lower, choices=CURVES, help="(default: linear)")
    group.add_argument("--patch", type=int, metavar="N", help="reset the state every N×N pixels")
    group.add_argument(
        "--fine-tail",
        action="store_true",
        default=None,
        help="column, row: keep each line's last states, for the paper's class 3 decoder",
    )


def given_codec_flags(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags that were given, by their keyword in `Encoder`; the window is still text."""
    return {name: value for name in _NAMES if (value := getattr(arguments, name)) is not None}


def encoder_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Keywords for `Encoder`."""
    options = given_codec_flags(arguments)
    return options | {"window": parse_window(options.get("window", "auto"))}


def add_raw_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("headerless dumps")
    group.add_argument("--size", metavar="WxH", help="the frame's width and height in pixels")
    group.add_argument(
        "--format",
        metavar="NAME",
        help="libcamera's name, such as SBGGR10_CSI2P, SRGGB12, R8 or BGGR_PISP_COMP1; "
        "without --size, it gives an array or a grey picture its mosaic and depth",
    )
    group.add_argument(
        "--stride", type=int, metavar="BYTES", help="from row to row (default: no padding)"
    )
    group.add_argument(
        "--bit-depth",
        type=int,
        metavar="N",
        help="the sensor's depth in a Pi 5 dump, whose samples fill the high end of 16 bits",
    )
    group.add_argument(
        "--black-level", type=float, metavar="COUNTS", help="the level of no light, if known"
    )


def raw_layout(arguments: argparse.Namespace) -> RawLayout | None:
    """None if none of the flags was given."""
    layout = RawLayout(
        size=None if arguments.size is None else parse_size(arguments.size),
        format=arguments.format,
        stride=arguments.stride,
        bit_depth=arguments.bit_depth,
        black_level=arguments.black_level,
    )
    return None if layout == RawLayout() else layout


def add_look_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--look",
        type=str.lower,
        choices=TONES,
        default="normal",
        help="for PNG, TIFF, JPEG and MP4: normal develops with sRGB's gamma, cube-root brightens "
        "the shadows, auto fits a stretch, and raw leaves the counts and mosaic (default: normal)",
    )


def look(arguments: argparse.Namespace) -> Look:
    return Look(arguments.look)


def add_keys_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--keys",
        type=Path,
        metavar="DIR",
        help="the folder of the host's keys (default: ~/.config/sdcam/keys)",
    )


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
