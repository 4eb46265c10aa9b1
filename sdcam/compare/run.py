"""Runs a comparison on the user's files."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from sdcam.common.atomic import check_output
from sdcam.common.progress import progress
from sdcam.common.workers import Load, local_workers
from sdcam.compare.equal_rate import rounding_ladder
from sdcam.compare.report import report
from sdcam.compare.sheet import CompareSheet
from sdcam.compare.trials import SIGMA_DELTA, Refusal, attempt, contenders, take_sample
from sdcam.errors import InputError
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
    steps: Sequence[str] | None,
    max_bits: float | None,
    codec: Mapping[str, Any],
    most_frames: int,
    fps: float,
    overwrite: bool,
) -> str:
    """Writes the sheet, and returns the table and its verdicts. `codec` goes to every encoder.

    Without `steps` it tries "auto", if that can be had.
    """
    check_suffix(sheet_path, _SHEET_SUFFIXES)
    check_output(sheet_path, overwrite=overwrite)
    field = contenders(depths, ["auto"] if steps is None else steps)
    with closing(source):
        sample = take_sample(source, most_frames)
    sheet, scores, refusals = CompareSheet(sample), [], []
    load = Load(len(field), _WORKING_COPIES * sample.images[0].size)
    with local_workers(load) as workers, progress(len(field), unit="trial") as advance:
        for trial in workers.map(partial(attempt, sample, max_bits=max_bits, **codec), field):
            if isinstance(trial, Refusal):
                refusals.append(trial)
            else:
                sheet.add(trial)
                scores.append(trial.score)
            advance(1)
    worked = {score.setting for score in scores if score.scheme in SIGMA_DELTA}
    for refusal in reversed(refusals):
        if refusal.setting not in worked and (steps or max_bits):
            raise InputError(refusal.reason)
    for trial in rounding_ladder(sample, list(scores), **codec):
        sheet.add(trial)
        scores.append(trial.score)
    write_sheet(sheet_path, sheet.draw(), overwrite=overwrite)
    return report(sample, scores, fps, refusals)
