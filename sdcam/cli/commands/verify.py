"""Check every byte of a recording. The exit status is 0 only if it is whole.

Frames that the camera reported as dropped are not damage.

With --against, it also compares every file there with the recording, and gives its error beside its
noise. The exit status is then 0 only if the recording holds every part of every file. Give the
flags for doubtful files that 'sdcam encode' had.
"""

import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sdcam.archive.checking import Comparison, compare
from sdcam.cli.options import RAW, RECORDING, Arguments
from sdcam.common.notes import warn
from sdcam.common.options import Option
from sdcam.common.text import counted, printable
from sdcam.config.settings import raw_layout
from sdcam.errors import Error
from sdcam.recording import Gap, Recording, open_recording
from sdcam.recording.reader import files_of
from sdcam.recording.summary_text import shortened
from sdcam.recording.verify import Progress, verify

EXAMPLES = [
    "sdcam verify night",
    "sdcam verify night.sdc --against lights",
    "sdcam verify clip.sdc && echo whole",
]

MOST_GAPS = 1000
# Quantizing at the automatic step stays well below this.
COARSE_NOISES = 2
OPTIONS = (
    RECORDING,
    Option("--against PATH", Path, "an original file, or a folder of them", repeat=True),
)
GROUPS = RAW


def run(arguments: Arguments) -> int:
    with open_recording(arguments["recording"]) as recording, byte_progress(recording) as progress:
        findings = verify(recording, progress)
    print_gaps(findings.gaps)
    name = shlex.quote(str(recording.path))
    if findings.gaps:
        raise Error(
            f"{name} is damaged in {counted(len(findings.gaps), 'place')}; "
            f"'sdcam repair' can copy its {counted(findings.frames, 'sound frame')}"
        )
    state = "whole so far" if files_of(recording)[-1].is_growing() else "whole"
    print(f"{name} is {state}: {counted(findings.frames, 'frame')}, {findings.dropped:,} dropped")
    if arguments["against"]:
        _report(compare(recording, arguments["against"], raw_layout(arguments)))
    return 0


def _report(comparisons: Iterable[Comparison]) -> None:
    print(f"{'error':>10} {'noise':>10} {'ratio':>6} {'bias':>10} {'worst':>10}  file")
    files = []
    for each in comparisons:
        figures = f"{each.error:10.4g} {each.noise:10.4g} {each.ratio:6.2f}"
        figures += f" {each.bias:10.2g} {each.worst:10.4g}"
        remark = each.fault or ("not kept: " + "; ".join(each.lost) if each.lost else "")
        line = f"{'' if each.fault else figures:50}  {each.path}"
        print(printable(f"{line}: {remark}" if remark else line), flush=True)
        files.append((bool(remark), each))
    if not files:
        raise Error("there are no files to compare; name the originals, or their folder")
    worst = max(each.ratio for _, each in files)
    if worst > COARSE_NOISES:
        warn(f"the error is up to {worst:.3g} times the noise, so faint detail is lost")
    if wanting := sum(is_wanting for is_wanting, _ in files):
        raise Error(f"keep the {counted(wanting, 'file')} that the recording does not wholly hold")
    exact = not any(each.worst for _, each in files)
    error = "every pixel as it is" if exact else f"an error of at most {worst:.2f} of its noise"
    held = f"each of the {len(files):,} files" if len(files) > 1 else "the file"
    print(f"the recording holds {held}, with {error}")


@contextmanager
def byte_progress(recording: Recording) -> Iterator[Progress]:
    """A bar that shows only on a terminal, and only if the reading takes a while."""
    from sdcam.common.progress_bar import Bar

    total = sum(file.size for file in files_of(recording))
    with Bar(total=total, unit="B", unit_scale=True, disable=None, delay=1, leave=False) as bar:
        yield bar.update


def print_gaps(gaps: list[Gap]) -> None:
    for line in shortened(gaps, MOST_GAPS):
        print(line, flush=True)
