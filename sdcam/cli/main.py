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


def build_parser() -> Parser:
    """Each command is a module with a docstring, EXAMPLES, add_arguments() and run()."""
    parser = Parser(
        prog="sdcam",
        description="Record raw frames at 1 to 4 bits a pixel, and reconstruct them.",
        epilog="Start with 'sdcam demo'. 'sdcam COMMAND --help' shows options and examples.",
    )
    parser.add_argument("--version", action="version", version=f"sdcam {__version__}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    for found in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{found.name}")
        description = command.__doc__ or ""
        subparser = subparsers.add_parser(
            found.name,
            help=description.partition("\n")[0],
            description=description,
            epilog="examples:\n" + "\n".join(f"  {line}" for line in command.EXAMPLES),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.add_arguments(subparser)
        subparser.set_defaults(run=command.run, refuse=subparser.error)
    return parser


def fail(message: str, status: int = EXIT_FAILURE) -> int:
    print("sdcam: error:", " ".join(message.splitlines()), file=sys.stderr)
    return status


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        # A file's name, or the × in the help, may not be in the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments, unknown = build_parser().parse_known_args(argv)
    if unknown:
        # Through the command's own parser, whose help is the one that lists its flags.
        arguments.refuse(f"unrecognized arguments: {' '.join(unknown)}")
    logging.basicConfig(format="sdcam: %(message)s")
    logging.getLogger("sdcam").setLevel(logging.INFO)
    try:
        status: int = arguments.run(arguments)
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
