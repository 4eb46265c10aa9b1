"""Reconstruct a recording's frames as arrays, pictures or a film.

.npy, .fits, .ser and .mp4 hold all the frames in one file. The other formats get one file a frame:
out.png becomes out_000000.png and so on, unless there is only one frame. %06d in the name asks for
one file a frame in any format. Run the same command again to resume an interrupted series of files.
"""

from sdcam.batch.decoding import decode_frames
from sdcam.batch.output import Output
from sdcam.cli.options import RECORDING, TASK, Arguments, task
from sdcam.codec.decode import METHODS
from sdcam.common.options import Option, build, options_of
from sdcam.common.process import interruptible

EXAMPLES = [
    "sdcam decode night -o night.npy",
    "sdcam decode night -o last.png --frame -1 --method best --look auto",
    "sdcam decode night -o film.mp4 --from 23:00 --to 01:30 --frames ::10",
    "sdcam decode night -o frames/light_%06d.fits --scheduler tcp://host:8786",
]
OPTIONS = (
    RECORDING,
    Option(
        "--method NAME",
        METHODS,
        "exact solves the paper's programme, and best gives the closest picture; choose from",
        "fast",
    ),
)
GROUPS = {"the output": options_of(Output), **TASK}


@interruptible()
def run(arguments: Arguments) -> int:
    target = build(Output, arguments)
    print(decode_frames(task(arguments), target, arguments["method"]))
    return 0
