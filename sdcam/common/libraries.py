"""Guards around other people's libraries: optional imports, and OpenCV's access to files."""

import importlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from sdcam.errors import Error, InputError

_STANDARD_ERROR = 2


def require(module: str, *, package: str, extra: str, purpose: str) -> ModuleType:
    """Imports a module, or raises Error with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise Error(
            f"{purpose} needs the '{extra}' extra; install it with: pip install \"{package}\" "
            f'(or, in sdcam\'s folder: pip install ".[{extra}]")'
        ) from error


def file_name(path: Path) -> str:
    """Absolute, so that FFmpeg takes no part of it for a protocol."""
    name = str(path.absolute())
    try:
        name.encode()
    except UnicodeEncodeError:
        raise InputError("OpenCV cannot use a path that is not UTF-8; rename it") from None
    return name


@contextmanager
def quiet() -> Iterator[None]:
    """Hides what OpenCV's codecs print; their failures are reported in our own words.

    It silences every thread, so keep the block short.
    """
    sys.stderr.flush()
    original = os.dup(_STANDARD_ERROR)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), _STANDARD_ERROR)
        yield
    finally:
        os.dup2(original, _STANDARD_ERROR)
        os.close(original)
