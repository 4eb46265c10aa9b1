"""What the work on a moving sky shares: its workers, its reference, and a table of its motion."""

import cmath
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np

from sdcam.analysis.calibration import Correction, Stacked
from sdcam.analysis.sky.clouds import weather
from sdcam.analysis.sky.frames import Preparation, spread
from sdcam.analysis.sky.geometry import Lens, Transform
from sdcam.analysis.sky.horizon import Flags
from sdcam.analysis.sky.tracking import STATES, UNMATCHED, USED, Track, drift, ranges_text, track
from sdcam.common.notes import note, warn
from sdcam.detect.settings import Mask
from sdcam.errors import InputError
from sdcam.recording.jobs import Frames
from sdcam.recording.reader import view_of
from sdcam.recording.table import Columns, column

# Sums for rejection, in three colours, take several times the memory of a plain stack's.
_HEAVINESS = 4
_LARGEST_REUSED_BLOCK = 31 << 20
_MASK_SIDE = 2048


@contextmanager
def working_on_sky(frames: Frames, reads: int) -> Iterator[None]:
    """`reads` is the length of the progress bar."""
    # Once glibc has seen so large a block freed, it keeps smaller ones for reuse. Faulting in
    # fresh pages for each temporary image took a third of the time.
    np.empty(_LARGEST_REUSED_BLOCK, np.uint8)
    threads = cv2.getNumThreads()
    with frames.working(reads, heaviness=_HEAVINESS) as workers:
        cv2.setNumThreads(workers.threads)
        try:
            yield
        finally:
            cv2.setNumThreads(threads)


def follow(
    frames: Frames,
    masters: tuple[Stacked | None, Stacked | None],
    align: str | None,
    reference: int | None,
    method: str | None = None,
    mask: Path | None = None,
) -> tuple[Preparation, Track | None]:
    """Finds the hot pixels and, with `align`, where each frame lies."""
    reference = _checked_reference(frames, reference)
    sky = sky_mask(mask, frames.shape)
    correction = Correction(frames.first.metadata, *masters)
    preparation = Preparation(correction, method).with_hot_pixels(frames)
    found = track(frames, preparation, align, reference, sky) if align else None
    if found and frames.first.codec.scheme == "temporal":
        note(
            "a temporal recording's errors cancel only where the scene holds still; "
            "the scheme spacetime suits a moving sky too"
        )
    return preparation, found


def clear_frames(frames: Frames, mask: Path | None) -> Frames:
    """Warns of the others. Raises InputError if no frame shows stars."""
    sky = sky_mask(mask, frames.shape)
    preparation = Preparation(Correction(frames.first.metadata, None, None))
    with working_on_sky(frames, len(frames)):
        clear = weather(frames, preparation, sky).dark
    if not clear:
        raise InputError("no frame shows a clear sky with stars; stack them without `clear`")
    if others := sorted(set(frames.numbers) - set(clear)):
        warn(
            f"{len(others):,} of the {len(frames):,} frames had cloud or a bright sky, and were "
            f"left out: {ranges_text(others)}"
        )
    return frames.only(clear)


def sky_mask(path: Path | None, shape: tuple[int, ...]) -> Flags | None:
    if path is None:
        return None
    step = math.ceil(max(shape) / _MASK_SIDE)
    return Mask(path).weights(shape, tuple(max(side // step, 1) for side in shape[:2])) > 0


def _checked_reference(frames: Frames, reference: int | None) -> int | None:
    """As a number from 0. It may lie outside the chosen range."""
    if reference is None:
        return None
    count = len(view_of(frames, None))
    if not -count <= reference < count:
        raise InputError(
            f"there is no frame {reference} to be the reference; those of {frames.path} "
            f"are numbered 0 to {count - 1}"
        )
    for _, frame in frames.read([reference % count]):
        if (frame.shape, frame.cfa) != (frames.shape, frames.cfa):
            raise InputError(
                f"the reference, frame {reference}, is not of the frames' size and kind"
            )
    return reference % count


def notice_drift(frames: Frames, numbers: Sequence[int]) -> tuple[float, str] | None:
    """Looks at three of the frames, as `drift` does."""
    return drift(frame for _, frame in frames.read(spread(numbers, 3)))


def motion_table(found: Track, shape: tuple[int, ...]) -> Columns:
    """A row for each frame. What was not measured is NaN, or None for the matrix."""
    rows, placed = found.rows, found.rows["state"] > UNMATCHED
    motions = np.full((len(rows), 3), np.nan)
    motions[placed] = [_motion(each, found.lens, shape) for each in rows["transform"][placed]]
    width, stars, residual, brightness = (
        np.where(placed & (rows[name] > 0), rows[name].astype(float), np.nan)
        for name in ("width", "stars", "residual", "brightness")
    )
    return {
        "frame": np.array(found.numbers),
        "used": rows["state"] == USED,
        "state": np.array(STATES)[rows["state"]],
        **dict(zip(("shift_x", "shift_y", "angle"), motions.T, strict=True)),
        **{"star_width": width, "stars": stars, "residual": residual, "brightness": brightness},
        "matrix": column([row["transform"] if row["state"] > UNMATCHED else None for row in rows]),
    }


def _motion(transform: Transform, lens: Lens, shape: tuple[int, ...]) -> tuple[float, float, float]:
    """How far the reference's middle has moved, and by how many degrees it has turned."""
    middle = complex(shape[1] - 1, shape[0] - 1) / 2
    there, right, below = lens.moved(transform, middle + np.array([0, 1, 1j]))
    angle = math.degrees(cmath.phase(right - there - 1j * (below - there)))
    return (there - middle).real, (there - middle).imag, angle
