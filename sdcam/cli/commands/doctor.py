"""Check this device, and say which camera modes and depths it can sustain.

Finds the cameras, broken packages and missing permissions, takes a few test frames, and measures
the quantizer and the storage. It tries the settings in --config, or else the service's, and says
what they need of the disk. It leaves a camera in use alone. Any problem makes the exit status 1.
"""

from functools import partial
from pathlib import Path

from sdcam.cli.options import Arguments
from sdcam.common import values
from sdcam.common.options import Option
from sdcam.config.settings import QUANTIZER
from sdcam.errors import InputError

EXAMPLES = [
    "sdcam doctor",
    "sdcam doctor -o /mnt/ssd/nights --config deploy/*.toml",
    "sdcam doctor --report > report.txt",
]
LONGEST_S = 600
OPTIONS = (
    Option(
        "-o --output DIR", Path, "the folder whose storage is measured, and left as it was", "."
    ),
    Option("--seconds S", float, "the most time to spend on each of the two measurements", "3"),
    Option("--config FILE...", Path, "settings of `capture` to try"),
    *(option for option in QUANTIZER if option.key in ("step", "max_bits")),
    Option("--report", values.switch, "for a bug report: add the settings, and hide private data"),
)


def run(arguments: Arguments) -> int:
    from sdcam.doctor.run import examine

    if not 0 < arguments["seconds"] <= LONGEST_S:
        raise InputError(f"--seconds must be above 0 and at most {LONGEST_S}")
    problems = examine(
        arguments["output"],
        arguments["seconds"],
        partial(print, flush=True),
        files=arguments["config"] or (),
        step=arguments["step"],
        max_bits=arguments["max_bits"],
        for_others=arguments["report"],
    )
    return 1 if problems else 0
