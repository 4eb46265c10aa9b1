"""Draw a chart of a recording's stars, and list their positions for 'photometry --star'.

Positions are column and row in the reference frame, from 0,0 at the top left.
"""

from pathlib import Path

from sdcam.cli.options import RECORDING, TASK, Arguments, task
from sdcam.common import values
from sdcam.common.atomic import check_output
from sdcam.common.options import Option
from sdcam.common.process import interruptible
from sdcam.export import check_suffix

EXAMPLES = ["sdcam stars night -o chart.png", "sdcam stars night -o chart.png --count 100"]
OPTIONS = (
    RECORDING,
    Option("-o --output CHART", Path, "the picture to write: .png, .jpg or .tiff", required=True),
    Option("--force", values.switch, "overwrite what is there"),
    Option("--count N", values.count, "how many of the brightest stars to number", "40"),
    Option("--reference FRAME", values.integer, "the frame to chart, if not the first chosen"),
)
GROUPS = TASK


@interruptible()
def run(arguments: Arguments) -> int:
    from sdcam.batch.star_curve import write_chart

    path, overwrite = arguments["output"], arguments["force"]
    check_suffix(path, (".png", ".jpg", ".jpeg", ".tif", ".tiff"))
    check_output(path, overwrite=overwrite)
    lines = write_chart(
        task(arguments), path, arguments["reference"], arguments["count"], overwrite
    )
    print(*lines, sep="\n")
    return 0
