"""Reconstruct a recording's frames as arrays, pictures or a film.

.npy, .fits, .ser and .mp4 hold all the frames in one file. The other formats get one file a frame:
out.png becomes out_000000.png and so on, unless there is only one frame. %06d in the name asks for
one file a frame in any format. Run the same command again to resume an interrupted series of files.
"""

from functools import partial

from sdcam.batch.folding import DECODED_A_JOB
from sdcam.cli.numbered_files import Rendered, Renderer, numbered_files
from sdcam.cli.options import FRAMES, RECORDING, Arguments, chosen_frames
from sdcam.cli.output import Output, Pattern, caution_of_black_level, caution_of_single_frames
from sdcam.codec.decode import METHODS, decode
from sdcam.common.options import Option, build, options_of
from sdcam.common.process import interruptible
from sdcam.common.text import counted
from sdcam.export import Picture
from sdcam.recording.jobs import Frames, Numbered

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
GROUPS = {"the output": options_of(Output), **FRAMES}


@interruptible()
def run(arguments: Arguments) -> int:
    output, method = build(Output, arguments), arguments["method"]
    frames = chosen_frames(arguments)
    if pattern := output.pattern(len(frames)):
        written = _to_files(frames, output, pattern, method)
    else:
        written = _to_one_file(frames, output, method)
    caution_of_single_frames(frames)
    caution_of_black_level(frames, output)
    print(f"Decoded {counted(written, 'frame')} to {pattern or output.path}")
    return 0


def _to_one_file(frames: Frames, output: Output, method: str) -> int:
    frames.require_one_size(", or write one file a frame, as with -o frame_%06d.npy")
    with frames.working(len(frames), slow=method != "fast") as workers:
        work = partial(_decode, method, workers.threads)
        jobs = frames.map(work, frames.numbers, DECODED_A_JOB[method])
        pictures = (picture for job in jobs for _, picture in job)
        return output.write(pictures, len(frames) if output.holds_many else None)


def _to_files(frames: Frames, output: Output, pattern: Pattern, method: str) -> int:
    settings = {"command": "decode", "method": method}
    with numbered_files(output, pattern, frames, frames.numbers, settings) as files:
        done = len(frames) - len(files.missing)
        with frames.working(len(frames), done=done, slow=method != "fast") as workers:
            work = partial(_render, files.renderer(remote=workers.remote), method, workers.threads)
            for job in frames.map(work, files.missing, DECODED_A_JOB[method] // 4):
                for rendered in job:
                    files.accept(rendered)
    return files.written


def _decode(method: str, threads: int, frames: Numbered) -> list[tuple[int, Picture]]:
    return [(number, Picture.of(frame, decode(frame, method, threads))) for number, frame in frames]


def _render(renderer: Renderer, method: str, threads: int, frames: Numbered) -> list[Rendered]:
    return list(map(renderer, _decode(method, threads, frames)))
