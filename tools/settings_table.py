"""Rewrites the table of settings in docs/daemon.md from their declarations."""

import re
from pathlib import Path

from sdcam.common.options import Option
from sdcam.config.settings import SECTIONS

MANUAL = Path(__file__).resolve().parent.parent / "docs/daemon.md"
HEAD = "| Section | Keys |\n|---|---|\n"


def described(option: Option) -> str:
    """Its key, and its flag if that is spelled otherwise."""
    flag = option.flags[-1]
    alike = flag == "--" + option.key.replace("_", "-")
    return f"`{option.key}`" if alike else f"`{option.key}` (`{flag}`)"


def with_table(manual: str) -> str:
    rows = [
        f"| `[{section}]` | {', '.join(map(described, options))} |\n"
        for section, options in SECTIONS.items()
    ]
    before, after = manual.split(HEAD)
    return before + HEAD + "".join(rows) + re.sub(r"\A(\|.*\n)*", "", after)


if __name__ == "__main__":
    MANUAL.write_text(with_table(MANUAL.read_text()))
