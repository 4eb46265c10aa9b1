"""The flags that `pair` and `receive` share."""

import argparse
from pathlib import Path


def add_keys_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--keys",
        type=Path,
        metavar="DIR",
        help="the folder of the host's keys (default: ~/.config/sdcam/keys)",
    )
