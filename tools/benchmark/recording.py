"""Times info and a seek on a long recording of small frames, and the checksum."""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import sdcam
from sdcam.native.library import allow_simd, crc32c
from sdcam.recording import encode_record
from sdcam.recording.writer import create_records
from sdcam.sources.sim import SimSource
from tools.measure import best_times, markdown_table

SEEK = "import sys, sdcam; sdcam.open(sys.argv[1])[-1]"
DIFFERENT_FRAMES = 1000
CHECKSUM_BYTES = 1 << 20


def write_recording(path: Path, count: int) -> int:
    """Returns the bytes that each record adds to its frame's own."""
    shot = next(iter(SimSource(size=(64, 48))))
    frame = sdcam.encode(shot.image, window="auto", cfa=shot.cfa, metadata=shot.metadata)
    records = [
        encode_record(replace(frame, metadata=replace(frame.metadata, sequence=number)))
        for number in range(min(count, DIFFERENT_FRAMES))
    ]
    with create_records(path, overwrite=False) as appender:
        for number in range(count):
            appender.append(records[number % len(records)])
    return records[0].nbytes - frame.nbytes


def python_seconds(*arguments: object) -> tuple[float, float]:
    """By the clock, and on the processor; the two differ on a busy machine."""
    start, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    used = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return time.perf_counter() - start, used


def checksum(data: bytes, *, by_instruction: bool) -> None:
    allow_simd(by_instruction)
    crc32c(data)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=100_000)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args(argv)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.sdc")
        overhead = write_recording(path, arguments.frames)
        commands = {
            "sdcam --version": ("-m", "sdcam", "--version"),
            "sdcam info": ("-m", "sdcam", "info", str(path)),
            "sdcam.open(path)[-1]": ("-c", SEEK, str(path)),
        }
        rows = []
        for name, command in commands.items():
            best = min(python_seconds(*command) for _ in range(arguments.rounds))
            rows.append([name, *(f"{seconds:.2f}" for seconds in best)])
    header = [f"{arguments.frames:,} frames of 64×48", "seconds, with start-up", "CPU seconds"]
    print(markdown_table(header, rows))
    print(f"\nA record adds {overhead} bytes to a mosaic frame with a camera's metadata.")

    data = bytes(CHECKSUM_BYTES)
    table, instruction = best_times(
        {choice: partial(checksum, data, by_instruction=choice) for choice in (False, True)}, 50
    ).values()
    print(
        f"CRC-32C runs at {CHECKSUM_BYTES / instruction / 1e9:.1f} GB/s, "
        f"{table / instruction:.1f} times its speed by table."
    )


if __name__ == "__main__":
    main()
