"""Check every byte of a recording. The exit status is 0 only if it is whole.

Frames that the camera reported as dropped are not damage.
"""

import argparse
import shlex
from pathlib import Path

from sdcam.cli.reading import byte_progress, print_gaps
from sdcam.errors import Error
from sdcam.recording import open_recording
from sdcam.recording.check import verify
from sdcam.recording.reader import files_of
from sdcam.recording.report import counted

EXAMPLES = ["sdcam verify night", "sdcam verify clip.sdc && echo whole"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", type=Path, metavar="RECORDING", help="a .sdc file or a folder")


def run(arguments: argparse.Namespace) -> int:
    with open_recording(arguments.recording) as recording, byte_progress(recording) as progress:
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
