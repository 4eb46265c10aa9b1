"""Whether spacetime keeps a laboratory's statistics: its variance, and a strobe's dark frames."""

from collections.abc import Iterable

import numpy as np

from tools.benchmark.frames import Burst
from tools.benchmark.round_trips import record
from tools.measure import Target, markdown_table, rms, target_table

_READ_NOISE = 3
_STROBES = ((2, 1), (4, 1), (8, 4))
"""The frames in a period, and how many of them are lit."""


def variance_ratio(burst: Burst) -> tuple[float, float]:
    """The rate, and the variance of `values()` less `error_variance()` over the originals'.

    It is each pixel's over time, or a lone frame's over its pixels.
    """
    bits, frames, _ = record(burst, scheme="spacetime")
    axis = 0 if len(frames) > 1 else None
    found = np.var([frame.values() for frame in frames], axis, ddof=1).mean()
    added = np.mean([frame.error_variance().mean() for frame in frames])
    return bits, float((found - added) / np.var(burst.images, axis, ddof=1).mean())


def worst_dark_frame(size: tuple[int, int], period: int, lit: int, photons: float) -> float:
    """Its rms error, in units of its own noise."""
    random = np.random.default_rng(0)
    light = np.broadcast_to(np.linspace(photons / 2, photons, size[0]), size[::-1])
    on = np.arange(6 * period) % period < lit
    images = [
        random.normal(100 + random.poisson(light * each), _READ_NOISE).round().astype(np.uint16)
        for each in on
    ]
    frames = record(Burst("a strobe", images, None), scheme="spacetime")[1]
    return max(rms(frames[at].values(), images[at]) for at in np.flatnonzero(~on)) / _READ_NOISE


def report(bursts: Iterable[Burst], size: tuple[int, int]) -> str:
    found = {burst.name: variance_ratio(burst) for burst in bursts}
    rows = [(name, f"{bits:.2f}", f"{ratio:.3f}") for name, (bits, ratio) in found.items()]
    dark = max(worst_dark_frame(size, *each, light) for each in _STROBES for light in (400, 20_000))
    targets: list[Target] = [
        ("the variance's error, %", 100 * max(abs(r - 1) for _, r in found.values()), "at most", 5),
        ("a strobe's worst dark frame, σ", dark, "at most", 1.1),
    ]
    header = ("With `spacetime`", "Bits a pixel", "Corrected variance over the originals'")
    return f"{markdown_table(header, rows)}\n\n{target_table(targets)}"
