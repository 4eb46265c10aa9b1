"""The report's form: short labelled lines that survive being pasted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

LABEL_WIDTH = 12


@dataclass(frozen=True)
class Finding:
    label: str
    text: str
    is_problem: bool = False


class Report:
    """Shows each line at once, so that a check that never ends can be told from the rest."""

    def __init__(self, show: Callable[[str], None]) -> None:
        self._show = show
        self.problems = 0

    def heading(self, title: str) -> None:
        self._show(f"\n{title}")

    def add(self, *findings: Finding) -> None:
        for finding in findings:
            self.problems += finding.is_problem
            text = " ".join(finding.text.split())
            mark = "PROBLEM: " if finding.is_problem else ""
            self._show(f"  {finding.label:{LABEL_WIDTH}} {mark}{text}")

    def note(self, text: str) -> None:
        self._show(f"  {text}")

    def table(self, rows: Sequence[Sequence[str]]) -> None:
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            self.note("  ".join(map(str.ljust, row, widths)).rstrip())

    def conclude(self) -> None:
        count = {0: "No problems", 1: "1 problem"}.get(self.problems, f"{self.problems} problems")
        self._show(f"\n{count} found." + (" See docs/troubleshooting.md." if self.problems else ""))


def amount(value: float) -> str:
    """Three figures at most, and never an exponent."""
    return (
        f"{value:.0f}"
        if value >= 10
        else np.format_float_positional(value, 2, fractional=False, trim="-")
    )


def duration(seconds: float) -> str:
    for unit, length in ("days", 86400), ("h", 3600), ("min", 60):
        if seconds >= 2 * length:
            return f"{amount(seconds / length)} {unit}"
    return f"{amount(seconds)} s"
