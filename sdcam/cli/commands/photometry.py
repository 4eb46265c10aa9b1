"""Measure the light in rectangles through a recording, with a bound beside each value.

Writes a light curve as CSV, with a row for each aperture at each point. Rectangles are in the
frame's pixels, from 0,0 at the top left. The bound covers quantization, not the sensor's noise.
"""

from sdcam.batch.light_curve import Request, write_light_curve
from sdcam.cli.options import RECORDING, TASK, Arguments, task
from sdcam.common.options import build, options_of
from sdcam.common.process import interruptible

EXAMPLES = [
    "sdcam photometry night --aperture 120,80,16,16 -o curve.csv",
    "sdcam photometry night --aperture 120,80,16,16 --ring 8 -o curve.csv --plot curve.png",
    "sdcam photometry night --aperture 120,80,16,16 --aperture 40,300,16,16 --every 10 -o two.csv",
]
OPTIONS = (RECORDING,)
GROUPS = {"the curve": options_of(Request), **TASK}


@interruptible()
def run(arguments: Arguments) -> int:
    request = build(Request, arguments)
    print(write_light_curve(task(arguments), request))
    return 0
