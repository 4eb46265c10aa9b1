"""Show a recording at a glance: format, duration, rate, exposure, clipping, drops and gaps.

It reads each frame's description but not its payload, so it is quick, and works while the
recording is being written. 'sdcam verify' checks every byte.
"""

import argparse
import json
from pathlib import Path

from sdcam.cli.options import add_force_flag
from sdcam.common.process import interruptible
from sdcam.recording import open_recording
from sdcam.recording.summary import summarise
from sdcam.recording.summary_plot import plot_night
from sdcam.recording.summary_text import as_json, as_text

EXAMPLES = ["sdcam info night", "sdcam info clip.sdc --json", "sdcam info night --plot night.png"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", type=Path, metavar="RECORDING", help="a .sdc file or a folder")
    parser.add_argument("--json", action="store_true", help="print JSON, for scripts")
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help="also draw the night, as .png, .svg or .pdf (needs the plot extra)",
    )
    add_force_flag(parser)


@interruptible()
def run(arguments: argparse.Namespace) -> int:
    with open_recording(arguments.recording) as recording:
        if arguments.plot:
            summary = plot_night(recording, arguments.plot, overwrite=arguments.force)
        else:
            summary = summarise(recording)
    print(json.dumps(as_json(summary), indent=2) if arguments.json else as_text(summary))
    return 0
