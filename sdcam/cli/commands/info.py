"""Show a recording at a glance: format, duration, rate, exposure, clipping, drops and gaps.

It reads each frame's description but not its payload, so it is quick, and works while the
recording is being written. 'sdcam verify' checks every byte.
"""

import json
from pathlib import Path

from sdcam.cli.options import FORCE, RECORDING, Arguments
from sdcam.common import values
from sdcam.common.options import Option
from sdcam.common.process import interruptible
from sdcam.recording import open_recording
from sdcam.recording.summary import summarise
from sdcam.recording.summary_plot import plot_night
from sdcam.recording.summary_text import as_json, as_text

EXAMPLES = ["sdcam info night", "sdcam info clip.sdc --json", "sdcam info night --plot night.png"]
OPTIONS = (
    RECORDING,
    Option("--json", values.switch, "print JSON, for scripts"),
    Option("--plot FILE", Path, "draw the night too: .png, .svg or .pdf (needs the plot extra)"),
    FORCE,
)


@interruptible()
def run(arguments: Arguments) -> int:
    with open_recording(arguments["recording"]) as recording:
        if arguments["plot"]:
            summary = plot_night(recording, arguments["plot"], overwrite=arguments["force"])
        else:
            summary = summarise(recording)
    print(json.dumps(as_json(summary), indent=2) if arguments["json"] else as_text(summary))
    return 0
