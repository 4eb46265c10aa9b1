"""Respells the library's messages, which name Python's arguments, with flags."""

import logging
import re
from collections.abc import Iterable

from sdcam.common.options import Option

_ARGUMENT = re.compile(r"`(\w+)(?:=True|='?([^`']*)'?)?`")
_SLICE = re.compile(r"`\[(\d+:\d+)\]`")
_KIND = re.compile(r"`\.of_kind\('(\w+)'\)`")


class FlagSpeller(logging.Filter):
    """`flat_black=0` becomes --flat-black 0. Other words in backticks stay as they are."""

    def __init__(self) -> None:
        # One command's advice may be to use another's flag.
        self._flags = {"align": "--align", "apertures": "--aperture", "reference": "--reference"}
        self._flags["overwrite"] = "--force"

    def learn(self, groups: Iterable[Iterable[Option]]) -> None:
        self._flags |= {
            each.key: each.flags[-1] for group in groups for each in group if each.flags
        }

    def respell(self, text: str) -> str:
        def flag(argument: re.Match[str]) -> str:
            known = self._flags.get(argument[1])
            return f"{known} {argument[2] or ''}".strip() if known else argument[0]

        return _KIND.sub(r"--kind \1", _SLICE.sub(r"--frames \1", _ARGUMENT.sub(flag, text)))

    def filter(self, record: logging.LogRecord) -> bool:
        record.msg, record.args = self.respell(record.getMessage()), ()
        return True
