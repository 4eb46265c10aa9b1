"""What `sdcam.record` keeps when its script is ended, what it costs, and a pipe's speed."""

import argparse
import mmap
import os
import random
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import count, cycle, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import sdcam
from sdcam.sources.sim import SimSource
from tools.command import wait_for
from tools.measure import Target, peak_megabytes, target_table

SYNC_S = 0.1
MOST_FRAMES = 1 << 20
ROUNDS = 12
SIZE = (2028, 1520)
PARTS = ("ends", "cost", "memory", "pipe")


def town(size: tuple[int, int], frames: int) -> list[NDArray[Any]]:
    return [np.array(shot.image) for shot in islice(SimSource(size), frames)]


def script(folder: Path, trial: int, added_at: NDArray[np.float64]) -> None:
    """Notes in shared memory when each `add` returned."""
    with sdcam.record(folder, sync_time=SYNC_S, segment_size="2MB") as recorder:
        for number, image in zip(count(), cycle(town((160, 120), 4))):
            recorder.add(image, cfa="BGGR", metadata=sdcam.Metadata(extra={"id": [trial, number]}))
            added_at[number] = time.monotonic()


def end_once(folder: Path, trial: int, number: signal.Signals) -> tuple[int, float]:
    """The frames that were added but not kept, and the seconds of adding that they span."""
    added_at = np.frombuffer(mmap.mmap(-1, 8 * MOST_FRAMES), np.float64)
    if not (child := os.fork()):
        try:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            script(folder, trial, added_at)
        finally:
            os._exit(0)
    wait_for("a frame", lambda: added_at[0])
    time.sleep(random.uniform(0, 3 * SYNC_S))
    os.kill(child, number)
    os.waitpid(child, 0)
    added, kept = np.count_nonzero(added_at), []
    recording = sdcam.open(folder)
    for frame in recording[max(0, len(recording) - added - 2) :]:
        frame.values()
        if frame.metadata.extra["id"][0] == trial:
            kept.append(frame.metadata.extra["id"][1])
    if kept != list(range(len(kept))):
        raise SystemExit(f"trial {trial} kept frames out of order: {kept}")
    lost = added_at[len(kept) : added]
    return len(lost), float(np.ptp(lost)) if len(lost) else 0.0


def ends(folder: Path, trials: int) -> Iterator[Target]:
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGKILL:
        lost, spans = zip(
            *(end_once(folder / number.name, trial, number) for trial in range(trials)), strict=True
        )
        sdcam.record(folder / number.name).close()
        recording = sdcam.open(folder / number.name)
        runs = {frame.metadata.extra["id"][0] for frame in recording}
        yield f"{number.name}: runs in the recording", len(runs), "at least", trials
        yield f"{number.name}: damaged places", len(recording.gaps), "at most", 0
        if number == signal.SIGINT:
            yield "SIGINT: frames lost", sum(lost), "at most", 0
        else:
            yield (
                f"{number.name}: seconds lost, of {max(lost)} frames",
                max(spans),
                "at most",
                SYNC_S,
            )


def cost(folder: Path, size: tuple[int, int], frames: int) -> Iterator[Target]:
    """Ratios of processor time to that of encoding alone. The three ways take turns."""
    images = town(size, 8)

    def seconds(take: Callable[[NDArray[Any]], object]) -> tuple[float, float]:
        start = time.process_time(), time.thread_time()
        for image in islice(cycle(images), frames):
            take(image)
        time.sleep(SYNC_S)  # For the storage thread.
        return time.process_time() - start[0], time.thread_time() - start[1]

    alone, written = (
        partial(sdcam.Encoder(scheme="spacetime", threads=1).encode, cfa="BGGR") for _ in range(2)
    )
    with (
        sdcam.record(folder / str(size), threads=1) as recorder,
        (folder / "bare").open("wb", 0) as file,
    ):
        ways = (
            alone,
            lambda image: file.write(written(image).packed_codes.data),
            partial(recorder.add, cfa="BGGR"),
        )
        times = np.array([[seconds(way) for way in ways] for _ in range(ROUNDS)])
    ratios = np.median(times[1:] / times[1:, :1, :1], axis=0)
    name = "{}x{}".format(*size)
    yield f"{name}: record, in the script's thread", ratios[2, 1], "at most", 1.1
    yield f"{name}: record, in all", ratios[2, 0], "at most", 1.1
    yield f"{name}: a bare write of each frame", ratios[1, 0], "at most", 1.1


def memory(folder: Path, frames: int) -> Target:
    images = cycle(town((64, 64), 8))

    def add(how_many: int) -> None:
        for number, image in zip(range(how_many), images, strict=False):
            recorder.add(image, metadata=sdcam.Metadata(extra={"number": number}))

    with sdcam.record(folder / "long") as recorder:
        add(frames // 100)
        growth = peak_megabytes(lambda: add(frames))
    return f"MB gained over {frames:,} frames, at the peak", growth, "at most", 5


def pipe(folder: Path, frames: int, *flags: str) -> Target:
    """By the processor time of the whole command, its start included."""
    images = [image.tobytes() for image in town(SIZE, 8)]
    command = [sys.executable, "-m", "sdcam", "capture", "--source", "-", "--page", "off"]
    command += ["--size", "{}x{}".format(*SIZE), "--format", "SBGGR12", "--fps", "40", *flags]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        with subprocess.Popen([*command, "-o", scratch], stdin=subprocess.PIPE) as capture:
            assert capture.stdin is not None
            with suppress(BrokenPipeError):
                capture.stdin.writelines(islice(cycle(images), frames))
        if capture.returncode:
            raise SystemExit("capture failed")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return f"a pipe's frames a second, {' '.join(flags)}", frames / seconds, "at least", 40


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m tools.benchmark.experiments", description=__doc__
    )
    parser.add_argument("--only", choices=PARTS, nargs="+", default=PARTS)
    parser.add_argument("--trials", type=int, default=100, help="for each signal (default: 100)")
    arguments = parser.parse_args()
    targets: list[Target] = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if "ends" in arguments.only:
            targets += ends(folder, arguments.trials)
        if "cost" in arguments.only:
            targets += [*cost(folder, SIZE, 40), *cost(folder, (640, 480), 120)]
        if "memory" in arguments.only:
            targets.append(memory(folder, 100_000))
        if "pipe" in arguments.only:
            scheme = ("--scheme", "spacetime")
            targets += [pipe(folder, 600, *scheme), pipe(folder, 600, *scheme, "--trigger")]
    print(target_table(targets))


if __name__ == "__main__":
    main()
