"""Runs a comparison on the user's files."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from sdcam.batch.workers import Load, local_workers
from sdcam.common.atomic import check_output
from sdcam.common.progress import progress
from sdcam.compare.report import CompareSheet, report
from sdcam.compare.trials import contenders, run_trial, take_sample
from sdcam.export import check_suffix
from sdcam.export.sheet import write_sheet
from sdcam.sources.files import FileSource

_SHEET_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff")
# A trial needs this many times the memory of a decode.
_WORKING_COPIES = 3


def compare_files(
    source: FileSource,
    sheet_path: Path,
    *,
    depths: Sequence[int],
    codec: Mapping[str, Any],
    most_frames: int,
    fps: float,
    overwrite: bool,
) -> str:
    """Writes the sheet, and returns the table and its verdicts. `codec` goes to every encoder."""
    check_suffix(sheet_path, _SHEET_SUFFIXES)
    check_output(sheet_path, overwrite=overwrite)
    field = contenders(depths)
    with closing(source):
        sample = take_sample(source, most_frames)
    sheet, scores = CompareSheet(sample), []
    load = Load(len(field), _WORKING_COPIES * sample.images[0].size)
    with local_workers(load) as workers, progress(len(field), unit="trial") as advance:
        for trial in workers.map(partial(run_trial, sample, **codec), field):
            sheet.add(trial)
            scores.append(trial.score)
            advance(1)
    write_sheet(sheet_path, sheet.draw(), overwrite=overwrite)
    return report(sample, scores, fps)
