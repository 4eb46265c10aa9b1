"""Draw a chart of a recording's stars, and list their positions for 'photometry --star'.

Positions are column and row in the reference frame, from 0,0 at the top left. Where solve-field
knows the field, the chart shows north and the scale, and the list has coordinates.
"""

from pathlib import Path

from sdcam.analysis.sky.curves import place_text
from sdcam.analysis.sky.solving import UnsolvedError, solve
from sdcam.batch.star_curve import star_field
from sdcam.batch.targets import place_in
from sdcam.cli.options import FORCE, FRAMES, RECORDING, SKY_MASK, Arguments, chosen_frames
from sdcam.common import values
from sdcam.common.angles import read_position
from sdcam.common.atomic import check_output
from sdcam.common.options import Option
from sdcam.common.process import interruptible
from sdcam.export import check_suffix
from sdcam.export.chart import Chart
from sdcam.export.sheet import write_sheet

EXAMPLES = ["sdcam stars night -o chart.png", "sdcam stars night -o chart.png --count 100"]
OPTIONS = (
    RECORDING,
    Option("-o --output CHART", Path, "the picture to write: .png, .jpg or .tiff", required=True),
    FORCE,
    Option("--count N", values.count, "how many of the brightest stars to number", "40"),
    Option("--reference FRAME", values.integer, "the frame to chart, if not the first chosen"),
    SKY_MASK,
    Option("--target RA,DEC", read_position, "mark the place with these J2000 coordinates"),
)
GROUPS = FRAMES


@interruptible()
def run(arguments: Arguments) -> int:
    path, overwrite = arguments["output"], arguments["force"]
    check_suffix(path, (".png", ".jpg", ".jpeg", ".tif", ".tiff"))
    check_output(path, overwrite=overwrite)
    frames = chosen_frames(arguments, summed=True)
    field, reference = star_field(frames, arguments["reference"], arguments["mask"])
    stars, target = field.stars[: arguments["count"]], arguments["target"]
    chart, solution = Chart(field.grey, field.width), None
    chart.number(stars.places.tolist())
    try:
        solution = solve(field.stars.places, field.grey.shape, target)
        sky = str(solution)
        chart.add_compass(*solution.compass)
        chart.add_scale(solution.scale)
    except UnsolvedError as error:
        if target:
            raise
        sky = f"North and the scale are unknown, since {error}."
    if solution and target:
        chart.mark_target(place := place_in(solution, target))
        sky += f" The target is at {place_text(place)}."
    write_sheet(path, chart.canvas, overwrite=overwrite)
    print(f"{'star':>4}  {'X,Y':<15}{'light':>10}{'width':>7}{'  RA,DEC' if solution else ''}")
    for at, place in enumerate(stars.places):
        row = (
            f"{at + 1:>4}  {place_text(place):<15}{stars.fluxes[at]:>10.4g}{stars.widths[at]:>7.1f}"
        )
        row += f"  {solution.position_of(place)}" if solution else ""
        print(f"{row}{'  saturated' if field.saturated[at] else ''}")
    flag = "" if reference == frames.numbers[0] else f" --reference {reference}"
    print(f"Drew them in {path}. {sky} Measure one with: sdcam photometry{flag} --star X,Y")
    return 0
