"""On the host: store what paired cameras send.

Each camera gets a recording in DIR/NAME. A frame is acknowledged once it is synced to this disk,
and only then does the camera let go of it. Runs until Ctrl-C or SIGTERM.
"""

import logging
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from sdcam.cli.options import KEYS, Arguments
from sdcam.common.options import Option, build
from sdcam.common.process import stopping_on_signals
from sdcam.common.values import LINK_PORT, parse_address
from sdcam.config.settings import SECTIONS, Storage, picture_settings
from sdcam.export import PICTURE_SUFFIXES
from sdcam.link.keys import HostKeys
from sdcam.live_pictures.on_host import HostPictures

log = logging.getLogger(__name__)

EXAMPLES = [
    "sdcam receive -o cameras",
    "sdcam receive -o cameras --quota 500GB --when-full delete-oldest",
    "sdcam receive -o cameras --picture-every 100",
]
OPTIONS = (
    Option("-o --output DIR", Path, "holds a folder a camera", required=True),
    Option(
        "--listen HOST[:PORT]",
        parse_address,
        "the address to listen on; 0.0.0.0 is every IPv4 address",
        f"0.0.0.0:{LINK_PORT}",
    ),
    KEYS,
    *(option for option in SECTIONS["storage"] if option.key in ("quota", "min_free")),
    Option(
        "--when-full DO",
        ("wait", "delete-oldest"),
        "leave new frames on the camera, or delete its oldest here",
        "wait",
    ),
)
_TYPES = [suffix[1:] for suffix in PICTURE_SUFFIXES]
GROUPS = {
    "pictures, in each camera's folder": [
        replace(option, read=_TYPES, help="any format") if option.key == "type" else option
        for option in SECTIONS["pictures"]
        if option.key != "stack"
    ]
}


def run(arguments: Arguments) -> int:
    from sdcam.link.receiver import Receiver  # It loads ZeroMQ.

    storage = build(Storage, arguments)
    with ExitStack() as resources:
        pictures = None
        if settings := picture_settings(arguments):
            pictures = HostPictures(arguments["output"], settings, storage)
            resources.callback(pictures.close)
        receiver = Receiver(
            arguments["output"],
            HostKeys(arguments["keys"]),
            arguments["listen"],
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
