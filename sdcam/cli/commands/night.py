"""Look at a night: its deep stack, trails, keogram, time-lapse and events, on one page.

The stack and the trails take the frames of the one exposure and gain that gathered the most light.
The stack is aligned if there are stars to align on. Open index.html in the folder.
Of several nights it takes the last, unless you choose.
"""

from sdcam.batch.stacking import Recipe
from sdcam.cli.night import NightFiles, write_night
from sdcam.cli.options import FRAMES, MASTERS, RECORDING, Arguments, chosen_view, pick
from sdcam.cli.ranges import Ranges
from sdcam.common.notes import warn
from sdcam.common.options import build, options_of
from sdcam.common.process import interruptible
from sdcam.detect.settings import Detection
from sdcam.recording.jobs import Frames
from sdcam.recording.lost_events import lost_among
from sdcam.recording.reader import nights_of

EXAMPLES = [
    "sdcam night recording -o morning",
    "sdcam night recording -o tuesday --night 2026-08-11 --clips",
]
OPTIONS = (RECORDING,)
GROUPS = {
    "the output": (*MASTERS, *options_of(NightFiles)),
    "the detector": options_of(Detection),
    **FRAMES,
}
# Frames that only run on past noon are one night's work.
LONGEST_NIGHT_NS = 12 * 3600 * 10**9


@interruptible()
def run(arguments: Arguments) -> int:
    files, detection = build(NightFiles, arguments), build(Detection, arguments)
    ranges = build(Ranges, arguments)
    view = _one_night(
        chosen_view(arguments, summed=True), chosen=ranges != Ranges(kind=ranges.kind)
    )
    name = view.path.resolve().name
    for line in write_night(
        view, name, lost_among(view), pick(Recipe, arguments, mask=None), detection, files
    ):
        print(line, flush=True)
    return 0


def _one_night(view: Frames, *, chosen: bool) -> Frames:
    nights = nights_of(view)
    if len(nights) < 2:
        return view
    first, *_, last = nights
    if max(nights[last].times_ns) - min(nights[first].times_ns) < LONGEST_NIGHT_NS:
        return view
    several = f"{len(nights)} nights, from {first} to {last}"
    if chosen:
        warn(f"that range covers {several}, which are merged; --night chooses one")
        return view
    warn(f"{view.path} holds {several}; taking the last, as with --night {last}")
    return view.only(nights[last].numbers)
