"""Copy all that is sound in a recording to one clean file.

The input is never changed. Frames that are lost become drops in the copy, with the cause
"damaged". It also joins a folder's segments into a single file.
"""

from pathlib import Path

from sdcam.cli.commands.verify import byte_progress, print_gaps
from sdcam.cli.options import FORCE, RECORDING, Arguments
from sdcam.common.options import Option
from sdcam.common.process import interruptible
from sdcam.common.text import counted
from sdcam.recording import open_recording
from sdcam.recording.verify import repair
from sdcam.recording.walk import MENDED

EXAMPLES = ["sdcam repair night -o night.sdc", "sdcam repair cut.sdc -o clean.sdc"]
OPTIONS = (
    RECORDING,
    Option("-o --output OUT.sdc", Path, "the copy to write", required=True),
    FORCE,
)


@interruptible()
def run(arguments: Arguments) -> int:
    with open_recording(arguments["recording"]) as recording, byte_progress(recording) as progress:
        findings = repair(
            recording, arguments["output"], overwrite=arguments["force"], progress=progress
        )
    print_gaps(findings.gaps)
    uncertain = any(not gap.frames and gap.reason != MENDED for gap in findings.gaps)
    print(
        f"kept {counted(findings.frames, 'frame')} in {arguments['output']}; "
        f"lost {findings.lost:,}" + (", and any in a part that is missing" if uncertain else "")
    )
    return 0
