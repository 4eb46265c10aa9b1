"""The frames that the encoders are measured on."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import sdcam
from sdcam.codec.raw import unpack
from sdcam.errors import InputError
from sdcam.sources.files import FileSource
from sdcam.sources.sim import SimSource

Mosaic = NDArray[np.uint16]
CFA = "BGGR"
_REAL_FRAME = "pi/imx219_1920x1080_SBGGR10_CSI2P.raw"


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
        return Scene("a simulated 12-bit night scene", np.asarray(shot.image), 12)
    name, real = _real_frame(data)
    # Each copy is a count brighter than the last, or zstd would find the repeats.
    row = np.hstack([real + np.uint16(copy) for copy in range(-(-width // real.shape[1]))])
    tiled = np.tile(row, (-(-height // len(real)), 1))[:height, :width]
    depth = 10 if real.max() < 1024 else 12
    return Scene(f"{name}, repeated", np.minimum(tiled, 2**depth - 1), depth)


def _real_frame(data: Path) -> tuple[str, Mosaic]:
    """The reference frame or, from any other folder, its first frame cut to 12 bits."""
    if (dump := data / _REAL_FRAME).exists():
        packed = sdcam.RawBuffer(dump.read_bytes(), (1920, 1080), "SBGGR10_CSI2P")
        return "a dim 10-bit imx219 frame", unpack(packed)
    source = FileSource([data])
    image = np.asarray(next(iter(source)).image)
    if image.ndim != 2 or image.dtype.kind != "u" or min(image.shape) < 2:
        raise InputError(f"{source.current} is not a raw frame; name a folder of DNG files")
    cells = image[: len(image) // 2 * 2, : image.shape[1] // 2 * 2].astype(np.uint16)
    cells >>= max(int(cells.max()).bit_length() - 12, 0)
    return source.files[0].name, cells


def dim_burst(count: int) -> list[Mosaic]:
    """Simulated 12-bit frames of one dim scene, each with noise of its own."""
    source = SimSource((320, 240), frames=count, cfa=CFA, brightness=0.1)
    return [np.asarray(shot.image) for shot in source]


def csi2p_buffer(mosaic: Mosaic, depth: int) -> sdcam.RawBuffer:
    """The mosaic as a Pi 4 delivers it. Its width must be a multiple of four."""
    low_bits = depth - 8
    groups = mosaic.reshape(len(mosaic), -1, 8 // low_bits)
    places = np.arange(0, 8, low_bits, dtype=np.uint16)
    shared = ((groups % (1 << low_bits)) << places).sum(axis=2, keepdims=True, dtype=np.uint16)
    packed = np.concatenate([groups >> low_bits, shared], axis=2).astype(np.uint8)
    return sdcam.RawBuffer(packed, (mosaic.shape[1], len(mosaic)), f"S{CFA}{depth}_CSI2P")
