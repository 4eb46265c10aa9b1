"""Look at a night: its deep stack, trails, keogram, time-lapse and events, on one page.

The stack and the trails take the frames of the one exposure and gain that gathered the most light.
The stack is aligned if there are stars to align on. Open index.html in the folder.
"""

from sdcam.batch.night import Request, write_night
from sdcam.cli.options import RECORDING, TASK, Arguments, task
from sdcam.common.options import build, options_of
from sdcam.common.process import interruptible
from sdcam.detect.settings import Detection

EXAMPLES = [
    "sdcam night recording -o morning",
    "sdcam night recording -o tuesday --from 2026-08-11T21:00 --to 2026-08-12T05:00 --clips",
]
OPTIONS = (RECORDING,)
GROUPS = {"the output": options_of(Request), "the detector": options_of(Detection), **TASK}


@interruptible()
def run(arguments: Arguments) -> int:
    request, detection = build(Request, arguments), build(Detection, arguments)
    deep, single = task(arguments, prefer="deep"), task(arguments, prefer="single")
    for line in write_night(deep, single, detection, request):
        print(line, flush=True)
    return 0
