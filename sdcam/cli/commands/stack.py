"""Average a recording's frames: aligned, or as they lie with a guaranteed error bound.

The result keeps fractions of a count. With --every, the stacks go into one file or one file each,
as the frames of 'sdcam decode' do, and each file is numbered by its stack's first frame.
"""

import hashlib
import math
from array import array
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain
from pathlib import Path

from sdcam.analysis.calibration import Stacked
from sdcam.analysis.stack import ALIGNMENTS
from sdcam.batch.stacking import Recipe, Stacker
from sdcam.cli.numbered_files import numbered_files
from sdcam.cli.options import FRAMES, MASTERS, RECORDING, SKY_MASK, Arguments, chosen_frames, pick
from sdcam.cli.output import Output, Pattern, caution_of_black_level, caution_of_single_frames
from sdcam.cli.scale import Range, Survey, note_smoothing
from sdcam.cli.stack_report import StackReport
from sdcam.cli.tables import Format, write_csv
from sdcam.codec.decode import METHODS, decodes_to_values
from sdcam.common import values
from sdcam.common.atomic import atomic_output, check_output
from sdcam.common.options import Option, build, options_of
from sdcam.common.process import interruptible
from sdcam.common.text import counted
from sdcam.common.workers import Load, local_workers
from sdcam.errors import InputError
from sdcam.export import Look, Picture, check_suffix
from sdcam.export.counts import finite_range
from sdcam.export.write import FLOAT_SUFFIXES

EXAMPLES = [
    "sdcam stack night -o deep.fits",
    "sdcam stack night -o deep.png --align --reject --look auto",
    "sdcam stack night -o deep.png --dark darks --flat flat.fits --bin 2 --look auto",
    "sdcam stack night -o lapse.mp4 --every 100 --look cube-root",
    "sdcam stack night -o trails.png --max --clear --from 23:00 --to 03:00",
]
OPTIONS = (RECORDING,)
STACK = (
    *MASTERS,
    Option("--align [HOW]", ALIGNMENTS, "move each frame on to the reference, by", bare="stars"),
    Option(
        "--reference FRAME", values.integer, "align on this frame, not the first that is chosen"
    ),
    Option(
        "--table FILE.csv",
        Path,
        "write each frame's shift, angle, star width and whether it is used",
    ),
    SKY_MASK,
    Option("--clear", values.switch, "leave out frames with cloud or a bright sky, as for trails"),
    Option("--reject", values.switch, "leave out satellites, aircraft, cosmic rays and hot pixels"),
    Option("--every N", values.count, "a time-lapse: one stack for each N frames"),
    Option(
        "--bin K",
        values.count,
        "average K×K pixels of each colour; a mosaic stays a mosaic",
        "1",
        key="binning",
    ),
    Option(
        "--max",
        values.switch,
        "each pixel's brightest decoded value, for star trails",
        key="maximum",
    ),
    Option("--method NAME", METHODS, "decode each frame first; smoother, but without a bound"),
)
GROUPS = {"the output": options_of(Output), "the stack": STACK, **FRAMES}
FORMATS: dict[str, Format] = {
    **{"used": lambda used: str(int(used)), "shift_x": ".4f", "shift_y": ".4f", "angle": ".5f"},
    **dict.fromkeys(("star_width", "stars", "residual", "brightness"), ".4g"),
    "matrix": lambda matrix: " ".join(f"{entry:.10g}" for entry in matrix.flat),
}


@interruptible()
def run(arguments: Arguments) -> int:
    output, frames = build(Output, arguments), chosen_frames(arguments, summed=True)
    recipe, every, table = pick(Recipe, arguments), arguments.get("every"), arguments.get("table")
    count = math.ceil(len(frames) / every) if every else 1
    pattern = output.pattern(count)
    if table:
        if not recipe.align:
            raise InputError("--table needs --align")
        check_suffix(table, [".csv"])
        check_output(table, overwrite=output.overwrite)
    stacker = Stacker(frames, recipe, every)
    report = StackReport(stacker, output.suffix)
    with closing(report.pictures(frames.numbers)) as numbered:
        pictures: Iterator[Picture] = (picture for _, picture in numbered)
        if output.suffix in FLOAT_SUFFIXES:
            survey = None
        elif count == 1 and not pattern:
            survey = Survey.of(output.path, output.look, next(pictures))
            pictures = chain([survey.typical], pictures)
        else:
            survey = _survey(stacker, output)
        if survey:
            output = replace(output, look=survey.fit(output.look))
        if pattern:
            output = replace(output, look=_to_files(stacker, report, output, pattern))
        else:
            output.write(pictures, count if every and output.holds_many else None)
    if stacker.method and not decodes_to_values(frames.first):
        note_smoothing(stacker.method, "omit --method and --max")
    if table:
        with atomic_output(table, overwrite=output.overwrite) as partial:
            write_csv(partial, stacker.motion, FORMATS)
    if recipe.maximum:
        caution_of_single_frames(frames)
    if stacker.dark is None:
        caution_of_black_level(frames, output)
    into = f"{counted(report.stacks, 'picture')} in " if every else ""
    print(f"Stacked {counted(report.frames, 'frame')} into {into}{pattern or output.path}")
    print(*report.lines(), sep="\n")
    if survey:
        survey.report(output.look, several=count > 1 and pattern is not None)
    if report.spatial and recipe.binning == 1:
        print(
            "These frames' errors cancel over an area, not over time: add --bin or "
            "--method fast, or record with --scheme spacetime."
        )
    return 0


def _survey(stacker: Stacker, output: Output) -> Survey:
    """Where the scale depends on every stack's range, they all have to be made twice."""
    numbers, every = stacker.frames.numbers, stacker.every

    def ranges() -> Iterator[Range]:
        return (finite_range(stack.image) for _, stack in stacker.stacks(numbers))

    middle = (len(numbers) - 1) // every // 2 * every
    # All the middle stack's frames may be clouded or damaged.
    with closing(stacker.stacks(numbers[middle : middle + every])) as stacks:
        found = next(stacks, None)
    with closing(stacker.stacks(numbers)) as stacks:
        _, typical = found or next(stacks)
    return Survey.of(output.path, output.look, typical.picture(), ranges)


def _to_files(stacker: Stacker, report: StackReport, output: Output, pattern: Pattern) -> Look:
    frames, every = stacker.frames, stacker.every
    firsts = frames.numbers[::every]
    with numbered_files(output, pattern, frames, firsts, _settings(stacker)) as files:
        places = (bisect_left(frames.numbers, first) for first in files.missing)
        numbers = array("q", (n for at in places for n in frames.numbers[at : at + every]))
        load = Load(len(files.missing), math.prod(stacker.shape))
        with (
            local_workers(load, frames.resources.threads) as writers,
            closing(report.pictures(numbers)) as pictures,
        ):
            for rendered in writers.map(files.renderer(remote=False), pictures):
                files.accept(rendered)
    return files.look


def _settings(stacker: Stacker) -> dict[str, object]:
    """All that shapes the files, so that an interrupted run goes on only with the same."""

    def digest(master: Stacked | None) -> str | None:
        if master is None:
            return None
        levels = repr(master.metadata.black_levels).encode()
        return hashlib.sha256(master.image.tobytes() + levels).hexdigest()

    recipe = stacker.recipe
    combined = {"align": recipe.align, "reference": recipe.reference, "reject": recipe.reject}
    if recipe.mask:
        combined["mask"] = hashlib.sha256(recipe.mask.read_bytes()).hexdigest()
    return {
        "command": "stack",
        "range": hashlib.sha256(array("q", stacker.frames.numbers)).hexdigest(),
        "every": stacker.every,
        "bin": recipe.binning,
        "maximum": recipe.maximum,
        "method": stacker.method,
        "dark": digest(stacker.dark),
        "flat": digest(stacker.flat),
    } | (combined if stacker.preparation else {})
