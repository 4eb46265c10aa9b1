"""The frames that the encoders are measured on."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import sdcam
from sdcam.codec.frame import plane_slices
from sdcam.codec.raw import RawFormat, unpack
from sdcam.demo.losses import true_noise
from sdcam.errors import InputError
from sdcam.sources.files import FileSource
from sdcam.sources.sim import SimSource
from sdcam.sources.star_field import StarField

Mosaic = NDArray[np.uint16]
CFA = "BGGR"
_REAL_FRAME = "pi/imx219_1920x1080_SBGGR10_CSI2P.raw"
_BURST, _SKY = "pi/imx296_burstA_*.dng", "sky/tres1/*.fit"
_OTHER_FILES = (
    "pi/imx296_dark.dng",
    "pi/imx296_checker_dim.dng",
    "sky/tres1/darks/*.fit",
    "sky/deep_sky/*.fits",
)
_DUMPS = {
    _REAL_FRAME: ((1920, 1080), "SBGGR10_CSI2P"),
    "raw/infinite_indoor1_2592x1536_8_GRBG.raw": ((2592, 1536), "SGRBG8"),
    "raw/infinite_outdoor1_2592x1536_8_GRBG.raw": ((2592, 1536), "SGRBG8"),
    "raw/dsc1339_rose_768x512_14_RGGB.raw": ((768, 512), "SRGGB14"),
}
_MOST_FRAMES = 16


@dataclass(frozen=True)
class Scene:
    name: str
    mosaic: Mosaic
    depth: int


def load_scene(data: Path | None, size: tuple[int, int]) -> Scene:
    """A frame of (width, height): the real one, repeated to fill it, or a simulated one."""
    width, height = size
    if data is None:
        (shot,) = SimSource(size, frames=1, cfa=CFA)
        return Scene("the simulated 12-bit town", np.asarray(shot.image), 12)
    name, real = _real_frame(data)
    # Each copy is a count brighter than the last, or zstd would find the repeats.
    row = np.hstack([real + np.uint16(copy) for copy in range(-(-width // real.shape[1]))])
    tiled = np.tile(row, (-(-height // len(real)), 1))[:height, :width]
    depth = 10 if real.max() < 1024 else 12
    return Scene(f"{name}, repeated", np.minimum(tiled, 2**depth - 1), depth)


def _real_frame(data: Path) -> tuple[str, Mosaic]:
    """The reference frame or, from any other folder, its first frame cut to 12 bits."""
    if (data / _REAL_FRAME).exists():
        return "a dim 10-bit imx219 frame", _dump(data, _REAL_FRAME).images[0]
    (image,) = _read(data.name, [data], most=1).images
    cells = image[: len(image) // 2 * 2, : image.shape[1] // 2 * 2].astype(np.uint16)
    cells >>= max(int(cells.max()).bit_length() - 12, 0)
    return f"the first frame in {data.name}", cells


@dataclass(frozen=True, eq=False)
class Burst:
    """Frames of one scene."""

    name: str
    images: list[NDArray[Any]]
    cfa: str | None
    truth: NDArray[np.float32] | None = None
    """Where it is simulated, the scene without noise."""
    moving: bool = False

    @property
    def planes(self) -> list[tuple[slice | int, ...]]:
        return list(plane_slices(self.images[0].shape, self.cfa))

    def noise(self, image: NDArray[Any]) -> NDArray[np.float32]:
        """Each pixel's own if the truth is known; else its plane's, from neighbours."""
        if self.truth is not None:
            return true_noise(self.truth)
        noise = np.empty(image.shape, np.float32)
        for plane in self.planes:
            jumps = np.diff(image[plane][::4].astype(np.float32)).ravel()
            for _ in range(5):  # Stars and hot pixels are no noise.
                jumps = jumps[np.abs(jumps) <= 4 * jumps.std()]
            noise[plane] = max(float(jumps.std()) / 2**0.5, 12**-0.5)
        return noise


def town(size: tuple[int, int], frames: int = 64, brightness: float = 1.0) -> Burst:
    source = SimSource(size, frames=frames, cfa=CFA, brightness=brightness)
    name = "the simulated town" + ("" if brightness == 1 else f" at {brightness:.0%} of its light")
    return Burst(name, [np.asarray(shot.image) for shot in source], CFA, source.scene)


def dim_burst(data: Path | None, size: tuple[int, int]) -> Burst:
    """The reference burst or, from any other folder, its first frames."""
    if data is None:
        return town(size, 8, 0.02)
    files = sorted(data.glob(_BURST))
    return _read("the imx296 burst", files) if files else _read(data.name, [data])


def night_sky(data: Path | None, size: tuple[int, int]) -> Burst:
    if data and (files := sorted(data.glob(_SKY))):
        return Burst("the real sky of TrES-1", _read("", files).images, None, moving=True)
    images = [np.asarray(shot.image) for shot in StarField(size, frames=8)]
    return Burst("a simulated sky", images, None, moving=True)


def laboratory(data: Path | None, size: tuple[int, int]) -> list[Burst]:
    """The first is a still scene with texture. Without the real ones, it is simulated speckle."""
    if data and (folder := data / "lab").is_dir():
        spots = np.fromfile(folder / "test_bg_sub.dax", "<u2").reshape(-1, 256, 256)
        return [
            _read("a volcano in ultraviolet", [folder / "volcano"]),
            _read("two-photon microscopy", [folder / "example.tif"], most=20),
            Burst("blinking spots", list(spots), None),
            _read("laser speckle", [folder / "spatial.tif"]),
        ]
    random = np.random.default_rng(0)
    light = random.exponential(400, size[::-1])
    images = random.poisson(light, (_MOST_FRAMES, *light.shape)).astype(np.uint16)
    return [Burst("simulated speckle", list(images), None)]


def raw_sets(data: Path | None, size: tuple[int, int]) -> Iterator[Burst]:
    """All the folder's raw frames, by scene."""
    yield dim_burst(data, size)
    if data is None:
        yield from (night_sky(None, size), town(size, 1))
        return
    for pattern in (_SKY, *_OTHER_FILES):
        if files := sorted(data.glob(pattern)):
            yield _read(pattern, files)
    yield from (_dump(data, name) for name in _DUMPS if (data / name).exists())


def _read(name: str, paths: list[Path], most: int = _MOST_FRAMES) -> Burst:
    source, images, cfa = FileSource(paths), list[NDArray[Any]](), None
    for shot in islice(source, most):
        images.append(image := np.asarray(shot.image))
        cfa = shot.cfa
        if image.ndim != 2 or image.dtype.kind != "u" or min(image.shape) < 4:
            raise InputError(f"{source.current} is not a raw frame; name a folder of DNG files")
        if image.shape != images[0].shape:
            raise InputError(f"{source.current} has another size than the frames before it")
    return Burst(name, images, cfa)


def _dump(data: Path, name: str) -> Burst:
    size, layout = _DUMPS[name]
    image = unpack(sdcam.RawBuffer((data / name).read_bytes(), size, layout))
    return Burst(name, [image], RawFormat.parse(layout).cfa)


def csi2p_buffer(mosaic: Mosaic, depth: int) -> sdcam.RawBuffer:
    """The mosaic as a Pi 4 delivers it. Its width must be a multiple of four."""
    low_bits = depth - 8
    groups = mosaic.reshape(len(mosaic), -1, 8 // low_bits)
    places = np.arange(0, 8, low_bits, dtype=np.uint16)
    shared = ((groups % (1 << low_bits)) << places).sum(axis=2, keepdims=True, dtype=np.uint16)
    packed = np.concatenate([groups >> low_bits, shared], axis=2).astype(np.uint8)
    return sdcam.RawBuffer(packed, (mosaic.shape[1], len(mosaic)), f"S{CFA}{depth}_CSI2P")
