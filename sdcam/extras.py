"""Imports of optional packages."""

import importlib
from types import ModuleType

from sdcam.errors import Error


def require(module: str, *, package: str, extra: str, purpose: str) -> ModuleType:
    """Imports a module, or raises Error with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise Error(
            f"{purpose} needs the '{extra}' extra; install it with: pip install \"{package}\" "
            f'(or, in sdcam\'s folder: pip install ".[{extra}]")'
        ) from error
