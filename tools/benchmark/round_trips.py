"""Ways to take a whole burst through a codec and back, on one thread."""

import math
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import imagecodecs
import numpy as np

import sdcam
from sdcam.codec.encoder import foresee
from tools.benchmark.codecs import Codec, Image
from tools.benchmark.frames import Burst

_CLOSE_BITS, _MOST_TRIES = 0.015, 8


class RoundTrip(NamedTuple):
    bits: float
    """A pixel."""
    pictures: Iterable[Image]
    encode_s: float


def _samples(burst: Burst) -> int:
    return len(burst.images) * burst.images[0].size


def record(burst: Burst, **options: Any) -> tuple[float, list[sdcam.Frame], float]:
    """As `sdcam encode` would: the file's bits a pixel, its frames, and the time to encode."""
    encoder = sdcam.Encoder(cfa=burst.cfa, threads=1, **options)
    if len(burst.images) > 1:
        foresee(encoder, burst.images[1])
    start = time.process_time()
    frames = [encoder.encode(image) for image in burst.images]
    seconds = time.process_time() - start
    with TemporaryDirectory() as folder:
        with sdcam.create(path := Path(folder) / "burst.sdc") as writer:
            for frame in frames:
                writer.write(frame)
        with sdcam.open(path) as recording:
            return 8 * path.stat().st_size / _samples(burst), list(recording), seconds


def recorded(burst: Burst, **options: Any) -> RoundTrip:
    bits, frames, seconds = record(burst, **options)
    return RoundTrip(bits, (frame.values() for frame in frames), seconds)


def by_frame(burst: Burst, codec: Codec) -> RoundTrip:
    streams, seconds = [], 0.0
    for image in burst.images:
        prepared = codec.prepare(image, burst.cfa)
        start = time.process_time()
        streams.append(codec.encode(prepared))
        seconds += time.process_time() - start
    bits = 8 * sum(map(codec.size, streams)) / _samples(burst)
    return RoundTrip(bits, (codec.picture(codec.decode(each)) for each in streams), seconds)


def sz3(burst: Burst, bits: float) -> RoundTrip:
    """With the bound on the error that meets the rate."""
    bound = float(np.median(burst.noise(burst.images[0])))
    tried: list[tuple[float, float]] = []
    for _ in range(_MOST_TRIES):
        trip = _whole(
            burst,
            lambda stack, bound=bound: imagecodecs.sz3_encode(stack, "abs", abs=bound),  # type: ignore[misc]
            lambda stream, shape: imagecodecs.sz3_decode(stream, shape, np.float32),
        )
        if abs(excess := trip.bits - bits) < _CLOSE_BITS:
            break
        # Twice the bound saves about a bit, until two tries tell better.
        tried.append((math.log2(bound), trip.bits))
        saving = 1.0
        if len(tried) > 1:
            (before, more), (now, fewer) = tried[-2:]
            saving = min(max((more - fewer) / (now - before), 0.5), 2)
        bound *= 2 ** (excess / saving)
    return trip


def sperr(burst: Burst, bits: float) -> RoundTrip:
    return _whole(
        burst,
        lambda stack: imagecodecs.sperr_encode(stack, bits, "bpp", numthreads=1),
        lambda stream, _: imagecodecs.sperr_decode(stream, numthreads=1),
    )


def _whole(
    burst: Burst, encode: Callable[[Image], Any], decode: Callable[[Any, tuple[int, ...]], Image]
) -> RoundTrip:
    """All the frames at once, a colour plane at a time. No camera could work so."""
    streams, seconds = [], 0.0
    for plane in burst.planes:
        stack = np.array([image[plane] for image in burst.images], np.float32)
        start = time.process_time()
        streams.append((plane, encode(stack), stack.shape))
        seconds += time.process_time() - start

    def pictures() -> Iterable[Image]:
        whole = np.empty((len(burst.images), *burst.images[0].shape), np.float32)
        for plane, stream, shape in streams:
            whole[:, *plane] = decode(stream, shape)
        yield from whole

    size = sum(len(stream) for _, stream, _ in streams)
    return RoundTrip(8 * size / _samples(burst), pictures(), seconds)
