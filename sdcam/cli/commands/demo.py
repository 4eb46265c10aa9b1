"""Try the whole pipeline, with no camera and no download.

Records a simulated night with --scheme spacetime, reads it back, and writes one picture: a stack
and a frame, beside full depth and beside plain rounding at the same rate; then a turning sky,
aligned and measured. With --bits or your own picture, it shows the fixed-rate quantizer instead.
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
from sdcam.demo.run import run_demo

EXAMPLES = (
    "sdcam demo",
    "sdcam demo holiday.jpg --bits 4",
    "sdcam demo frame.dng -o results",
)
OPTIONS = (
    Option("[PICTURE]", Path, "any file that encode reads"),
    Option("-o --output DIR", Path, "the folder for demo.png and demo.sdc", "sdcam-demo"),
    Option("--bits N", values.whole(2, 8), "a fixed rate, 2 to 8; a PICTURE gets 3 without it"),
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
                print(f"  {label:<42} {note}")
    print(f"\n{textwrap.fill(demo.caution, 100)}")
    print(f"\nLook at {demo.picture}. Then try: sdcam info {shlex.quote(str(demo.recording))}")
    return 0
