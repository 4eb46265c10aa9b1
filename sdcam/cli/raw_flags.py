"""The flags that describe headerless dumps."""

import argparse

from sdcam.sources.files import RawLayout, parse_size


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
