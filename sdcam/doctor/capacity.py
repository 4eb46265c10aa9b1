"""Times the quantizer, and works out which modes and depths a device can sustain."""

import itertools
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.encoder import Encoder
from sdcam.codec.raw import RawBuffer, RawFormat
from sdcam.doctor.report import amount, duration
from sdcam.doctor.storage import Storage
from sdcam.recording import encode_record
from sdcam.sources.camera.mode import ListedCamera, ListedMode
from sdcam.sources.sim import SimSource

DEPTHS = (1, 2, 3, 4)
# Repeated to three megapixels, which no Pi's cache holds.
TILE_SIZE = (508, 380)
TILES = (4, 4)
SIMULATED_BITS = 12

# The share of a short measurement that a whole night can count on.
USABLE_SHARE = 0.7
DEFAULT_DEPTH = 3
# Shown when no camera answers.
USUAL_CAMERAS = [
    ListedCamera(index, model, [ListedMode(size, depth, fps) for size, depth, fps in modes])
    for index, (model, modes) in enumerate(
        {
            "imx219 (v2)": [((1640, 1232), 10, 41.9), ((3280, 2464), 10, 21.2)],
            "imx708 (v3)": [((2304, 1296), 10, 56.0), ((4608, 2592), 10, 14.35)],
            "imx477 (HQ)": [((2028, 1520), 12, 40.0), ((4056, 3040), 12, 10.0)],
            "imx296 (GS)": [((1456, 1088), 10, 60.4)],
        }.items()
    )
]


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


@dataclass(frozen=True)
class Rate:
    fps: float
    limit: str
    """What holds the rate below the sensor's: "cpu", "disk" or nothing."""


def timed_format(mode: ListedMode, *, in_words: bool) -> str:
    """The format that a mode arrives in. Its Bayer order costs nothing."""
    if in_words or mode.bit_depth not in (8, 10, 12):
        return "SBGGR16"
    return "SBGGR8" if mode.bit_depth == 8 else f"SBGGR{mode.bit_depth}_CSI2P"


def sustained(mode: ListedMode, cost: Cost, storage: Storage | None) -> Rate:
    pixels = mode.size[0] * mode.size[1]
    rates = [Rate(mode.fps, ""), Rate(USABLE_SHARE * cost.pixels_per_s / pixels, "cpu")]
    if storage is not None:
        rates.append(Rate(USABLE_SHARE * storage.bytes_per_s / _frame_bytes(mode, cost), "disk"))
    return min(rates, key=lambda rate: rate.fps)


def depth_headings() -> list[str]:
    return [f"{bits} bit{'s' * (bits > 1)}" for bits in DEPTHS]


def capacity_table(
    cameras: Sequence[ListedCamera],
    costs: Mapping[ListedMode, Mapping[int, Cost]],
    storage: Storage | None,
) -> list[list[str]]:
    rows = [["camera", "size", "depth", "sensor", *depth_headings(), "disk lasts"]]
    for camera in cameras:
        for mode in camera.modes:
            rates = {bits: sustained(mode, costs[mode][bits], storage) for bits in DEPTHS}
            bytes_per_s = rates[DEFAULT_DEPTH].fps * _frame_bytes(mode, costs[mode][DEFAULT_DEPTH])
            rows.append(
                [
                    camera.model,
                    f"{mode.size[0]}x{mode.size[1]}",
                    str(mode.bit_depth),
                    amount(mode.fps),
                    *(f"{amount(rate.fps)} {rate.limit}" for rate in rates.values()),
                    duration(storage.free_bytes / bytes_per_s) if storage else "?",
                ]
            )
    return rows


def _frame_bytes(mode: ListedMode, cost: Cost) -> float:
    return mode.size[0] * mode.size[1] * cost.bytes_per_pixel
