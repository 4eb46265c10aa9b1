"""The errors that sdcam raises on purpose."""


class Error(Exception):
    """The base of them all. The message is one line that names the cause and, if known, the fix."""


class InputError(Error, ValueError):
    """An argument, a setting or an input file that cannot be used."""


class NewerFormatError(InputError):
    """A sound record that a later release wrote. It is not damage, and must never be dropped."""
