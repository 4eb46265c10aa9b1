"""Rewrites the table of settings in docs/daemon.md from their declarations."""

import re
from pathlib import Path

from sdcam.common import values
from sdcam.config.settings import SECTIONS

MANUAL = Path(__file__).resolve().parent.parent / "docs/daemon.md"
HEAD = "| Key | Flag | Default | Meaning |\n|---|---|---|---|\n"


def with_table(manual: str) -> str:
    rows = []
    for section, options in SECTIONS.items():
        for option in options:
            default = option.default or option.unset or "false" * (option.read is values.switch)
            flags = ", ".join(f"`{flag}`" for flag in option.flags)
            cells = (f"`{section}.{option.key}`", flags, default, option.meaning)
            rows.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |\n")
    before, after = manual.split(HEAD)
    return before + HEAD + "".join(rows) + re.sub(r"\A(\|.*\n)*", "", after)


if __name__ == "__main__":
    MANUAL.write_text(with_table(MANUAL.read_text()))
