"""The `sdcam` command: finds the subcommand, and turns errors into one line."""

import argparse
import importlib
import io
import logging
import os
import pkgutil
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from sdcam import __version__
from sdcam.cli import commands
from sdcam.cli.options import add_flags
from sdcam.errors import Error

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
    """If `only` names a command, the others are not loaded."""
    parser = Parser(
        prog="sdcam",
        description="Record raw frames at 1 to 4 bits a pixel, and reconstruct them.",
        epilog="Start with 'sdcam demo'. 'sdcam COMMAND --help' shows options and examples.",
    )
    parser.add_argument("--version", action="version", version=f"sdcam {__version__}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    names = [found.name for found in pkgutil.iter_modules(commands.__path__)]
    for name in [only] if only in names else names:
        _add_command(subparsers, name, importlib.import_module(f"{commands.__name__}.{name}"))
    return parser


def _add_command(subparsers: Any, name: str, command: Any) -> None:
    parser = subparsers.add_parser(
        name,
        help=(command.__doc__ or "").partition("\n")[0],
        usage=getattr(command, "USAGE", None),
        description=command.__doc__,
        epilog="examples:\n" + "\n".join(f"  {line}" for line in command.EXAMPLES),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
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


def fail(message: str, status: int = EXIT_FAILURE) -> int:
    print("sdcam: error:", " ".join(message.splitlines()), file=sys.stderr)
    return status


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        # A file's name, or the × in the help, may not be in the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if argv is None else argv
    logging.basicConfig(format="sdcam: %(message)s")
    logging.getLogger("sdcam").setLevel(logging.INFO)
    try:
        arguments, unknown = build_parser(*words[:1]).parse_known_args(words)
        if unknown:
            # Through the command's own parser, whose help is the one that lists its flags.
            arguments.refuse(f"unrecognized arguments: {' '.join(unknown)}")
        status: int = arguments.run(vars(arguments))
        sys.stdout.flush()
        return status
    except Error as error:
        return fail(str(error))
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
