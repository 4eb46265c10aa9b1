"""What `verify` and `repair` show while they read a whole recording."""

from collections.abc import Iterator
from contextlib import contextmanager

from sdcam.recording import Gap, Recording
from sdcam.recording.check import Progress
from sdcam.recording.reader import files_of
from sdcam.recording.report import shortened

MOST_GAPS = 1000


@contextmanager
def byte_progress(recording: Recording) -> Iterator[Progress]:
    """A bar that shows only on a terminal, and only if the reading takes a while."""
    from tqdm import tqdm

    total = sum(file.size for file in files_of(recording))
    with tqdm(total=total, unit="B", unit_scale=True, disable=None, delay=1, leave=False) as bar:
        yield bar.update


def print_gaps(gaps: list[Gap]) -> None:
    for line in shortened(gaps, MOST_GAPS):
        print(line, flush=True)
