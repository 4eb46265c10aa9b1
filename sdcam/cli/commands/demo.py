"""Try the whole pipeline, with no camera and no download.

Quantizes a simulated night scene or your own picture, records it, reads it back and decodes it.
Writes one picture of the original beside plain rounding beside Sigma-Delta, with the PSNRs, sizes
and speed.
"""

import itertools
import shlex
import textwrap
from pathlib import Path

from sdcam.cli.options import RAW, Arguments
from sdcam.common import values
from sdcam.common.options import Option
from sdcam.common.process import interruptible
from sdcam.config.settings import raw_layout
from sdcam.demo.run import CAUTION, run_demo

EXAMPLES = (
    "sdcam demo",
    "sdcam demo holiday.jpg --bits 4",
    "sdcam demo frame.dng -o results",
)
OPTIONS = (
    Option("[PICTURE]", Path, "any file that encode reads"),
    Option("-o --output DIR", Path, "the folder for demo.png and demo.sdc", "sdcam-demo"),
    Option("--bits N", values.whole(2, 8), "2 to 8", "3"),
    Option("--force", values.switch, "replace earlier results instead of numbering new ones"),
)
GROUPS = RAW


@interruptible()
def run(arguments: Arguments) -> int:
    demo = run_demo(
        arguments["picture"],
        raw_layout(arguments),
        arguments["output"],
        bits=arguments["bits"],
        overwrite=arguments["force"],
    )
    for row in demo.rows:
        print(row.heading)
        for panel in row.panels:
            for label, note in itertools.zip_longest([panel.label], panel.notes, fillvalue=""):
                print(f"  {label:<30} {note}")
    print(f"\n{textwrap.fill(CAUTION, 100)}")
    print(f"\nLook at {demo.picture}. Then try: sdcam info {shlex.quote(str(demo.recording))}")
    return 0
