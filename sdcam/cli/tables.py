"""Tables as CSV."""

import csv
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

Format = str | Callable[[Any], str]
"""As for `format`, or a function of a value."""


def write_csv(
    path: Path, columns: Mapping[str, Iterable[Any]], formats: Mapping[str, Format]
) -> None:
    """None, NaN and NaT leave a cell empty."""
    forms = [formats.get(name, "") for name in columns]
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(map(_cell, row, forms) for row in zip(*columns.values(), strict=True))


def _cell(value: Any, form: Format) -> str:
    if value is None or (isinstance(value, float | np.datetime64) and value != value):
        return ""
    return form(value) if callable(form) else format(value, form)
