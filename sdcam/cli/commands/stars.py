"""Draw a chart of a recording's stars, and list their positions for 'photometry --star'.

Positions are column and row in the reference frame, from 0,0 at the top left.
"""

from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.sky.curves import Field, place_text
from sdcam.batch.star_curve import star_field
from sdcam.cli.options import FORCE, FRAMES, RECORDING, Arguments, chosen_frames
from sdcam.common import values
from sdcam.common.atomic import check_output
from sdcam.common.options import Option
from sdcam.common.process import interruptible
from sdcam.export import Look, Picture, check_suffix, develop
from sdcam.export.sheet import ACCENT, write_sheet

EXAMPLES = ["sdcam stars night -o chart.png", "sdcam stars night -o chart.png --count 100"]
OPTIONS = (
    RECORDING,
    Option("-o --output CHART", Path, "the picture to write: .png, .jpg or .tiff", required=True),
    FORCE,
    Option("--count N", values.count, "how many of the brightest stars to number", "40"),
    Option("--reference FRAME", values.integer, "the frame to chart, if not the first chosen"),
)
GROUPS = FRAMES

_CHART_SIDES = (900, 2000)


@interruptible()
def run(arguments: Arguments) -> int:
    path, overwrite = arguments["output"], arguments["force"]
    check_suffix(path, (".png", ".jpg", ".jpeg", ".tif", ".tiff"))
    check_output(path, overwrite=overwrite)
    frames = chosen_frames(arguments, summed=True)
    field, reference = star_field(frames, arguments["reference"])
    stars = field.stars[: arguments["count"]]
    write_sheet(path, _chart(field, len(stars)), overwrite=overwrite)
    print(f"{'star':>4}  {'X,Y':<15}{'light':>10}{'width':>7}")
    for at, place in enumerate(stars.places):
        row = f"{at + 1:>4}  {place_text(place):<15}{stars.fluxes[at]:>10.4g}"
        print(f"{row}{stars.widths[at]:>7.1f}{'  saturated' if field.saturated[at] else ''}")
    flag = "" if reference == frames.numbers[0] else f" --reference {reference}"
    print(f"Drew them in {path}. Measure one with: sdcam photometry{flag} --star X,Y")
    return 0


def _chart(field: Field, count: int) -> NDArray[Any]:
    """The field, with its brightest stars ringed and numbered."""
    shown = develop(Picture(field.grey), Look("auto"))
    side = max(shown.shape)
    scale = min(max(side, _CHART_SIDES[0]), _CHART_SIDES[1]) / side
    method = cv2.INTER_AREA if scale < 1 else cv2.INTER_LINEAR
    shown = cv2.resize(shown, None, fx=scale, fy=scale, interpolation=method)
    chart = np.repeat(shown[..., None], 3, axis=2).astype(np.uint8)
    ring = max(round(2 * field.width * scale), 7)
    for number, place in enumerate((field.stars.places[:count] + 0.5 + 0.5j) * scale, 1):
        x, y = int(place.real), int(place.imag)
        cv2.circle(chart, (x, y), ring, ACCENT, 1, cv2.LINE_AA)
        left = x + ring + 2 if x + ring + 32 < chart.shape[1] else x - ring - 22
        corner = (left, min(max(y + 5, 14), len(chart) - 3))
        cv2.putText(
            chart, str(number), corner, cv2.FONT_HERSHEY_SIMPLEX, 0.5, ACCENT, 1, cv2.LINE_AA
        )
    return chart
