"""Check every byte of a recording. The exit status is 0 only if it is whole.

Frames that the camera reported as dropped are not damage.
"""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager

from sdcam.cli.options import RECORDING, Arguments
from sdcam.common.text import counted
from sdcam.errors import Error
from sdcam.recording import Gap, Recording, open_recording
from sdcam.recording.reader import files_of
from sdcam.recording.summary_text import shortened
from sdcam.recording.verify import Progress, verify

EXAMPLES = ["sdcam verify night", "sdcam verify clip.sdc && echo whole"]

MOST_GAPS = 1000
OPTIONS = (RECORDING,)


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
    return 0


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
