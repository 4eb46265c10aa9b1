"""`sdcam.record`. Its recorder is imported on first use, which keeps `import sdcam` quick."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sdcam.daemon.recorder import Recorder


def record(folder: str | os.PathLike[str], **options: Any) -> "Recorder":
    """Records your own frames into a folder of segments, after any that it holds.

    What was added is kept however the script ends, and may be read meanwhile. The options are
    those of `Encoder`, with "spacetime" as the scheme unless another or a fixed rate is asked for,
    and the storage settings of `sdcam capture`: quota, min_free, when_full, segment_size,
    segment_time, sync_time and queue_size. Raises Error if the folder has another writer.
    """
    from sdcam.daemon.recorder import Recorder

    return Recorder(Path(folder).absolute(), options)
