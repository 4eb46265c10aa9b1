"""What a user may tell the detector."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sdcam.common import values
from sdcam.common.options import option
from sdcam.errors import InputError

USUAL_SENSITIVITY = 5
SHAPE_TOLERANCE = 0.05


@dataclass(frozen=True, kw_only=True)
class Detection:
    sensitivity: int = option(
        "--sensitivity N",
        values.whole(1, 9),
        "1 finds only bright events; 9 finds the faintest, and more false ones",
        str(USUAL_SENSITIVITY),
    )
    mask: Path | None = option(
        "--mask FILE",
        values.path,
        "a picture of the frame's shape, in any size, which is black where events do not count",
        unset="none",
    )


class Mask:
    """Raises InputError unless the file is a picture that leaves something to watch."""

    def __init__(self, path: Path) -> None:
        import cv2

        try:
            data = np.fromfile(path, np.uint8)
        except OSError as error:
            raise InputError(f"cannot read the mask {path}: {error.strerror}") from error
        grey = cv2.imdecode(data, cv2.IMREAD_GRAYSCALE | cv2.IMREAD_ANYDEPTH) if data.size else None
        if grey is None:
            raise InputError(f"the mask {path} is not a picture; save it as a PNG")
        if not grey.any():
            raise InputError(f"the mask {path} is all black; paint white where events count")
        self._path, self._watched = path, grey > grey.max() / 2

    def weights(self, frame: tuple[int, ...], cells: tuple[int, ...]) -> NDArray[np.float32]:
        """1 for each cell that is wholly watched, and 0 for the others."""
        watched = self._watched
        height, width = watched.shape
        if abs(width / height * frame[0] / frame[1] - 1) > SHAPE_TOLERANCE:
            raise InputError(
                f"the mask {self._path} is {width}x{height}, which is not the shape of frames of "
                f"{frame[1]}x{frame[0]}; paint over a picture from this camera"
            )
        for axis, side in enumerate(cells):
            starts = np.arange(side) * watched.shape[axis] // side
            watched = np.logical_and.reduceat(watched, starts, axis)
        weights: NDArray[np.float32] = watched.astype(np.float32)
        return weights
