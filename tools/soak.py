"""Replays packed 12-bit frames through `sdcam capture`, and reports what that costs.

The daemon reads the frames from a dump, which a camera would spare it, and may fall behind by a
camera's six buffers. It writes to a real disk, and deletes its oldest segments at a quota.
"""

import argparse
import math
import re
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.common import values
from sdcam.common.text import size_text
from sdcam.sources.files import FileSource
from sdcam.sources.sim import SimSource
from tools.command import Command
from tools.measure import markdown_table

DISTINCT_FRAMES = 8
STRIDE_ALIGNMENT = 32
FASTEST_FPS = 1500
STEP_DOWN = 0.9
MOST_TRIALS = 12


@dataclass(frozen=True)
class Run:
    captured: int
    dropped: int
    causes: list[str]
    fps: float
    cores: float
    stored_a_frame: float
    """Bytes for each frame that was captured."""
    peak_bytes: int
    queue_peak_bytes: int
    resident: list[tuple[float, int]]
    """Seconds from the start, and bytes."""

    def resident_by_third(self) -> list[float]:
        thirds = np.array_split(np.array([size for _, size in self.resident]), 3)
        return [float(np.median(third)) for third in thirds if third.size]

    def growth_a_minute(self) -> float:
        """The median slope between samples half the run apart, which ignores a passing queue."""
        pairs = zip(self.resident, self.resident[len(self.resident) // 2 :], strict=False)
        slopes = [(b - a) / (end - start) for (start, a), (end, b) in pairs if end > start]
        return 60 * float(np.median(slopes)) if slopes else math.nan


def sensor_frames(size: tuple[int, int], data: Path | None) -> list[NDArray[Any]]:
    """12-bit BGGR mosaics: a real burst tiled to the size, or the simulated night."""
    if data is None:
        return [np.asarray(shot.image) for shot in SimSource(size, frames=DISTINCT_FRAMES)]
    burst = [np.asarray(shot.image) for shot in FileSource(sorted(data.glob("pi/*burstA*.dng")))]
    if not burst:
        raise SystemExit(f"{data} holds no pi/*burstA*.dng")
    repeats = (-(-size[1] // burst[0].shape[0]), -(-size[0] // burst[0].shape[1]))
    return [np.tile(image << 2, repeats)[: size[1], : size[0]] for image in burst]


def packed(image: NDArray[Any], stride: int) -> bytes:
    even, odd = image[:, 0::2], image[:, 1::2]
    triples = np.stack([even >> 4, odd >> 4, even & 15 | (odd & 15) << 4], axis=-1)
    rows = triples.astype(np.uint8).reshape(len(image), -1)
    return np.pad(rows, ((0, 0), (0, stride - rows.shape[1]))).tobytes()


class Replay:
    def __init__(
        self, folder: Path, size: tuple[int, int], flags: list[str], data: Path | None
    ) -> None:
        stride = -(-size[0] * 3 // 2 // STRIDE_ALIGNMENT) * STRIDE_ALIGNMENT
        images = sensor_frames(size, data)
        self._folder, self._frames_in_dump = folder, len(images)
        self._dump = folder / "frames.raw"
        self._dump.write_bytes(b"".join(packed(image, stride) for image in images))
        self._flags = [
            *("--size", f"{size[0]}x{size[1]}", "--format", "SBGGR12_CSI2P", "--stride", stride),
            *(*flags, "--buffers", 6, "--page", "127.0.0.1:0"),
            *("--quota", "2GB", "--when-full", "delete-oldest"),
        ]

    def run(self, fps: float | None, seconds: float) -> Run:
        """Without `fps`, as fast as the pipeline takes the frames."""
        with tempfile.TemporaryDirectory(dir=self._folder) as name:
            source, output = Path(name, "source"), Path(name, "night")
            source.mkdir()
            for copy in range(
                math.ceil((fps or FASTEST_FPS) * (seconds + 5) / self._frames_in_dump)
            ):
                (source / f"{copy}.raw").symlink_to(self._dump)
            flags = [
                "--source",
                source,
                "-o",
                output,
                *self._flags,
                *(["--fps", fps] if fps else []),
            ]
            with Command(Path(name, "log"), "capture", *flags) as capture:
                return _watch(capture, seconds)


def _watch(capture: Command, seconds: float) -> Run:
    capture.wait_for_output("the page is at")
    first = last = capture.status()
    if first is None or last is None:
        raise SystemExit(f"the capture ended early:\n{capture.output}")
    start, cpu_at_start, resident, queue_peak = time.monotonic(), capture.cpu_seconds(), [], 0
    while (elapsed := time.monotonic() - start) < seconds:
        time.sleep(min(1, seconds / 20))
        resident.append((elapsed, capture.memory_bytes()))
        last = capture.status() or last
        queue_peak = max(queue_peak, last["queue_bytes"])
    cores = (capture.cpu_seconds() - cpu_at_start) / (time.monotonic() - start)
    peak = capture.memory_bytes("VmHWM")
    failed = capture.terminate()
    total = re.search(r"captured ([\d,]+) frame.* ([\d,]+) dropped", capture.output)
    if failed or total is None:
        raise SystemExit(f"the capture failed:\n{capture.output}")
    captured, dropped = (int(count.replace(",", "")) for count in total.groups())
    fps = (last["captured"] - first["captured"]) / max(last["uptime_s"] - first["uptime_s"], 1e-9)
    stored = last["stored_bytes"] / last["captured"]
    return Run(
        captured, dropped, list(last["drops"]), fps, cores, stored, peak, queue_peak, resident
    )


def highest_rate(replay: Replay, seconds: float) -> tuple[float, float | None]:
    """The rate flat out, and the first below it that is held with no drop."""
    fps = flat_out = replay.run(None, seconds).fps
    for _ in range(MOST_TRIALS):
        fps *= STEP_DOWN
        run = replay.run(fps, seconds)
        if not run.dropped and run.fps > 0.98 * fps:
            return flat_out, run.fps
    return flat_out, None


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300, help="(default: 300)")
    parser.add_argument("--fps", type=float, default=40, help="(default: 40)")
    parser.add_argument("--size", type=values.size, default=(2028, 1520), metavar="WxH")
    parser.add_argument(
        "flags",
        nargs="*",
        default=["--bits", "3"],
        help="for capture, after -- (default: --bits 3)",
    )
    parser.add_argument(
        "--trial-seconds",
        type=float,
        default=20,
        help="each run in the search for the highest rate; 0 skips it (default: 20)",
    )
    parser.add_argument("--folder", type=Path, help="on the disk to test; it needs 2.1 GB")
    parser.add_argument("--data", type=Path, help="a folder of real frames")
    arguments = parser.parse_args(argv)

    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        replay = Replay(Path(name).resolve(), arguments.size, arguments.flags, arguments.data)
        run = replay.run(arguments.fps, arguments.seconds)
        thirds = ", ".join(f"{size / 1e6:.0f}" for size in run.resident_by_third())
        rows = [
            ("frames captured", f"{run.captured:,} at {run.fps:.1f} fps"),
            ("frames dropped", ", ".join([f"{run.dropped:,}", *run.causes])),
            ("CPU", f"{run.cores:.0%} of one core"),
            ("stored in eight hours", size_text(run.stored_a_frame * arguments.fps * 8 * 3600)),
            ("resident memory, peak", f"{run.peak_bytes / 1e6:.0f} MB"),
            ("resident memory, median of each third", f"{thirds} MB"),
            ("its trend", f"{run.growth_a_minute() / 1e6:+.2f} MB a minute"),
            ("longest queue seen", f"{run.queue_peak_bytes / 1e6:.0f} MB"),
        ]
        if arguments.trial_seconds:
            flat_out, held = highest_rate(replay, arguments.trial_seconds)
            rows.append(("rate flat out", f"{flat_out:.0f} fps"))
            rows.append(("highest rate with no drop", f"{held:.0f} fps" if held else "none found"))
    width, height = arguments.size
    title = f"{width}×{height}, {' '.join(arguments.flags)}, {arguments.seconds:g} s"
    print(markdown_table([title, "measured"], rows))


if __name__ == "__main__":
    main()
