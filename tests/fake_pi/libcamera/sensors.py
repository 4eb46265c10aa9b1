"""The camera modules, and what they see."""

from collections import namedtuple
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

Mode = namedtuple("Mode", "size depth fps idle_lines zero_columns", defaults=[22, 0])


@dataclass(frozen=True)
class Sensor:
    cfa: str | None
    modes: tuple
    longest_exposure_s: float
    black_levels: tuple = (4096, 4096, 4096, 4096)
    highest_gain: float = 16.0
    advertised_gain: float = 16.0
    upside_down: bool = True
    has_focus_motor: bool = False
    is_usb: bool = False
    hdr_modes: tuple = ()
    most_lines: int = 128 * 65500
    """Longer frames have longer lines."""
    wraps_at_s: float = float("inf")
    withheld: int = 0
    """Frames that libcamera hides after every start."""


_IMX296 = (Mode((1456, 1088), 10, 60.38),)
SENSORS = {
    "imx219": Sensor(
        "RGGB",
        (
            Mode((640, 480), 10, 103.33),
            Mode((1640, 1232), 10, 41.85),
            Mode((3280, 2464), 10, 21.19),
            Mode((640, 480), 8, 103.33),
        ),
        11.76,
    ),
    "imx477": Sensor(
        "RGGB",
        (
            Mode((1332, 990), 10, 120.05, 60),
            Mode((2028, 1080), 12, 50.03, 238, 2),
            Mode((2028, 1520), 12, 40.01, 128, 2),
            Mode((4056, 3040), 12, 10.0, 460),
        ),
        670.0,
        wraps_at_s=128 * 65500 * 65536 / 840e6,
    ),
    "imx708": Sensor(
        "RGGB",
        (Mode((1536, 864), 10, 120.13), Mode((4608, 2592), 10, 14.35, 58)),
        112.0,
        has_focus_motor=True,
        hdr_modes=(Mode((2304, 1296), 10, 30.0),),
    ),
    "ov5647": Sensor("GBRG", (Mode((640, 480), 10, 58.92),), 3.28, (1024,) * 4, withheld=2),
    "imx296_mono": Sensor(None, _IMX296, 15.5, (3840,) * 4, 15.7, 251.0, upside_down=False),
    # Not a real module: small, so that tests are quick, and with a black level for each colour.
    "tiny": Sensor(
        "GRBG", (Mode((100, 64), 12, 200.0),), 670.0, (4096, 4112, 4128, 4144), upside_down=False
    ),
    # Nor are these. One has a focus motor, and one has a mode of 14 bits, as an imx294 has.
    "tiny_af": Sensor("RGGB", (Mode((100, 64), 10, 50.0),), 112.0, has_focus_motor=True),
    "tiny_14": Sensor("RGGB", (Mode((100, 64), 12, 50.0), Mode((100, 64), 14, 25.0)), 100.0),
    "webcam": Sensor(None, (Mode((640, 480), 8, 30.0),), 1.0, is_usb=True),
}
BRIGHTNESS = {"R": 0.6, "G": 0.4, "B": 0.2}
READ_NOISE = 2.0
_random = np.random.default_rng(1)


def flipped(array, hflip, vflip):
    return array[:: -1 if vflip else 1, :: -1 if hflip else 1]


@lru_cache(maxsize=4)
def scene(sensor, mode):
    """In the sensor's own orientation: an orange ramp with noise, which uses every low bit."""
    width, height = mode.size
    cell = np.reshape([BRIGHTNESS[colour] for colour in sensor.cfa or "GGGG"], (2, 2))
    rows = np.tile(cell, (1, width // 2)) + np.linspace(0, 0.1, width)
    image = np.tile((rows * (1 << mode.depth)).astype(np.uint16), (height // 2, 1))
    return image + np.random.default_rng(0).integers(0, 16, image.shape, np.uint16)


def exposed(sensor, mode, share, electrons_per_count=None):
    """A sky whose middle is at that share of the range, with the moon and a row of lamps."""
    black, white = sensor.black_levels[0] >> (16 - mode.depth), (1 << mode.depth) - 1
    light, noise = _sky(sensor, mode)
    signal = share * (white - black) * light
    if electrons_per_count:
        electrons = _random.poisson(np.minimum(signal, 2 * white) * electrons_per_count)
        signal = _random.normal(electrons / electrons_per_count, READ_NOISE)
    return (black + signal + noise).clip(0, white).round().astype(np.uint16)


@lru_cache(maxsize=4)
def _sky(sensor, mode):
    width, height = mode.size
    cell = np.reshape([BRIGHTNESS[colour] for colour in sensor.cfa or "GGGG"], (2, 2))
    light = np.tile(cell / cell.mean(), (height // 2, width // 2)) * np.linspace(0.8, 1.2, width)
    y, x = np.ogrid[:height, :width]
    light[np.hypot(x - 0.4 * width, y - 0.3 * height) < height / 8] *= 10_000
    light[-height // 8 :, : width // 2] *= 100
    return light, np.random.default_rng(0).normal(0, 2, light.shape)


def to_bytes(samples, name, depth):
    """Rows of samples as the receiver writes them, without padding."""
    height = len(samples)
    if name.endswith("_PISP_COMP1"):
        return (samples >> (depth - 8)).astype(np.uint8)
    if name.endswith("_CSI2P"):
        extra = depth - 8
        groups = samples.reshape(height, -1, 8 // extra)
        low = sum((groups[..., k] % (1 << extra)) << (k * extra) for k in range(8 // extra))
        return np.dstack([groups >> extra, low]).astype(np.uint8).reshape(height, -1)
    if name.endswith("16"):
        samples = samples << (16 - depth)
    return np.ascontiguousarray(samples, "u1" if name.endswith("8") else "<u2").view(np.uint8)
