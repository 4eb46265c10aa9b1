"""Quantize files into a recording.

Reads DNG, FITS, DICOM, .npy, PNG, JPEG, TIFF, PGM, PPM, SER and video files, and dumps such
as rpicam-raw's. A folder or a numbered series is taken in natural order: frame9, then frame10.
The recording keeps their names and headers, for 'sdcam restore'.
"""

import logging
from pathlib import Path

from sdcam.batch.encoding import encode_files
from sdcam.cli.kept_text import losses
from sdcam.cli.options import FILES, FORCE, RAW, Arguments
from sdcam.codec.encoder import Encoder
from sdcam.common import values
from sdcam.common.notes import note, warn
from sdcam.common.options import Option
from sdcam.common.process import interruptible
from sdcam.common.text import counted, size_text
from sdcam.config.settings import QUANTIZER, encoder_keywords, raw_layout
from sdcam.errors import InputError
from sdcam.recording.summary_text import shortened
from sdcam.sources.files import FileSource

log = logging.getLogger(__name__)

MOST_LOSSES = 20
EXAMPLES = (
    "sdcam encode lights/ -o night.sdc --scheme spacetime",
    "sdcam encode burst/ -o burst.sdc --scheme spacetime --step 1sigma",
    "sdcam encode photo.png -o photo.sdc --bits 3",
    "sdcam encode video.raw -o video.sdc --size 1920x1080 --format SBGGR10_CSI2P",
)
OPTIONS = (
    FILES,
    Option("-o --output OUT.sdc", Path, "the recording to write", required=True),
    FORCE,
    Option("--fps F", values.positive, "the frame rate of files that have no times, or of a film"),
)
GROUPS = {"quantizer": QUANTIZER, **RAW}


@interruptible()
def run(arguments: Arguments) -> int:
    output: Path = arguments["output"]
    encoder = Encoder(**encoder_keywords(arguments))
    source = FileSource(arguments["files"], raw_layout(arguments))
    if output.suffix.lower() != ".sdc":
        raise InputError(f"encode writes a recording, not {output}; end the name in .sdc")
    totals = encode_files(
        source, encoder, output, overwrite=arguments["force"], fps=arguments["fps"]
    )
    size = output.stat().st_size
    frames = counted(totals.frames, "frame")
    print(f"{output}: {frames}, {size_text(size)}, {8 * size / totals.samples:.2f} bits a sample")
    for loss in shortened(losses(totals.lost), MOST_LOSSES):
        warn(f"the recording does not keep {loss}; do not delete the original if you need that")
    if totals.fractional:
        warn(
            "a step of 1 is lossless only for whole numbers, and there are fractions in "
            f"{counted(totals.fractional, 'frame')}; --scheme spacetime alone suits any scale"
        )
    if totals.reformatted:
        note(f"'sdcam restore' can give {counted(totals.reformatted, 'file')} back only as TIFF")
    if totals.clipped:
        log.warning(
            "warning: %s samples lay outside the window and were clipped; widen it, or use "
            "--window auto",
            f"{totals.clipped:,}",
        )
    return 0
