"""Copy some of a recording's frames into a recording of their own, without quantizing again.

Their original headers, extra values and marks come too.
"""

from pathlib import Path

from sdcam.archive.cutting import cut
from sdcam.cli.commands.verify import print_gaps
from sdcam.cli.options import FORCE, RECORDING, Arguments
from sdcam.cli.ranges import Ranges
from sdcam.common.options import Option, build, options_of
from sdcam.common.process import interruptible
from sdcam.common.text import counted, size_text
from sdcam.recording import open_recording

EXAMPLES = [
    "sdcam cut night -o meteor.sdc --frames 4200:4300",
    "sdcam cut night -o transit.sdc --from 23:00 --to 01:30",
]
OPTIONS = (
    RECORDING,
    Option("-o --output OUT.sdc", Path, "the recording to write", required=True),
    FORCE,
)
GROUPS = {"which frames": options_of(Ranges)}


@interruptible()
def run(arguments: Arguments) -> int:
    output: Path = arguments["output"]
    frames = build(Ranges, arguments).select(open_recording(arguments["recording"]))
    findings = cut(frames, output, overwrite=arguments["force"])
    print_gaps(findings.gaps)
    lost = f"; lost {findings.lost:,} to damage" if findings.lost else ""
    print(
        f"{output}: {counted(findings.frames, 'frame')}, {size_text(output.stat().st_size)}{lost}"
    )
    return 0
