"""The pictures for the 2D experiments, as floats from 0 to 1."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import skimage.color
import skimage.data

from sdcam.errors import InputError
from sdcam.sources.files import FileSource
from tools.paper.figures import Array


class Picture(NamedTuple):
    name: str
    image: Array


class Role(NamedTuple):
    subfolder: str
    colour: bool
    stock_name: str
    stock: Callable[[], Any]


def sample(name: str) -> Any:
    return getattr(skimage.data, name)()


ROLES = {
    "grey": Role("photo", False, "camera", lambda: sample("camera")),
    "patches": Role("photo", False, "astronaut", lambda: sample("astronaut")),
    "colour": Role("photo", True, "chelsea", lambda: sample("chelsea")),
    # Linear light, two stops under.
    "dark": Role("lowlight", True, "coffee, darkened", lambda: (sample("coffee") / 255) ** 2.2 / 4),
    "medical": Role("medical", False, "Shepp-Logan phantom", lambda: sample("shepp_logan_phantom")),
}


def find(folder: Path, name: str, turn: int) -> Path:
    """The file of this name, or else the next of its subfolder, or of the folder itself."""
    named = sorted(folder.glob(f"{name}.*"))
    if named:
        return named[0]
    subfolder = folder / ROLES[name].subfolder
    files = FileSource([subfolder if subfolder.is_dir() else folder]).files
    return files[turn % len(files)]


def read(path: Path) -> Any:
    shot = next(iter(FileSource([path])))
    if shot.cfa or not isinstance(shot.image, np.ndarray):
        raise InputError(f"{path} is a raw mosaic; these experiments need developed pictures")
    return shot.image


def prepared(samples: Any, colour: bool, side: int) -> Array:
    """8-bit pictures and floats from 0 to 1 keep their scale; the rest are stretched to fit."""
    image = np.asarray(samples, np.float64) / (255 if samples.dtype == np.uint8 else 1)
    if image.min() < 0 or image.max() > 1:
        image = (image - image.min()) / (np.ptp(image) or 1)
    if image.ndim == 3 and not colour:
        image = np.clip(skimage.color.rgb2gray(image), 0, 1)
    top, left = (max(length - side, 0) // 2 for length in image.shape[:2])
    return image[top : top + side, left : left + side]


def load_pictures(folder: Path | None, side: int) -> dict[str, Picture]:
    pictures = {}
    for turn, (name, role) in enumerate(ROLES.items()):
        path = find(folder, name, turn) if folder else None
        samples = read(path) if path else role.stock()
        image = prepared(samples, role.colour, side)
        pictures[name] = Picture(path.name if path else role.stock_name, image)
    return pictures
