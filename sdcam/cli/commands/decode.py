"""Reconstruct a recording's frames as arrays, pictures or a film.

.npy, .fits, .ome.tif, .ser and .mp4 hold all the frames in one file. The other formats get one file
a frame: out.png becomes out_000000.png and so on, unless there is only one frame. %06d in the name
asks for one file a frame in any format. Run the same command again to resume an interrupted series.

Every method but values smooths the frames. With values, TIFF and PNG hold counts unless --look is
given.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from sdcam.batch.folding import DECODED_A_JOB
from sdcam.cli.numbered_files import Rendered, Renderer, numbered_files
from sdcam.cli.options import FRAMES, RECORDING, Arguments, chosen_frames
from sdcam.cli.output import Output, Pattern, caution_of_black_level, caution_of_single_frames
from sdcam.cli.scale import Range, Survey, note_smoothing
from sdcam.codec.decode import METHODS, decodes_to_values
from sdcam.common.options import Option, build, options_of
from sdcam.common.process import interruptible
from sdcam.common.text import counted
from sdcam.export import Look, Picture
from sdcam.export.counts import finite_range
from sdcam.export.write import FLOAT_SUFFIXES
from sdcam.recording.jobs import Frames, Numbered

EXAMPLES = [
    "sdcam decode night -o night.npy",
    "sdcam decode night -o night.ome.tif --method values",
    "sdcam decode night -o last.png --frame -1 --method best --look auto",
    "sdcam decode night -o film.mp4 --from 23:00 --to 01:30 --frames ::10",
    "sdcam decode night -o frames/light_%06d.fits --scheduler tcp://host:8786",
]
OPTIONS = (
    RECORDING,
    Option(
        "--method NAME",
        (*METHODS, "values"),
        "exact solves the paper's programme, best gives the closest picture, and values the stored "
        "ones, to measure; choose from",
        "fast",
    ),
)
GROUPS = {"the output": options_of(Output), **FRAMES}
_A_JOB = DECODED_A_JOB | {"values": DECODED_A_JOB["fast"]}
_SLOW = ("exact", "best")
_MAY_HOLD_COUNTS = (".tif", ".tiff", ".png")


@interruptible()
def run(arguments: Arguments) -> int:
    output, method = build(Output, arguments), arguments["method"]
    if method == "values" and "look" not in arguments and output.suffix in _MAY_HOLD_COUNTS:
        output = replace(output, look=Look("raw"))
    frames = chosen_frames(arguments)
    pattern = output.pattern(len(frames))
    if not pattern:
        frames.require_one_size(", or write one file a frame, as with -o frame_%06d.npy")
    if survey := None if output.suffix in FLOAT_SUFFIXES else _survey(frames, output, method):
        output = replace(output, look=survey.fit(output.look))
    if pattern:
        written, look = _to_files(frames, output, pattern, method)
    else:
        written, look = _to_one_file(frames, output, method), output.look
    if method != "values" and not decodes_to_values(frames.first):
        note_smoothing(method, "add --method values")
    caution_of_single_frames(frames)
    caution_of_black_level(frames, output)
    print(f"Decoded {counted(written, 'frame')} to {pattern or output.path}")
    if survey:
        survey.report(look, several=len(frames) > 1 and pattern is not None)
    return 0


def _survey(frames: Frames, output: Output, method: str) -> Survey:
    """The slow decoders give nearly the range of the fast one."""
    quick = "values" if method == "values" else "fast"
    middle = next(iter(frames[len(frames) // 2 :]), None) or frames.first

    def ranges() -> Iterator[Range]:
        with frames.working(len(frames)) as workers:
            parts = frames.split(frames.numbers, _A_JOB[quick])
            work = partial(_ranges, quick, workers.threads)
            for job in frames.run((work, part) for part in parts):
                yield from job

    typical = Picture.decoded(middle, quick, frames.resources.threads)
    return Survey.of(output.path, output.look, typical, ranges if len(frames) > 1 else list)


def _ranges(method: str, threads: int, frames: Numbered) -> list[Range]:
    return [finite_range(Picture.decoded(frame, method, threads).image) for _, frame in frames]


def _to_one_file(frames: Frames, output: Output, method: str) -> int:
    with frames.working(len(frames), slow=method in _SLOW) as workers:
        work = partial(_decode, method, workers.threads)
        jobs = frames.map(work, frames.numbers, _A_JOB[method])
        pictures = (picture for job in jobs for _, picture in job)
        return output.write(pictures, len(frames) if output.holds_many else None)


def _to_files(frames: Frames, output: Output, pattern: Pattern, method: str) -> tuple[int, Look]:
    settings = {"command": "decode", "method": method}
    with numbered_files(output, pattern, frames, frames.numbers, settings) as files:
        done = len(frames) - len(files.missing)
        with frames.working(len(frames), done=done, slow=method in _SLOW) as workers:
            work = partial(_render, files.renderer(remote=workers.remote), method, workers.threads)
            for job in frames.map(work, files.missing, _A_JOB[method] // 4):
                for rendered in job:
                    files.accept(rendered)
    return files.written, files.look


def _decode(method: str, threads: int, frames: Numbered) -> list[tuple[int, Picture]]:
    return [(number, Picture.decoded(frame, method, threads)) for number, frame in frames]


def _render(renderer: Renderer, method: str, threads: int, frames: Numbered) -> list[Rendered]:
    return list(map(renderer, _decode(method, threads, frames)))
