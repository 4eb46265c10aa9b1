"""Every codec on one scene, the lossy rivals at the rate that `step="auto"` took there."""

import math
import time
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import cache, partial
from statistics import fmean
from typing import NamedTuple, TypeVar

import numpy as np

import sdcam
from sdcam.demo.losses import stack_loss_db, star_power
from tools.benchmark.codecs import Codec, DitheredRice, Image, JpegLs, Ours, jpeg_xl, rate_of
from tools.benchmark.frames import Burst
from tools.measure import Target, markdown_table, psnr, rms, target_table

TWO_D, TEMPORAL = "**`auto`, `2d`**", "**`auto`, `temporal`**"
CURVED = "**`auto`, `temporal`, `sqrt`**"
_DRIFT = 2
"""Pixels a frame, along both axes."""
_XL_EFFORT = 3
_WIDEST_DITHER = 3
"""In units of the noise. Wider steps ruin the picture, and hardly shorten Rice codes."""

Setting = TypeVar("Setting", int, float)


class Score(NamedTuple):
    bits: float
    counts: float
    """One frame's error, rms from the raw frame."""
    sigmas: float
    """The same, with each pixel's error over its noise."""
    stack: float
    """The dB lost if the truth is known, or else counts rms from the full-depth stack."""
    star_db: float
    encode_rate: float
    """In megapixels a second, on the quickest frame."""
    decode_rate: float


def stack_loss(burst: Burst, error: Image) -> float:
    """`error` is the stack's, from the full-depth stack."""
    if burst.truth is None:
        return rms(error, 0)
    full = np.mean(burst.images, axis=0)
    return stack_loss_db(full + error, full, burst.truth)


def score(codec: Codec, burst: Burst, noises: Sequence[Image]) -> Score:
    total, frames = np.zeros(burst.images[0].shape), []
    for number, (image, noise) in enumerate(zip(burst.images, noises, strict=True)):
        prepared = codec.prepare(image, burst.cfa)
        start = time.process_time()
        encoded = codec.encode(prepared)
        middle = time.process_time()
        decoded = codec.decode(encoded)
        times = middle - start, time.process_time() - middle

        error = (codec.picture(decoded) - image).astype(np.float32)
        # Aligning brings different pixels together, so errors no longer cancel in time.
        total += np.roll(error, _DRIFT * number, (0, 1)) if burst.moving else error
        weighed = error / noise
        star = fmean(star_power(weighed[plane]) for plane in burst.planes)
        powers = float(np.mean(error**2)), float(np.mean(weighed**2)), star
        frames.append((8 * codec.size(encoded) / image.size, *powers, *times))
    bits, counts, sigmas, star = np.mean(frames, axis=0)[:4]
    rates = total.size / np.min(frames, axis=0)[4:] / 1e6
    stack = stack_loss(burst, total / len(frames))
    return Score(bits, counts**0.5, sigmas**0.5, stack, 10 * math.log10(1 + star), *rates)


def nearest(
    settings: Sequence[Setting], make: Callable[[Setting], Codec], burst: Burst, bits: float
) -> list[Setting]:
    """The settings on each side of the rate, the nearer first. Later ones must take fewer bits."""
    images = burst.images[:: -(-len(burst.images) // 5)]

    @cache
    def excess(setting: Setting) -> float:
        return fmean(rate_of(make(setting), image, burst.cfa) for image in images) - bits

    place = bisect_left(range(len(settings)), 0.0, key=lambda index: -excess(settings[index]))
    return sorted(settings[max(place - 1, 0) : place + 1], key=lambda each: abs(excess(each)))


def _rivals(burst: Burst, scheme: str, bits: float) -> dict[str, Codec]:
    def rounding(step: int) -> Codec:
        return Ours(step=step, scheme="msq")

    depth = max(int(np.max(burst.images)).bit_length(), 9 if burst.images[0].itemsize > 1 else 8)
    lossy_xl = partial(jpeg_xl, depth, _XL_EFFORT)
    step = nearest(range(1, 1024), rounding, burst, bits)[0]
    nears = sorted(nearest(range(1, 128), JpegLs, burst, bits))
    distance = nearest(np.geomspace(0.01, 20, 127).tolist(), lossy_xl, burst, bits)[0]
    steps = np.geomspace(0.5, _WIDEST_DITHER, 63) * np.median(burst.noise(burst.images[0]))
    dithered = nearest(steps.tolist(), DitheredRice, burst, bits)[0]
    return {
        f"`msq`, step {step}": rounding(step),
        **{
            f"fixed rate, `{scheme}`, {n} bits": Ours(bits=n, scheme=scheme, window="auto")
            for n in (2, 3)
        },
        **{f"JPEG-LS, within ±{near}": JpegLs(near) for near in nears},
        f"JPEG XL, distance {distance:.2g}": lossy_xl(distance),
        f"fpack's method, step {dithered:.3g}": DitheredRice(dithered),
        "`msq`, step 1: lossless": rounding(1),
        "JPEG-LS, lossless": JpegLs(0),
        **{f"JPEG XL effort {n}, lossless": jpeg_xl(depth, n) for n in (1, _XL_EFFORT)},
    }


def scores(burst: Burst) -> dict[str, Score]:
    known = None if burst.truth is None else burst.noise(burst.truth)
    noises = [burst.noise(image) if known is None else known for image in burst.images]
    ours = {
        TWO_D: Ours(step="auto"),
        TEMPORAL: Ours(step="auto", scheme="temporal"),
        CURVED: Ours(step="auto", scheme="temporal", curve="sqrt"),
    }
    found = {name: score(codec, burst, noises) for name, codec in ours.items()}
    scheme, lead = ("2d", TWO_D) if burst.moving else ("temporal", TEMPORAL)
    rivals = _rivals(burst, scheme, found[lead].bits)
    return found | {name: score(codec, burst, noises) for name, codec in rivals.items()}


def _targets(part: str, found: dict[str, Score]) -> list[Target]:
    if part == "burst":
        return [("`temporal`, bits", found[TEMPORAL].bits, "at most", 2.2)]
    if part == "sky":
        return [
            ("`2d`, bits", found[TWO_D].bits, "at most", 2.3),
            ("`2d`, a faint star's loss, dB", found[TWO_D].star_db, "at most", 0.1),
        ]
    targets: list[Target] = []
    for label, name, bits in ("`temporal`", TEMPORAL, 2.6), ("`sqrt`", CURVED, 2.45):
        targets += [
            (f"{label}, bits", found[name].bits, "at most", bits),
            (f"{label}, the stack's loss, dB", found[name].stack, "at most", 0.1),
            (f"{label}, one frame's error, σ", found[name].sigmas, "at most", 1.1),
        ]
    return targets


def report(part: str, burst: Burst) -> str:
    found = scores(burst)
    stack = "Stack's error, counts" if burst.truth is None else "Stack loses, dB"
    header = ["Codec", "Bits a pixel", "Frame's error, counts", "The same, σ", stack]
    header += ["Faint star loses, dB", "Encode, Mpx/s", "Decode, Mpx/s"]
    rows = [
        (name, *(f"{figure:.2f}" for figure in row[:5]), *(f"{rate:,.0f}" for rate in row[5:]))
        for name, row in found.items()
    ]
    height, width = burst.images[0].shape
    noise = np.median(burst.noise(burst.images[0]))
    title = f"{burst.name}: {len(burst.images)} frames of {width}×{height}, median σ {noise:.3g}"
    return "\n\n".join([title, markdown_table(header, rows), target_table(_targets(part, found))])


def photograph_report(photographs: Sequence[Image]) -> str:
    """8-bit grey pictures at a fixed 3 bits, beside JPEG-LS at the nearest rates."""
    frames = [sdcam.encode(image, bits=3) for image in photographs]
    results = {"`2d`, 3 bits, decoded by `fast`": [(f.nbytes, sdcam.decode(f)) for f in frames]}
    for near in sorted(nearest(range(1, 8), JpegLs, Burst("", list(photographs), None), 3)):
        codec = JpegLs(near)
        streams = [codec.encode(codec.prepare(image, None)) for image in photographs]
        results[f"JPEG-LS, within ±{near}"] = [(codec.size(s), codec.decode(s)[0]) for s in streams]
    rows = []
    for name, pairs in results.items():
        sizes, pictures = zip(*pairs, strict=True)
        bits = 8 * sum(sizes) / sum(image.size for image in photographs)
        rows.append((name, f"{bits:.2f}", f"{fmean(map(psnr, pictures, photographs)):.1f}"))
    return markdown_table(("Grey photographs", "Bits a pixel", "Mean PSNR, dB"), rows)
