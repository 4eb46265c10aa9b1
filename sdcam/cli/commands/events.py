"""List a recording's meteors, satellites, lightning and animals.

This is the detector of 'sdcam capture --trigger'. Where a recording has both deep frames and single
ones, it searches the single ones. Positions are columns and rows from 0.
"""

from sdcam.batch.events import Request, write_events
from sdcam.cli.options import RECORDING, TASK, Arguments, task
from sdcam.common.options import build, options_of
from sdcam.common.process import interruptible
from sdcam.common.text import counted
from sdcam.detect.settings import Detection

EXAMPLES = [
    "sdcam events night -o events.csv",
    "sdcam events night -o events.csv --pictures events --clips events",
    "sdcam events night -o bright.csv --sensitivity 2 --mask mask.png --from 23:00",
]
OPTIONS = (RECORDING,)
GROUPS = {"the output": options_of(Request), "the detector": options_of(Detection), **TASK}


@interruptible()
def run(arguments: Arguments) -> int:
    request, frames = build(Request, arguments), task(arguments, prefer="single")
    events = write_events(frames, build(Detection, arguments), request)
    print(
        f"Found {counted(len(events), 'event')} in {counted(len(frames.numbers), 'frame')}, "
        f"and wrote {request.table}"
    )
    return 0
