"""Times info and a seek on a long recording of small frames, and the checksum."""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import sdcam
from sdcam.native.checksum import crc32c
from sdcam.native.library import allow_simd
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


def python(*arguments: object) -> None:
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)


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
        jobs = {
            "sdcam --version": partial(python, "-m", "sdcam", "--version"),
            "sdcam info": partial(python, "-m", "sdcam", "info", path),
            "sdcam.open(path)[-1]": partial(python, "-c", SEEK, path),
        }
        times = best_times(jobs, arguments.rounds)
    header = [f"{arguments.frames:,} frames of 64×48", "seconds, with start-up"]
    print(markdown_table(header, [(name, f"{seconds:.2f}") for name, seconds in times.items()]))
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
