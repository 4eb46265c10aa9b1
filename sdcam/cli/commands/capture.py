"""Record a camera, a simulated one, a pipe or files into a folder of segments.

It runs until --frames or --duration is reached, the files end, or Ctrl-C or SIGTERM stops it.
Run again, it carries on in a new segment. SIGUSR1 triggers an event by hand. Flags override the
settings in --config. --size and --bit-depth also choose the camera's mode.
"""

from pathlib import Path
from signal import SIGUSR1

from sdcam.cli.options import Arguments
from sdcam.common import values
from sdcam.common.options import Option
from sdcam.config.load import describe, load
from sdcam.config.settings import SECTIONS, checked_config

EXAMPLES = (
    "sdcam capture --source sim -o night --frames 16 --scheme spacetime",
    "sdcam capture -o night --size 2028x1520 --exposure 2s --gain 8 --scheme spacetime",
    "sdcam capture -o night --fps 25 --scheme spacetime --trigger --coadd 250",
    "sdcam capture -o night --fps 10 --scheme spacetime --quota 20GB --when-full delete-oldest",
    "sdcam capture --source dumps -o night --size 1920x1080 --format SBGGR10_CSI2P",
    "sdcam capture --config /etc/sdcam/sdcam.toml --check",
)
USAGE = "%(prog)s [--source picamera2|sim|PATH|-] -o DIR [--config FILE] [options]"
OPTIONS = (
    Option("--config FILE", Path, "a TOML file of settings"),
    Option("--check", values.switch, "check and print the settings, and record nothing"),
)
SETTINGS = SECTIONS


def run(arguments: Arguments) -> int:
    # The service brings an HTTP server, which no other command should wait for.
    from sdcam.common.process import handling, stopping_on_signals
    from sdcam.daemon.health import summary
    from sdcam.daemon.service import Service

    given = load(arguments["config"], arguments)
    config = checked_config(given)
    if arguments["check"]:
        print(describe(given))
        return 0
    service = Service(config)
    with stopping_on_signals(service.stop), handling([SIGUSR1], lambda *_: service.trigger()):
        counts = service.run()
    print(summary(counts))
    return 0
