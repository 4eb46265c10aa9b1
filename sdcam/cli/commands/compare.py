"""Try spacetime and the other schemes on your own frames, against rounding.

Prints a table of errors and data rates for one frame, for bins and for a stack, says who wins at
each step and depth, and draws a sheet. At a step, each scheme meets rounding at its own rate. Give
a burst of one scene to compare stacks.
"""

from pathlib import Path

from sdcam.cli.options import FILES, FORCE, RAW, Arguments
from sdcam.codec.options import checked_step
from sdcam.common import values
from sdcam.common.options import Option
from sdcam.common.process import interruptible
from sdcam.compare.run import compare_files
from sdcam.config.settings import QUANTIZER, encoder_keywords, raw_layout
from sdcam.errors import InputError
from sdcam.sources.files import FileSource

EXAMPLES = [
    "sdcam compare burst/*.dng",
    "sdcam compare burst --step auto,3sigma,12 --max-bits 3",
    "sdcam compare burst --bits 2,3 --fps 30 -o sheet.png",
    "sdcam compare dump.raw --size 1920x1080 --format SBGGR10_CSI2P",
]


def _depths(text: str) -> list[int]:
    return sorted(set(map(values.count, text.split(","))))


def _steps(text: str) -> list[str]:
    if values.word(text) == "none":
        return []
    steps = list(dict.fromkeys(map(values.word, text.split(","))))
    for step in steps:
        checked_step(step)
    return steps


OPTIONS = (
    FILES,
    Option("-o --output SHEET", Path, "the picture to write", "compare.png"),
    FORCE,
    Option(
        "--bits N,N",
        _depths,
        "the fixed depths to try (default: 1,2,3,4, unless --step is given)",
        key="depths",
    ),
    Option(
        "--step STEP,STEP",
        _steps,
        "the steps to try, each `auto`, a multiple of the noise such as `1.5sigma`, or counts; "
        "or `none` (default: auto)",
        key="steps",
    ),
    Option("--max-bits B", values.positive, "at those steps, the most bits a pixel in any frame"),
    Option("--frames N", values.count, "use at most the first N frames", "64"),
    Option("--fps F", values.positive, "the frame rate for the table's bytes a second", "10"),
)
GROUPS = {"quantizer": [option for option in QUANTIZER if option.key in ("window", "curve")], **RAW}


@interruptible()
def run(arguments: Arguments) -> int:
    steps, max_bits = arguments["steps"], arguments.pop("max_bits")
    depths = arguments["depths"] or ([] if steps else [1, 2, 3, 4])
    if max_bits and steps == []:
        raise InputError("--max-bits caps the rate of a step, and --step none tries none")
    if "window" in arguments and not depths:
        raise InputError("--window is for fixed depths; give --bits too, or leave it out")
    report = compare_files(
        FileSource(arguments["files"], raw_layout(arguments)),
        arguments["output"],
        depths=depths,
        steps=steps,
        max_bits=max_bits,
        codec=encoder_keywords(arguments),
        most_frames=arguments["frames"],
        fps=arguments["fps"],
        overwrite=arguments["force"],
    )
    print(f"{report}\n\nThe sheet is in {arguments['output']}.")
    return 0
