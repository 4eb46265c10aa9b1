"""Check this device, and say which camera modes and depths it can sustain.

Finds the cameras, broken packages and missing permissions, takes a few test frames, and measures
the quantizer and the storage. Stop a running capture first. Paste the output into a bug report.
The exit status is 1 if a problem was found.
"""

from functools import partial
from pathlib import Path

from sdcam.cli.options import Arguments
from sdcam.common.options import Option
from sdcam.errors import InputError

EXAMPLES = ["sdcam doctor", "sdcam doctor -o /mnt/ssd/nights"]
LONGEST_S = 600
OPTIONS = (
    Option(
        "-o --output DIR", Path, "the folder whose storage is measured, and left as it was", "."
    ),
    Option("--seconds S", float, "the most time to spend on each of the two measurements", "3"),
)


def run(arguments: Arguments) -> int:
    from sdcam.doctor.run import examine

    if not 0 < arguments["seconds"] <= LONGEST_S:
        raise InputError(f"--seconds must be above 0 and at most {LONGEST_S}")
    problems = examine(arguments["output"], arguments["seconds"], partial(print, flush=True))
    return 1 if problems else 0
