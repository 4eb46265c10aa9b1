"""Times the quantizer, and works out which modes and depths a device can sustain."""

import functools
import itertools
import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.codec.encoder import Encoder
from sdcam.codec.raw import RawBuffer, RawFormat
from sdcam.common.text import counted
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
    """From the camera's buffer to a record that is ready to write."""
    bytes_per_pixel: float


Quantizer = Mapping[str, Any]
"""Keywords for `Encoder`."""
Costs = Mapping[int | str, Cost]
"""By the number of bits, or by the heading of a step."""


def quantizers(step: float | str | None, max_bits: float | None) -> dict[int | str, Quantizer]:
    """The table's columns: spacetime, or else 2d at a step, then each depth. 2d needs two bits."""
    heading = f"step {step}".removesuffix(".0") if step else "spacetime"
    heading += f", max {max_bits:g}" if max_bits else ""
    first = {"step": step} if step else {"scheme": "spacetime"}
    stepped: dict[int | str, Quantizer] = {heading: {**first, "max_bits": max_bits}}
    return stepped | {
        bits: {"bits": bits, "scheme": "2d" if bits > 1 else "temporal", "window": "auto"}
        for bits in DEPTHS
    }


@functools.lru_cache(maxsize=1)
def _frames(raw_format: str, tile_size: tuple[int, int]) -> list[RawBuffer]:
    shots = SimSource(tile_size, frames=2)
    return [as_delivered(np.asarray(shot.image), raw_format) for shot in shots]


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


def measure_quantizer(raw_format: str, quantizer: Quantizer, seconds: float) -> Cost:
    frames, encoder = _frames(raw_format, TILE_SIZE), Encoder(**quantizer)
    encoder.encode(frames[-1])  # The first frame also fits the window or the step.
    # Later frames repeat these two, which spacetime's reference would store too cheaply.
    size = encode_record(encoder.encode(frames[0])).nbytes
    pixels = 0
    start = time.perf_counter()
    for frame in itertools.cycle(frames[::-1]):
        encode_record(encoder.encode(frame))
        pixels += math.prod(frame.size)
        if (elapsed := time.perf_counter() - start) >= seconds:
            break
    return Cost(pixels / elapsed, size / math.prod(frames[0].size))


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


def headings(columns: Iterable[int | str]) -> list[str]:
    return [key if isinstance(key, str) else counted(key, "bit") for key in columns]


def capacity_table(
    cameras: Sequence[ListedCamera],
    costs: Mapping[ListedMode, Costs],
    storage: Storage | None,
) -> list[list[str]]:
    columns = list(next(iter(costs.values())))
    lasting = next((key for key in columns if isinstance(key, str)), DEFAULT_DEPTH)
    rows = [["camera", "size", "depth", "sensor", *headings(columns), "disk lasts"]]
    for camera in cameras:
        for mode in camera.modes:
            rates = {key: sustained(mode, cost, storage) for key, cost in costs[mode].items()}
            bytes_per_s = rates[lasting].fps * _frame_bytes(mode, costs[mode][lasting])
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
