"""The flags that choose a quantizer."""

import argparse
from typing import Any

from sdcam.codec.options import CURVES, SCHEMES, parse_window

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
