"""Times synced writes to a folder."""

import os
import re
import shutil
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from sdcam.errors import Error

BLOCK_BYTES = 1 << 20
BLOCKS_PER_SYNC = 8
# Enough to get past a card's own cache, and little enough not to wear it.
MOST_BYTES = 256 << 20
MOUNTS = Path("/proc/self/mounts")


@dataclass(frozen=True)
class Storage:
    folder: Path
    file_system: str
    free_bytes: int
    bytes_per_s: float
    longest_sync_s: float


def measure_storage(output: Path, seconds: float) -> Storage:
    """Uses the nearest folder that exists, and leaves nothing in it. Raises Error."""
    try:
        output = output.resolve()
        folder = next(path for path in (output, *output.parents) if path.exists())
        free_bytes = shutil.disk_usage(folder).free
        # A recording may be running on the same disk, so most of the space is left to it.
        budget = min(MOST_BYTES, free_bytes // 4)
        if budget < BLOCKS_PER_SYNC * BLOCK_BYTES:
            raise Error(f"{folder} has only {free_bytes / 1e6:.0f} MB free; make room")
        syncs_s = _write(folder, budget, seconds)
    except OSError as error:
        raise Error(
            f"cannot write in {output}: {error.strerror}; name the recording's folder with -o"
        ) from error
    rate = len(syncs_s) * BLOCKS_PER_SYNC * BLOCK_BYTES / sum(syncs_s)
    return Storage(folder, _file_system(folder), free_bytes, rate, max(syncs_s))


def _write(folder: Path, budget: int, seconds: float) -> list[float]:
    """The time that each batch of blocks took to reach the disk."""
    block = os.urandom(BLOCK_BYTES)  # Codes do not compress either.
    syncs_s: list[float] = []
    with tempfile.TemporaryFile(dir=folder) as file:
        for _ in range(budget // (BLOCKS_PER_SYNC * BLOCK_BYTES)):
            start = time.perf_counter()
            for _ in range(BLOCKS_PER_SYNC):
                file.write(block)
            file.flush()
            os.fsync(file.fileno())
            syncs_s.append(time.perf_counter() - start)
            if sum(syncs_s) >= seconds:
                break
    return syncs_s


def _file_system(folder: Path) -> str:
    try:
        lines = MOUNTS.read_text(errors="replace").splitlines()
    except OSError:
        lines = []
    # Of mounts at the same place, the last one shows.
    kinds = {Path(_unescape(fields[1])): fields[2] for fields in map(str.split, lines)}
    return next((kinds[path] for path in (folder, *folder.parents) if path in kinds), "unknown")


def _unescape(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field)
