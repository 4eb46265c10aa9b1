"""Look at a night: its deep stack, trails, keogram, time-lapse and events, on one page.

The stack and the trails take the frames of the one exposure and gain that gathered the most light.
The stack is aligned if there are stars to align on. Open index.html in the folder.
"""

from sdcam.batch.stacking import Recipe
from sdcam.cli.night import NightFiles, write_night
from sdcam.cli.options import FRAMES, MASTERS, RECORDING, Arguments, chosen_frames, pick
from sdcam.common.options import build, options_of
from sdcam.common.process import interruptible
from sdcam.detect.settings import Detection

EXAMPLES = [
    "sdcam night recording -o morning",
    "sdcam night recording -o tuesday --from 2026-08-11T21:00 --to 2026-08-12T05:00 --clips",
]
OPTIONS = (RECORDING,)
GROUPS = {
    "the output": (*MASTERS, *options_of(NightFiles)),
    "the detector": options_of(Detection),
    **FRAMES,
}


@interruptible()
def run(arguments: Arguments) -> int:
    files, detection = build(NightFiles, arguments), build(Detection, arguments)
    deep, single = chosen_frames(arguments, "deep"), chosen_frames(arguments, "single")
    for line in write_night(deep, single, pick(Recipe, arguments), detection, files):
        print(line, flush=True)
    return 0
