"""Says why an output will look poor, where the recording alone tells that it will."""

import logging

from sdcam.batch.output import Output
from sdcam.batch.task import Task

log = logging.getLogger(__name__)

_MOST_COARSE_BITS = 3


def caution_of_single_frames(task: Task) -> None:
    codec = task.first.codec
    if codec.scheme == "temporal" and codec.bits <= _MOST_COARSE_BITS:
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
