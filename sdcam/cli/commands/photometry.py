"""Measure the light of stars, or in rectangles, through a recording.

Writes a light curve as CSV, with a row for each aperture at each point. --star follows its stars as
the sky moves; the first is the target, and the rest are comparisons. Positions are column and row,
from 0,0 at the top left. The bound covers quantization, and the error the sensor's noise too.
"""

from sdcam.batch.light_curve import Request, write_light_curve
from sdcam.cli.options import RECORDING, TASK, Arguments, task
from sdcam.common.options import build, options_of
from sdcam.common.process import interruptible

EXAMPLES = [
    "sdcam photometry night --star 570.6,345 --comparisons 5 -o curve.csv --plot curve.png",
    "sdcam photometry night --star 570.6,345 --star 396,406 --radius 5 --dark darks -o curve.csv",
    "sdcam photometry night --aperture 120,80,16,16 --ring 8 -o curve.csv --plot curve.png",
    "sdcam photometry night --aperture 120,80,16,16 --aperture 40,300,16,16 --every 10 -o two.csv",
]
OPTIONS = (RECORDING,)
GROUPS = {"the curve": options_of(Request), **TASK}


@interruptible()
def run(arguments: Arguments) -> int:
    if bool(arguments.get("stars")) == bool(arguments.get("apertures")):
        arguments["refuse"]("give either --star X,Y ('sdcam stars' lists them) or --aperture")
    request = build(Request, arguments)
    if request.stars:
        from sdcam.batch.star_curve import write_star_curve

        print(write_star_curve(task(arguments), request))
    else:
        print(write_light_curve(task(arguments), request))
    return 0
