"""List a recording's meteors, satellites, lightning and animals.

This is the detector of 'sdcam capture --trigger'. Where a recording has both deep frames and single
ones, it searches the single ones. Positions are columns and rows from 0.
"""

from sdcam.batch.events import search, warn_of_lost
from sdcam.cli.event_files import EventFiles
from sdcam.cli.options import FRAMES, RECORDING, Arguments, chosen_view
from sdcam.common.options import build, options_of
from sdcam.common.process import interruptible
from sdcam.common.text import counted
from sdcam.detect.settings import Detection
from sdcam.recording.lost_events import lost_among

EXAMPLES = [
    "sdcam events night -o events.csv",
    "sdcam events night -o events.csv --positions positions.csv --pictures events",
    "sdcam events night -o bright.csv --sensitivity 2 --mask mask.png --night last",
]
OPTIONS = (RECORDING,)
GROUPS = {"the output": options_of(EventFiles), "the detector": options_of(Detection), **FRAMES}


@interruptible()
def run(arguments: Arguments) -> int:
    files, view = build(EventFiles, arguments), chosen_view(arguments)
    warn_of_lost(lost_among(view))
    frames = view.of_one_kind("single")
    events = search(frames, build(Detection, arguments), positions=bool(files.positions))
    files.write(frames, events)
    print(
        f"Found {counted(len(events), 'event')} in {counted(len(frames), 'frame')}, "
        f"and wrote {files.table}"
    )
    return 0
