"""Turns declared options into flags, and holds those that several commands share."""

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from sdcam.batch.ranges import Ranges
from sdcam.batch.task import Resources, Task
from sdcam.common import values
from sdcam.common.options import Option, build, options_of
from sdcam.config.settings import SECTIONS
from sdcam.errors import Error, InputError

Arguments = dict[str, Any]
"""By key: each of a command's OPTIONS, and those in its GROUPS that were given."""

FILES = Option("FILE...", Path, "files or folders", key="files")
FORCE = Option("--force", values.switch, "overwrite what is there")
KEYS = Option("--keys DIR", Path, "the folder of the host's keys (default: ~/.config/sdcam/keys)")
RECORDING = Option("RECORDING", Path, "a .sdc file, or a folder of segments")

RAW = {"what files leave in doubt": SECTIONS["raw"]}
TASK = {"which frames": options_of(Ranges), "where to work": options_of(Resources)}


def task(arguments: Arguments) -> Task:
    """From RECORDING and the groups in TASK."""
    return Task(arguments["recording"], build(Ranges, arguments), build(Resources, arguments))


def add_flags(group: Any, options: Sequence[Option], *, as_text: bool = False) -> None:
    """A flag that is not given is left out of the arguments. `as_text` leaves values unread."""
    exclusive: dict[str, Any] = {}
    for option in options:
        if option.exclusive and option.exclusive not in exclusive:
            exclusive[option.exclusive] = group.add_mutually_exclusive_group()
        keywords: dict[str, Any] = {"default": argparse.SUPPRESS, "help": _help(option)}
        value = option.usage.split()[-1]
        if option.read is values.switch:
            keywords["action"] = argparse.BooleanOptionalAction if as_text else "store_true"
        else:
            optional = value.startswith("[")
            keywords["metavar"] = value[1:-1] if optional else value.removesuffix("...")
            keywords["type"] = str if as_text else partial(_read, option)
            keywords["nargs"] = "?" if optional else "+" if value.endswith("...") else None
            keywords["action"] = "append" if option.repeat else "store"
        if option.bare:
            keywords["const"] = option.bare
        if option.flags:
            keywords["dest"] = option.flags[-1] if as_text else option.key
            keywords["required"] = option.required and not as_text
        home = exclusive.get(option.exclusive or "", group)
        home.add_argument(*option.flags or [option.key], **keywords)


def _help(option: Option) -> str:
    default = option.default or option.unset
    text = option.meaning + f" (default: {default})" * bool(default)
    return text.replace("%", "%%").replace("`", "")


def _read(option: Option, text: str) -> object:
    """Lets no ValueError out, since argparse would put it into its own words."""
    if text is argparse.SUPPRESS:  # The default of an optional positional.
        return text
    try:
        return option.value(text)
    except values.MalformedValueError as error:
        raise argparse.ArgumentError(None, str(error)) from error
    except InputError as error:
        raise Error(str(error)) from error
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from error
