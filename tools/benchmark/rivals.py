"""Every codec on one scene, the lossy rivals at the rate that spacetime's file took there."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from statistics import fmean
from typing import NamedTuple, TypeVar

import numpy as np

import sdcam
from sdcam.demo.losses import stack_loss_db, star_power
from tools.benchmark.codecs import Codec, DitheredRice, Image, JpegLs, Ours, jpeg_xl, rate_of
from tools.benchmark.frames import Burst
from tools.benchmark.round_trips import RoundTrip, by_frame, recorded, sperr, sz3
from tools.measure import Target, markdown_table, psnr, rms, target_table

SPACETIME, TWO_D, TEMPORAL = "**`spacetime`**", "`2d`, `auto`", "`temporal`, `auto`"
CURVED = "`temporal`, `auto`, `sqrt`"
_STACK_FRAMES, _STACKS_APART = 64, 16
_DRIFT = 2
"""Pixels a frame, along both axes."""
_XL_EFFORT = 3
_WIDEST_DITHER = 3
"""In units of the noise. Wider steps ruin the picture, and hardly shorten Rice codes."""

_HEADINGS = {
    "bits": "Bits a pixel",
    "counts": "Frame's error, counts",
    "sigmas": "Frame's error, σ",
    "stack": "Stack loses, dB",
    "star_db": "Faint star loses, dB",
    "encode_rate": "Encode, Mpx/s",
}

Setting = TypeVar("Setting", int, float)


class Score(NamedTuple):
    bits: float
    counts: float
    """One frame's error, rms from the raw frame."""
    sigmas: float
    """The same, with each pixel's error over its noise."""
    stack: float
    """The dB lost if the truth is known, or else counts rms from the full-depth stack.

    Of the worst stack, where a long burst holds several.
    """
    star_db: float
    encode_rate: float
    """In megapixels a second."""


def _stack_loss(burst: Burst, error: Image, frames: slice) -> float:
    """`error` is the stack's, from the full-depth stack."""
    if burst.truth is None:
        return rms(error, 0)
    full = np.asarray(np.mean(burst.images[frames], axis=0, dtype=np.float32))
    return stack_loss_db(full + error, full, burst.truth)


def score(trip: RoundTrip, burst: Burst, noises: Sequence[Image]) -> Score:
    total, powers = np.zeros(burst.images[0].shape, np.float32), []
    totals, count = {0: total}, len(burst.images)
    for number, picture in enumerate(trip.pictures):
        error = np.subtract(picture, burst.images[number], dtype=np.float32)
        # Aligning brings different pixels together, so errors no longer cancel in time.
        total = total + (np.roll(error, _DRIFT * number, (0, 1)) if burst.moving else error)
        if (number + 1) % _STACKS_APART == 0 or number + 1 == count:
            totals[number + 1] = total
        weighed = error / noises[number]
        star = fmean(star_power(weighed[plane]) for plane in burst.planes)
        powers.append((float(np.mean(error**2)), float(np.mean(weighed**2)), star))
    counts, sigmas, star = np.mean(powers, axis=0)
    depth = min(count, _STACK_FRAMES)
    stack = max(
        _stack_loss(burst, (totals[end] - totals[end - depth]) / depth, slice(end - depth, end))
        for end in totals
        if end - depth in totals
    )
    rate = count * total.size / trip.encode_s / 1e6
    return Score(trip.bits, counts**0.5, sigmas**0.5, stack, 10 * math.log10(1 + star), rate)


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


def _rivals(burst: Burst, bits: float) -> Iterator[tuple[str, RoundTrip]]:
    def rounding(step: int) -> Codec:
        return Ours(step=step, scheme="msq")

    yield TWO_D, recorded(burst, step="auto")
    yield TEMPORAL, recorded(burst, step="auto", scheme="temporal")
    yield CURVED, recorded(burst, step="auto", scheme="temporal", curve="sqrt")
    scheme = "2d" if burst.moving else "temporal"
    yield f"`{scheme}`, a fixed 3 bits", recorded(burst, bits=3, scheme=scheme, window="auto")
    step = nearest(range(1, 1024), rounding, burst, bits)[0]
    yield f"`msq`, step {step}", recorded(burst, step=step, scheme="msq")

    for near in sorted(nearest(range(1, 128), JpegLs, burst, bits)):
        yield f"JPEG-LS, ±{near}", by_frame(burst, JpegLs(near))
    depth = max(int(np.max(burst.images)).bit_length(), 9 if burst.images[0].itemsize > 1 else 8)
    xl = partial(jpeg_xl, depth, _XL_EFFORT)
    distance = nearest(np.geomspace(0.01, 20, 127).tolist(), xl, burst, bits)[0]
    yield f"JPEG XL, distance {distance:.2g}", by_frame(burst, xl(distance))
    steps = np.geomspace(0.5, _WIDEST_DITHER, 63) * np.median(burst.noise(burst.images[0]))
    dithered = nearest(steps.tolist(), DitheredRice, burst, bits)[0]
    yield f"fpack's method, step {dithered:.3g}", by_frame(burst, DitheredRice(dithered))
    yield "SZ3, the whole stack", sz3(burst, bits)
    yield "SPERR, the whole stack", sperr(burst, bits)

    yield "`msq`, step 1: lossless", recorded(burst, step=1, scheme="msq")
    yield "JPEG-LS, lossless", by_frame(burst, JpegLs(0))
    yield "JPEG XL, lossless", by_frame(burst, xl())


def _noises(burst: Burst) -> list[Image]:
    """A real frame's comes from its neighbouring pixels or frames, whichever differ less."""
    if burst.truth is not None:
        return [burst.noise(burst.truth)] * len(burst.images)
    noises = [burst.noise(image) for image in burst.images]
    for number, image in enumerate(burst.images if len(noises) > 1 else []):
        change = np.subtract(image, burst.images[abs(number - 1)], dtype=np.float32)
        noises[number] = np.minimum(noises[number], burst.noise(change) / 2**0.5)
    return noises


def _targets(part: str, found: dict[str, Score]) -> list[Target]:
    limits = {
        "town": {
            SPACETIME: {"bits": 1.9, "sigmas": 0.68, "star_db": 0.2, "stack": 0.12},
            TEMPORAL: {"bits": 2.6, "sigmas": 1.1, "stack": 0.1},
            CURVED: {"bits": 2.45, "sigmas": 1.1, "stack": 0.1},
        },
        "burst": {SPACETIME: {"bits": 2.0}, TEMPORAL: {"bits": 2.2}},
        "sky": {
            SPACETIME: {"bits": 1.85, "sigmas": 0.62, "star_db": 0.15},
            TWO_D: {"bits": 2.3, "star_db": 0.1},
        },
    }
    return [
        (f"{name}: {_HEADINGS[figure]}", getattr(found[name], figure), "at most", limit)
        for name, figures in limits.get(part, {}).items()
        for figure, limit in figures.items()
    ]


def report(part: str, burst: Burst) -> str:
    noises = _noises(burst)
    found = {SPACETIME: score(recorded(burst, scheme="spacetime"), burst, noises)}
    for name, trip in _rivals(burst, found[SPACETIME].bits):
        found[name] = score(trip, burst, noises)
    headings = _HEADINGS | ({"stack": "Stack's error, counts"} if burst.truth is None else {})
    rows = [
        (name, *(f"{figure:.2f}" for figure in row[:-1]), f"{row.encode_rate:,.0f}")
        for name, row in found.items()
    ]
    height, width = burst.images[0].shape
    title = f"{burst.name}: {len(noises)} frames of {width}×{height}"
    parts = [f"{title}, median σ {np.median(noises[0]):.3g}"]
    parts.append(markdown_table(["Codec", *headings.values()], rows))
    if targets := _targets(part, found):
        parts.append(target_table(targets))
    return "\n\n".join(parts)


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
