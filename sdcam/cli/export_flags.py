"""The flags that choose how pictures look."""

import argparse

from sdcam.export import TONES, Look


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
