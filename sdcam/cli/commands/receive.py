"""On the host: store what paired cameras send.

Each camera gets a recording in DIR/NAME. A frame is acknowledged once it is synced to this disk,
and only then does the camera let go of it. Runs until Ctrl-C or SIGTERM.
"""

import argparse
import logging
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from sdcam.cli.options import add_keys_flag, positive_int
from sdcam.codec.decode import METHODS
from sdcam.common.process import stopping_on_signals
from sdcam.common.values import DEFAULT_PORT, byte_count, parse_address, positive_byte_count
from sdcam.config.settings import Pictures, Storage
from sdcam.errors import InputError
from sdcam.export import PICTURE_SUFFIXES, TONES
from sdcam.link.keys import HostKeys
from sdcam.live_pictures.on_host import HostPictures

log = logging.getLogger(__name__)

EXAMPLES = [
    "sdcam receive -o cameras",
    "sdcam receive -o cameras --quota 500GB --when-full delete-oldest",
    "sdcam receive -o cameras --picture-every 100",
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="holds a folder a camera"
    )
    parser.add_argument(
        "--listen",
        default=f"0.0.0.0:{DEFAULT_PORT}",
        metavar="HOST[:PORT]",
        help="the address to listen on (default: %(default)s, which is every IPv4 address)",
    )
    add_keys_flag(parser)
    storage = parser.add_argument_group("storage")
    storage.add_argument(
        "--quota",
        type=partial(_size, positive_byte_count),
        metavar="SIZE",
        help="the most to keep of each camera, such as 500GB",
    )
    storage.add_argument(
        "--min-free",
        type=partial(_size, byte_count),
        default="200MB",
        metavar="SIZE",
        help="the disk space to leave free (default: %(default)s)",
    )
    storage.add_argument(
        "--when-full",
        type=str.lower,
        choices=("wait", "delete-oldest"),
        default="wait",
        help="leave new frames on the camera, or delete its oldest here (default: wait)",
    )
    _add_picture_flags(parser)


def _add_picture_flags(parser: argparse.ArgumentParser) -> None:
    """Named like those of `capture`."""
    pictures = parser.add_argument_group("pictures")
    pictures.add_argument(
        "--picture-every",
        type=positive_int,
        metavar="N",
        help="decode every Nth frame as it arrives, into DIR/NAME/pictures",
    )
    pictures.add_argument(
        "--picture-keep", type=positive_int, metavar="N", help="delete all but the newest N"
    )
    for name, choices, default in (
        ("type", [suffix[1:] for suffix in PICTURE_SUFFIXES], Pictures.type),
        ("method", METHODS, Pictures.method),
        ("look", TONES, Pictures.look),
    ):
        pictures.add_argument(
            f"--picture-{name}",
            type=str.lower,
            choices=choices,
            default=default,
            metavar=name.upper(),
            help="%(choices)s (default: %(default)s)",
        )


def run(arguments: argparse.Namespace) -> int:
    from sdcam.link.receiver import Receiver  # It loads ZeroMQ.

    storage = Storage(
        quota=arguments.quota, min_free=arguments.min_free, when_full=arguments.when_full
    )
    with ExitStack() as resources:
        pictures = None
        if arguments.picture_every:
            pictures = HostPictures(arguments.output, _pictures(arguments), storage)
            resources.callback(pictures.close)
        receiver = Receiver(
            arguments.output,
            HostKeys(arguments.keys),
            parse_address(arguments.listen),
            quota_bytes=storage.segment_quota(beside_pictures=pictures is not None),
            min_free_bytes=storage.min_free,
            delete_oldest=storage.delete_oldest,
            on_record=pictures.offer if pictures else None,
        )
        resources.enter_context(stopping_on_signals(receiver.stop))
        resources.enter_context(receiver).run()
    for name, frames in receiver.received_frames().items():
        log.info("stored %d frames from %s", frames, name)
    return 0


def _pictures(arguments: argparse.Namespace) -> Pictures:
    names = "every", "type", "method", "look", "keep"
    return Pictures(**{name: getattr(arguments, f"picture_{name}") for name in names})


def _size(parse: Callable[[str], int], text: str) -> int:
    try:
        return parse(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
