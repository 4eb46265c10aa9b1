"""Show a recording at a glance: format, duration, rate, exposure, clipping, drops and gaps.

It reads each frame's description but not its payload, so it is quick, and works while the
recording is being written. 'sdcam verify' checks every byte.
"""

import json
from pathlib import Path

from sdcam.archive.contents import Contents, contents
from sdcam.cli import kept_text
from sdcam.cli.options import FORCE, RECORDING, Arguments
from sdcam.codec.metadata import Metadata
from sdcam.common import values
from sdcam.common.options import Option
from sdcam.common.process import interruptible
from sdcam.common.text import printable
from sdcam.recording import open_recording
from sdcam.recording.summary import summarise
from sdcam.recording.summary_plot import plot_night
from sdcam.recording.summary_text import as_json, as_text

EXAMPLES = ["sdcam info night", "sdcam info clip.sdc --json", "sdcam info night --plot night.png"]
OPTIONS = (
    RECORDING,
    Option("--json", values.switch, "print JSON, for scripts"),
    Option("--plot FILE", Path, "draw the night too: .png, .svg or .pdf (needs the plot extra)"),
    Option(
        "--header [N]",
        values.whole(0),
        "print all that frame N keeps of its file, and its extra values",
        bare="0",
    ),
    FORCE,
)


@interruptible()
def run(arguments: Arguments) -> int:
    with open_recording(arguments["recording"]) as recording:
        if arguments["header"] is not None:
            _print_header(recording[arguments["header"]].metadata, as_json=arguments["json"])
            return 0
        if arguments["plot"]:
            summary = plot_night(recording, arguments["plot"], overwrite=arguments["force"])
        else:
            summary = summarise(recording)
        kept = contents(recording) if summary.annotated else Contents()
    if arguments["json"]:
        print(json.dumps(as_json(summary) | kept_text.as_json(kept), indent=2))
    else:
        print(as_text(summary, kept_text.rows(kept)))
    return 0


def _print_header(metadata: Metadata, *, as_json: bool) -> None:
    if as_json:
        print(json.dumps({"original": metadata.original, "extra": metadata.extra}, indent=2))
    else:
        lines = map(printable, kept_text.header_lines(metadata))
        print("\n".join(lines) or "this frame keeps no header, and has no extra values")
