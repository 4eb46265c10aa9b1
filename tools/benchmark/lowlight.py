"""Measures the fixed rate in low light, and what a long recording costs to stack.

python -m tools.benchmark.lowlight [--quick]
"""

import argparse
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import sdcam
from sdcam.compare.trials import take_sample
from sdcam.sources.sim import SimSource
from tools.measure import markdown_table, rms

SKY, SKY_NOISE, WHITE = 300, 8, 4095
_STAR_SIGMA, _STAR_REACH = 1.5, 8
_FAINT_PEAK = 0.7 * SKY_NOISE
_MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


class Sky(NamedTuple):
    """A noiseless 12-bit sky with 25 bright stars, and a faint one."""

    scene: NDArray[np.float64]
    apertures: list[tuple[int, int, int, int]]
    faint: tuple[int, int]
    """Its row and column."""

    def expose(self, count: int, seed: int) -> list[NDArray[np.uint16]]:
        """Noise grows with the root of the signal, as shot noise does."""
        random = np.random.default_rng(seed)
        noise = SKY_NOISE * np.sqrt(self.scene / SKY)
        return [
            random.normal(self.scene, noise).round().clip(0, WHITE).astype(np.uint16)
            for _ in range(count)
        ]


class Depth(NamedTuple):
    """How an image of the sky shows it."""

    snr_db: float
    faint_sigmas: float


class Stars(NamedTuple):
    step: float
    worst_steps: float
    """The largest error of an aperture's sum."""
    outlier_share: float
    """Of the codes' size."""
    clipped: int


def _star(peak: float) -> NDArray[np.float64]:
    offsets = np.arange(-_STAR_REACH, _STAR_REACH + 1)
    profile = np.exp(-0.5 * (offsets / _STAR_SIGMA) ** 2)
    return np.asarray(peak * np.outer(profile, profile))


def make_sky(side: int = 512, seed: int = 0) -> Sky:
    """Each star lies somewhere in a cell of its own."""
    random = np.random.default_rng(seed)
    scene, size, cell = np.full((side, side), float(SKY)), 2 * _STAR_REACH + 1, side // 6
    peaks = [*np.linspace(300, 3800 - SKY, 25), _FAINT_PEAK]
    apertures = []
    for place, peak in zip(random.permutation(36), peaks, strict=False):
        y, x = (int(at * cell + random.integers(cell - size)) for at in divmod(place, 6))
        scene[y : y + size, x : x + size] += _star(peak)
        apertures.append((x, y, size, size))
    x, y, _, _ = apertures.pop()
    return Sky(scene, apertures, (y + _STAR_REACH, x + _STAR_REACH))


def depth_of(image: NDArray[Any], sky: Sky) -> Depth:
    """The faint star is sought with a matched filter, against that filter's scatter elsewhere."""
    import cv2

    filtered = cv2.filter2D(np.asarray(image, np.float64), -1, _star(1))
    level = np.median(filtered)
    scatter = 1.4826 * np.median(np.abs(filtered - level))
    snr_db = 20 * math.log10(SKY / rms(image, sky.scene))
    return Depth(snr_db, float((filtered[sky.faint] - level) / scatter))


def stack_depths(side: int = 512, seed: int = 0) -> dict[str, Depth]:
    sky = make_sky(side, seed)
    images = sky.expose(64, seed)
    encoder = sdcam.Encoder(bits=2, scheme="temporal", window="auto")
    return {
        "one frame, 12 bits": depth_of(images[0], sky),
        "64 frames, 12 bits": depth_of(np.mean(images, axis=0), sky),
        "64 frames, temporal, 2 bits": depth_of(sdcam.stack(map(encoder.encode, images)), sky),
    }


def star_sums(side: int = 512, seed: int = 0) -> Stars:
    sky = make_sky(side, seed)
    (image,) = sky.expose(1, seed)
    frame = sdcam.encode(image, bits=3, window="auto")
    errors = [
        sdcam.photometry(frame, (x, y, w, h)).flux - int(image[y : y + h, x : x + w].sum())
        for x, y, w, h in sky.apertures
    ]
    share = frame.packed_outliers.nbytes / frame.packed_codes.nbytes
    return Stars(frame.step, max(map(abs, errors)) / frame.step, share, frame.clipped)


def wide_scene_loss(size: tuple[int, int], brightness: float, bits: int) -> float:
    """In dB, for a 64-frame stack of the simulated night scene, lamps and moon included."""
    source = SimSource(size, frames=64, brightness=brightness)
    images = take_sample(source, 64).images
    encoder = sdcam.Encoder(bits=bits, scheme="temporal", window="auto", cfa=source.cfa)
    ours = sdcam.stack(map(encoder.encode, images))
    return 20 * math.log10(rms(ours, source.scene) / rms(np.mean(images, axis=0), source.scene))


class Usage(NamedTuple):
    seconds: float
    megabytes: float
    """The peak resident size of the largest process."""


def record_small_frames(path: Path, count: int) -> None:
    images = np.random.default_rng(0).normal(SKY, SKY_NOISE, (101, 48, 64)).astype(np.uint16)
    encoder = sdcam.Encoder(bits=2, scheme="temporal", window=(260, 340), cfa="BGGR")
    with sdcam.create(path) as recording:
        for number in range(count):
            metadata = sdcam.Metadata(timestamp_ns=number * 10**7, exposure_s=0.01, gain=1)
            recording.write(encoder.encode(images[number % len(images)], metadata=metadata))


def usage_of(*arguments: object) -> Usage:
    """A small process starts the command, since a direct child would inherit this one's peak."""
    command = [sys.executable, "-c", _MEASURE, sys.executable, "-m", "sdcam", *map(str, arguments)]
    start = time.perf_counter()
    kilobytes = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.split()[-1]
    return Usage(time.perf_counter() - start, int(kilobytes) / 1024)


def length_table(counts: Sequence[int]) -> str:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for count in counts:
            path, output = Path(folder, f"{count}.sdc"), Path(folder, "out.npy")
            record_small_frames(path, count)
            stack = usage_of("stack", path, "-o", output, "--force")
            last = usage_of("decode", path, "-o", output, "--force", "--frame", -1)
            figures = (stack.megabytes, stack.seconds, last.seconds)
            rows.append([f"{count:,}", *(f"{figure:.1f}" for figure in figures)])
    return markdown_table(["frames", "stack, peak MB", "stack, s", "decode the last, s"], rows)


def depth_table(side: int) -> str:
    rows = [
        [name, f"{depth.snr_db:.2f}", f"{depth.faint_sigmas:.1f}"]
        for name, depth in stack_depths(side).items()
    ]
    return markdown_table(["image", "signal to noise, dB", "faint star, σ"], rows)


def scene_table(size: tuple[int, int]) -> str:
    rows = [
        [brightness, *(f"{wide_scene_loss(size, brightness, bits):.2f}" for bits in (2, 3, 4))]
        for brightness in (0.02, 0.1, 1.0)
    ]
    return markdown_table(["brightness", "2 bits", "3 bits", "4 bits"], rows)


def star_table(sides: Sequence[int]) -> str:
    rows = []
    for side in sides:
        step, worst, share, clipped = star_sums(side)
        rows.append([f"{side}×{side}", f"{step:.1f}", f"{worst:.2f}", f"{share:.1%}", clipped])
    return markdown_table(["frame", "δ", "worst aperture, δ", "outliers add", "clipped"], rows)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny inputs, as a smoke test")
    arguments = parser.parse_args(argv)
    size, sides = ((32, 24), [128]) if arguments.quick else ((320, 240), [256, 512, 1024])

    def show(title: str, table: str) -> None:
        print(f"{title}\n\n{table}\n", flush=True)

    show(f"A sky at {SKY} ± {SKY_NOISE} counts with stars", depth_table(min(sides[-1], 512)))
    show("The simulated night scene: dB that a temporal stack of 64 loses", scene_table(size))
    show("One frame of that sky, 25 stars up to 3,800: 2d, 3 bits", star_table(sides))
    counts = [10] if arguments.quick else [10_000, 100_000]
    show("Long recordings of 64×48 frames", length_table(counts))


if __name__ == "__main__":
    main()
