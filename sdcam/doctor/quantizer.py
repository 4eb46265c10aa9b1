"""Times the quantizer on frames laid out as a camera delivers them."""

import itertools
import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.encoder import Encoder
from sdcam.codec.raw import RawBuffer, RawFormat
from sdcam.recording import encode_record
from sdcam.sources.sim import SimSource

DEPTHS = (1, 2, 3, 4)
# Repeated to three megapixels, which no Pi's cache holds.
TILE_SIZE = (508, 380)
TILES = (4, 4)
SIMULATED_BITS = 12


@dataclass(frozen=True)
class Cost:
    pixels_per_s: float
    """On one core, from the camera's buffer to a record that is ready to write."""
    bytes_per_pixel: float


def scheme_for(bits: int) -> str:
    """The default scheme needs two bits."""
    return "2d" if bits > 1 else "temporal"


def measure_quantizer(raw_format: str, seconds: float) -> dict[int, Cost]:
    """The cost at each depth, measured for about `seconds` in all."""
    shots = SimSource(TILE_SIZE, frames=2)
    frames = [as_delivered(np.asarray(shot.image), raw_format) for shot in shots]
    return {bits: _measure(frames, bits, seconds / len(DEPTHS)) for bits in DEPTHS}


def as_delivered(tile: NDArray[np.uint16], raw_format: str) -> RawBuffer:
    """A frame of 12-bit tiles, in one of a Pi's formats."""
    layout = RawFormat.parse(raw_format)
    height, width = tile.shape
    sensor_bits = min(layout.depth, SIMULATED_BITS)
    samples = tile >> (SIMULATED_BITS - sensor_bits)
    if layout.packed:
        spare = sensor_bits - 8
        groups = samples.reshape(height, -1, 8 // spare)
        low_bits = (groups % (1 << spare)) << (spare * np.arange(8 // spare))
        rows = np.dstack([groups >> spare, low_bits.sum(axis=2)]).astype(np.uint8)
    else:
        rows = (samples << (layout.depth - sensor_bits)).astype(layout.dtype)
    data = np.tile(rows.reshape(height, -1), TILES)
    return RawBuffer(data, (width * TILES[1], height * TILES[0]), raw_format, bit_depth=sensor_bits)


def _measure(frames: list[RawBuffer], bits: int, seconds: float) -> Cost:
    encoder = Encoder(bits, scheme_for(bits), window="auto")
    encoder.encode(frames[-1])  # The first frame also fits the window.
    pixels = size = 0
    start = time.perf_counter()
    for frame in itertools.cycle(frames):
        size += encode_record(encoder.encode(frame)).nbytes
        pixels += frame.size[0] * frame.size[1]
        if (elapsed := time.perf_counter() - start) >= seconds:
            break
    return Cost(pixels / elapsed, size / pixels)
