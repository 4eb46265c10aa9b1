"""Write back the files that a recording was made from, with their names, headers and types.

With --step 1, whole-number pixels are identical. Otherwise they are the stored values, unsmoothed,
and each header says so. JPEG, video, DICOM and dumps come back as TIFF.
"""

from collections import Counter
from pathlib import Path

from sdcam.archive.restoring import restore
from sdcam.cli.kept_text import losses
from sdcam.cli.options import FORCE, RECORDING, Arguments
from sdcam.common.notes import warn
from sdcam.common.options import Option
from sdcam.common.process import interruptible
from sdcam.common.text import counted, printable
from sdcam.errors import Error
from sdcam.recording import open_recording

EXAMPLES = ["sdcam restore night.sdc -o lights"]
OPTIONS = (
    RECORDING,
    Option("-o --output DIR", Path, "the folder to write in", required=True),
    FORCE,
)


@interruptible()
def run(arguments: Arguments) -> int:
    recording = open_recording(arguments["recording"])
    files = restore(recording, arguments["output"], overwrite=arguments["force"])
    changed = sum(bool(file.kept.change) for file in files)
    pixels = f"{changed:,} quantized, not smoothed" if changed else "every pixel as it was"
    print(f"{arguments['output']}: {counted(len(files), 'file')}; {pixels}")
    remarks = {
        "an unsafe or repeated name was changed": [file for file in files if file.renamed],
        "the recording has only some of the frames": [f for f in files if not f.kept.is_whole],
        f"{counted(sum(file.kept.clipped for file in files), 'sample')} lay beyond the sample "
        "type's range and had to be limited to it": [file for file in files if file.kept.clipped],
    }
    for remark, some in remarks.items():
        if some:
            more = f" and {len(some) - 1:,} more" if len(some) > 1 else ""
            warn(printable(f"{some[0].path.name}{more}: {remark}"))
    if lost := losses(Counter(part for file in files for part in file.kept.lost or ())):
        warn(printable(f"the recording never held {'; '.join(lost[:5])}"))
    if missing := len(recording) - sum(file.kept.count for file in files):
        raise Error(
            f"{counted(missing, 'frame')} could not be restored, as the recording is damaged"
        )
    return 0
