"""The `sdcam` command: finds the subcommand, makes its flags, and turns errors into one line."""

import argparse
import importlib
import io
import logging
import os
import re
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from sdcam.cli import commands
from sdcam.cli.wording import FlagSpeller
from sdcam.common import notes, values
from sdcam.common.options import Option
from sdcam.errors import Error, InputError
from sdcam.version import __version__

EXIT_FAILURE = 1
EXIT_USAGE = 2
EXIT_INTERRUPTED = 130


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # argparse would take values such as -100:100 and -10: for unknown flags.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(EXIT_USAGE, f"{self.prog}: error: {message} (see '{self.prog} --help')\n")


def build_parser(only: str | None = None) -> Parser:
    """With `only`, every other command is listed but not imported, which keeps the start quick."""
    parser = Parser(
        prog="sdcam",
        description="Record raw frames in a few bits a pixel; decode, stack and measure them.",
        epilog="Start with 'sdcam demo'. 'sdcam COMMAND --help' shows options and examples.",
    )
    parser.add_argument("--version", action="version", version=f"sdcam {__version__}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    for path in sorted(Path(commands.__file__).parent.glob("[a-z]*.py")):
        summary = path.read_text(encoding="utf-8").partition("\n")[0].strip('"')
        subparser = subparsers.add_parser(
            path.stem,
            help=summary,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        if only in (None, path.stem):
            _add_command(subparser, importlib.import_module(f"{commands.__name__}.{path.stem}"))
    return parser


def _add_command(parser: Parser, command: Any) -> None:
    parser.usage = getattr(command, "USAGE", None)
    parser.description = command.__doc__
    parser.epilog = "examples:\n" + "\n".join(f"  {line}" for line in command.EXAMPLES)
    add_flags(parser, command.OPTIONS)
    for title, options in getattr(command, "GROUPS", {}).items():
        add_flags(parser.add_argument_group(title), options)
    # A flag that serves two sections is shown in the first.
    shown: set[str] = set()
    for title, options in getattr(command, "SETTINGS", {}).items():
        new = [option for option in options if option.flags[-1] not in shown]
        shown.update(option.flags[-1] for option in new)
        add_flags(parser.add_argument_group(title), new, as_text=True)
    defaults = {option.key: option.default_value for option in command.OPTIONS}
    parser.set_defaults(run=lambda given: command.run(defaults | given), refuse=parser.error)
    groups = [*getattr(command, "SETTINGS", {}).values(), *getattr(command, "GROUPS", {}).values()]
    parser.set_defaults(declared=[command.OPTIONS, *groups])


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
    text = f"{option.meaning} (default: {default})" if default else option.meaning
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


def fail(message: str, status: int = EXIT_FAILURE) -> int:
    print("sdcam: error:", " ".join(message.splitlines()), file=sys.stderr)
    return status


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        # A file's name, or the × in the help, may not be in the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if argv is None else argv
    name = next((word for word in words if not word.startswith("-")), "")
    logging.basicConfig(format="sdcam: %(message)s")
    logging.getLogger("sdcam").setLevel(logging.INFO)
    speller = FlagSpeller()
    notes.log.addFilter(speller)
    try:
        arguments, unknown = build_parser(name).parse_known_args(words)
        if unknown:
            # Through the command's own parser, whose help is the one that lists its flags.
            arguments.refuse(f"unrecognized arguments: {' '.join(unknown)}")
        speller.learn(arguments.declared)
        status: int = arguments.run(vars(arguments))
        sys.stdout.flush()
        return status
    except Error as error:
        return fail(speller.respell(str(error)))
    except BrokenPipeError:
        # The reader has gone, as `head` does; keep the flush at exit quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return EXIT_FAILURE
    except OSError as error:
        reason = error.strerror or str(error)
        return fail(f"{error.filename}: {reason}" if error.filename else reason)
    except MemoryError:
        return fail("out of memory; use smaller frames or a machine with more")
    except KeyboardInterrupt:
        return fail("interrupted", EXIT_INTERRUPTED)
    finally:
        notes.log.removeFilter(speller)
