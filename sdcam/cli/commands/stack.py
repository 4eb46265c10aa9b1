"""Average a recording's frames: aligned, or as they lie with a guaranteed error bound.

The result keeps fractions of a count. With --every, the stacks go into one file or one file each,
as the frames of 'sdcam decode' do, and each file is numbered by its stack's first frame.
"""

from sdcam.batch.output import Output
from sdcam.batch.stacking import Recipe, Stacker
from sdcam.cli.options import RECORDING, TASK, Arguments, task
from sdcam.common.options import build, options_of
from sdcam.common.process import interruptible

EXAMPLES = [
    "sdcam stack night -o deep.fits",
    "sdcam stack night -o deep.png --align --reject --look auto",
    "sdcam stack night -o deep.png --dark darks --flat flat.fits --bin 2 --look auto",
    "sdcam stack night -o lapse.mp4 --every 100 --look cube-root",
    "sdcam stack night -o trails.png --max --from 23:00 --to 03:00",
]
OPTIONS = (RECORDING,)
GROUPS = {"the output": options_of(Output), "the stack": options_of(Recipe), **TASK}


@interruptible()
def run(arguments: Arguments) -> int:
    target = build(Output, arguments)
    print(Stacker(task(arguments), build(Recipe, arguments)).write(target))
    return 0
