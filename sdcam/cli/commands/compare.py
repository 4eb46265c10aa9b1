"""Try each scheme and depth on your own frames, against rounding.

Prints a table of errors and data rates for one frame, for bins and for a stack, says who wins at
each depth, and draws a sheet. Give a burst of one scene to compare stacks.
"""

from pathlib import Path

from sdcam.cli.options import FILES, FORCE, RAW, Arguments
from sdcam.common import values
from sdcam.common.options import Option
from sdcam.common.process import interruptible
from sdcam.compare.run import compare_files
from sdcam.config.settings import QUANTIZER, encoder_keywords, raw_layout
from sdcam.sources.files import FileSource

EXAMPLES = [
    "sdcam compare burst/*.dng",
    "sdcam compare burst --bits 2,3 --fps 30 -o sheet.png",
    "sdcam compare dump.raw --size 1920x1080 --format SBGGR10_CSI2P",
]


def _depths(text: str) -> list[int]:
    return sorted(set(map(values.count, text.split(","))))


OPTIONS = (
    FILES,
    Option("-o --output SHEET", Path, "the picture to write", "compare.png"),
    FORCE,
    Option("--bits N,N", _depths, "the depths to try", "1,2,3,4", key="depths"),
    Option("--frames N", values.count, "use at most the first N frames", "64"),
    Option("--fps F", values.positive, "the frame rate for the table's bytes a second", "10"),
)
GROUPS = {"quantizer": [option for option in QUANTIZER if option.key in ("window", "curve")], **RAW}


@interruptible()
def run(arguments: Arguments) -> int:
    report = compare_files(
        FileSource(arguments["files"], raw_layout(arguments)),
        arguments["output"],
        depths=arguments["depths"],
        codec=encoder_keywords(arguments),
        most_frames=arguments["frames"],
        fps=arguments["fps"],
        overwrite=arguments["force"],
    )
    print(f"{report}\n\nThe sheet is in {arguments['output']}.")
    return 0
