"""The options that several commands share."""

from pathlib import Path
from typing import Any

from sdcam.batch.ranges import Ranges
from sdcam.batch.task import Resources, Task
from sdcam.common import values
from sdcam.common.options import Option, build, options_of
from sdcam.config.settings import SECTIONS

Arguments = dict[str, Any]
"""By key: each of a command's OPTIONS, and those in its GROUPS that were given."""

FILES = Option("FILE...", Path, "files or folders", key="files")
FORCE = Option("--force", values.switch, "overwrite what is there")
KEYS = Option("--keys DIR", Path, "the folder of the host's keys (default: ~/.config/sdcam/keys)")
RECORDING = Option("RECORDING", Path, "a .sdc file, or a folder of segments")

RAW = {"what files leave in doubt": SECTIONS["raw"]}
TASK = {"which frames": options_of(Ranges), "where to work": options_of(Resources)}


def task(arguments: Arguments, prefer: str | None = None) -> Task:
    """From RECORDING and the groups in TASK."""
    return Task(
        arguments["recording"], build(Ranges, arguments), build(Resources, arguments), prefer
    )
