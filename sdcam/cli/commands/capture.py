"""Record a camera, a simulated one or files into a folder of segments.

It runs until --frames or --duration is reached, the files end, or Ctrl-C or SIGTERM stops it.
Run again, it carries on in a new segment. Flags override the settings in --config.
--size and --bit-depth also choose the camera's mode.
"""

import argparse
from pathlib import Path

from sdcam.cli.options import add_codec_flags, add_raw_flags
from sdcam.config.load import describe, load
from sdcam.config.settings import checked_config
from sdcam.config.table import SECTIONS

EXAMPLES = (
    "sdcam capture --source sim -o night --frames 16",
    "sdcam capture -o night --size 2028x1520 --exposure 2s --gain 8 --scheme temporal --bits 2",
    "sdcam capture -o night --fps 10 --quota 20GB --when-full delete-oldest --picture-every 600",
    "sdcam capture --source dumps -o night --size 1920x1080 --format SBGGR10_CSI2P",
    "sdcam capture --config /etc/sdcam/sdcam.toml --check",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [--source picamera2|sim|PATH] -o DIR [--config FILE] [options]"
    parser.add_argument("--config", type=Path, metavar="FILE", help="a TOML file of settings")
    parser.add_argument(
        "--check", action="store_true", help="check and print the settings, and record nothing"
    )
    for section, settings in SECTIONS.items():
        group = parser.add_argument_group(section)
        for setting in (setting for setting in settings if setting.help):
            flags = ["-o", setting.flag] if setting.key == "output" else [setting.flag]
            if metavar := setting.usage.partition(" ")[2]:
                group.add_argument(*flags, metavar=metavar, help=setting.help)
            else:
                group.add_argument(*flags, action=argparse.BooleanOptionalAction, help=setting.help)
    add_codec_flags(parser)
    add_raw_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    # The service brings an HTTP server, which no other command should wait for.
    from sdcam.common.process import stopping_on_signals
    from sdcam.daemon.health import summary
    from sdcam.daemon.service import Service

    flags = {
        f"--{name.replace('_', '-')}": value
        for name, value in vars(arguments).items()
        if value is not None
    }
    given = load(arguments.config, flags)
    config = checked_config(given)
    if arguments.check:
        print(describe(given))
        return 0
    service = Service(config)
    with stopping_on_signals(service.stop):
        counts = service.run()
    print(summary(counts))
    return 0
