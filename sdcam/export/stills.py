"""PNG, TIFF and JPEG."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.common.dng_tags import Tag
from sdcam.errors import InputError
from sdcam.export.counts import WordScale
from sdcam.export.developer import develop
from sdcam.export.picture import Look, Picture, header_text

_JPEG_QUALITY = 95
_LONGEST_SIDE = {".jpg": 65_500, ".png": 1_000_000}


def write_png(path: Path, picture: Picture, look: Look) -> None:
    """16 bits, unless this is one 8-bit picture that goes back as it came."""
    as_it_came = look.tone == "raw" or (look.tone == "normal" and not picture.is_sensor_data)
    if as_it_came and picture.source_type == np.uint8 and picture.frames == 1:
        image = develop(picture, look, np.uint8)
    elif look.tone == "raw":
        image = WordScale.fit(picture).words(picture.image)
    else:
        image = develop(picture, look, np.uint16)
    path.write_bytes(compress(image, ".png"))


def write_jpeg(path: Path, picture: Picture, look: Look) -> None:
    import cv2

    options = (cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY)
    path.write_bytes(compress(develop(picture, look), ".jpg", options))


def write_tiff(path: Path, picture: Picture, look: Look) -> None:
    """16 bits; but undeveloped counts that 16-bit words cannot hold are written as floats."""
    import tifffile

    if look.tone != "raw":
        image = develop(picture, look, np.uint16)
    elif picture.source_type.kind == "u" and picture.frames == 1:
        image = WordScale.fit(picture).words(picture.image)
    else:
        image = picture.image.astype(np.float32)
    camera = header_text(picture.metadata.camera, 200)
    tifffile.imwrite(
        path,
        image,
        photometric="rgb" if image.ndim == 3 else "minisblack",
        software="sdcam",
        metadata=None,
        extratags=[(Tag.MODEL, "s", 0, camera, True)] if camera else [],
    )


def compress(image: NDArray[Any], suffix: str, options: Sequence[int] = ()) -> bytes:
    """The bytes of a .png or .jpg file that shows an RGB or grey array."""
    import cv2

    if max(image.shape) <= _LONGEST_SIDE[suffix]:
        stored = cv2.cvtColor(image, cv2.COLOR_RGB2BGR) if image.ndim == 3 else image
        succeeded, data = cv2.imencode(suffix, stored, list(options))
        if succeeded:
            return data.tobytes()
    raise InputError(f"a {suffix} file cannot hold {image.shape[1]}x{len(image)}; write a .tiff")
