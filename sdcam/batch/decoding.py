"""Decodes the frames of a recording into a file, or into one file each."""

import logging
from collections.abc import Iterator
from functools import partial

from sdcam.batch.numbered_files import Rendered, Renderer, numbered_files
from sdcam.batch.output import Output, Pattern
from sdcam.batch.task import Task
from sdcam.codec.decode import decode
from sdcam.common.progress import progress
from sdcam.common.text import counted
from sdcam.export import Picture
from sdcam.recording.seeking import Stored

log = logging.getLogger(__name__)

# A fraction of a second's work each.
SAMPLES_A_JOB = {"fast": 1 << 20, "exact": 1 << 16, "best": 1 << 17}

_MOST_COARSE_BITS = 3


def decode_frames(task: Task, output: Output, method: str) -> str:
    """Returns a line that says what was written."""
    if pattern := output.pattern(len(task.numbers)):
        written = _to_files(task, output, pattern, method)
    else:
        written = _to_one_file(task, output, method)
    caution_of_single_frames(task)
    caution_of_black_level(task, output)
    return f"Decoded {counted(written, 'frame')} to {pattern or output.path}"


def _to_one_file(task: Task, output: Output, method: str) -> int:
    task.require_one_kind(", or write one file a frame, as with -o frame_%06d.npy")
    count = len(task.numbers)
    with task.workers(count, slow=method != "fast") as workers, progress(count) as advance:

        def pictures() -> Iterator[Picture]:
            used, jobs = 0, task.jobs(task.numbers, SAMPLES_A_JOB[method])
            for results in workers.map(partial(_decode, method, workers.threads), jobs):
                yield from (picture for _, picture in results)
                used += len(results)
                advance(len(results))
            task.account(used)

        return output.write(pictures(), count if output.holds_many else None)


def _to_files(task: Task, output: Output, pattern: Pattern, method: str) -> int:
    settings = {"command": "decode", "method": method}
    with numbered_files(output, pattern, task.recording, task.numbers, settings) as files:
        done = len(task.numbers) - len(files.missing)
        with (
            task.workers(len(files.missing), slow=method != "fast") as workers,
            progress(len(task.numbers), done=done) as advance,
        ):
            work = partial(_render, files.renderer(remote=workers.remote), method, workers.threads)
            for results in workers.map(work, task.jobs(files.missing, SAMPLES_A_JOB[method] // 4)):
                for rendered in results:
                    files.accept(rendered)
                advance(len(results))
        task.account(done + files.written)
    return files.written


def _decode(method: str, threads: int, job: list[Stored]) -> list[tuple[int, Picture]]:
    return [
        (stored.number, Picture.of(frame, decode(frame, method, threads)))
        for stored in job
        if (frame := stored.frame())
    ]


def _render(renderer: Renderer, method: str, threads: int, job: list[Stored]) -> list[Rendered]:
    return [renderer(numbered) for numbered in _decode(method, threads, job)]


def caution_of_single_frames(task: Task) -> None:
    codec = task.first.codec
    if codec.scheme == "temporal" and codec.bits and codec.bits <= _MOST_COARSE_BITS:
        log.info(
            "note: temporal frames are coarse one by one, and can show bands of false colour; "
            "average them with 'sdcam stack', or record with --scheme 2d"
        )


def caution_of_black_level(task: Task, output: Output) -> None:
    """A DNG has to state one, and a guess would pass for a measurement."""
    unknown = task.cfa is not None and task.first.get("black_levels") is None
    if unknown and output.path.suffix.lower() == ".dng":
        log.warning(
            "warning: %s has no black level, so the DNG states 0 and may develop pale and "
            "tinted; set it in your raw converter, or record with --black-level",
            task.recording.path,
        )
