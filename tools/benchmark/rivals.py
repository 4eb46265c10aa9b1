"""Rates, sizes, errors and memory of every codec, side by side."""

from functools import partial

import numpy as np

from tools.benchmark.codecs import Codec, codecs
from tools.benchmark.frames import Mosaic, Scene, dim_burst
from tools.measure import best_times, markdown_table, peak_megabytes, rms

STACK_FRAMES = 64
_HEADER = (
    "codec",
    "bits a pixel",
    "encode, Mpx/s",
    "decode, Mpx/s",
    "error of one frame",
    f"error of a {STACK_FRAMES}-frame stack",
    "encode, peak MB",
    "decode, peak MB",
)


def _stack_error(codec: Codec, burst: list[Mosaic]) -> float:
    total = np.zeros(burst[0].shape)
    for mosaic in burst:
        total += codec.summand(codec.encode(codec.prepare(mosaic)))
    return rms(total / len(burst), np.mean(burst, axis=0))


def report(scene: Scene, rounds: int) -> str:
    contenders = codecs(scene.depth)
    inputs = {name: codec.prepare(scene.mosaic) for name, codec in contenders.items()}
    encodes = {name: partial(codec.encode, inputs[name]) for name, codec in contenders.items()}
    encode_memory = {name: peak_megabytes(job) for name, job in encodes.items()}
    streams = {name: job() for name, job in encodes.items()}
    decodes = {name: partial(codec.decode, streams[name]) for name, codec in contenders.items()}
    encode_times, decode_times = best_times(encodes, rounds), best_times(decodes, rounds)

    burst, stackers, pixels = dim_burst(STACK_FRAMES), codecs(12), scene.mosaic.size
    rows = [
        (
            name,
            f"{8 * codec.size(streams[name]) / pixels:.2f}",
            f"{pixels / encode_times[name] / 1e6:,.0f}",
            f"{pixels / decode_times[name] / 1e6:,.0f}",
            f"{rms(codec.picture(streams[name]), scene.mosaic):.2f}",
            f"{_stack_error(stackers[name], burst):.2f}",
            f"{encode_memory[name]:.0f}",
            f"{peak_megabytes(decodes[name]):.0f}",
        )
        for name, codec in contenders.items()
    ]
    return (
        markdown_table(_HEADER, rows)
        + "\n\nErrors are counts rms against the raw frame, or the raw frames' mean."
        + " The stack is of a simulated dim 12-bit scene."
    )
