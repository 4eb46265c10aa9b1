"""The whole encode call at 3 bits, against a memory copy and the fastest rivals."""

from collections.abc import Callable
from functools import partial
from typing import Any

import sdcam
from sdcam.native.library import allow_simd, simd_name
from tools.benchmark.codecs import codecs
from tools.benchmark.frames import CFA, Scene, csi2p_buffer
from tools.measure import best_times, markdown_table

_SCHEMES = ("2d", "column", "temporal")
_YARDSTICKS = ("memory copy", "JPEG XL effort 1, lossless", "JPEG-LS, lossless")
# Long enough to include a review of the automatic window.
_STREAM_FRAMES = 4

Job = Callable[[], object]


def _stream(image: Any, scheme: str, window: Any) -> Job:
    encoder = sdcam.Encoder(3, scheme, window=window, cfa=CFA)
    encoder.encode(image)

    def run() -> None:
        for _ in range(_STREAM_FRAMES):
            encoder.encode(image)

    return run


def _plain_stream(image: Any, scheme: str, window: Any) -> Job:
    """An encoder keeps the kernels that it was made with."""
    was_allowed = simd_name() != "plain"
    allow_simd(False)
    try:
        return _stream(image, scheme, window)
    finally:
        allow_simd(was_allowed)


def _cases(scene: Scene, scheme: str) -> dict[str, tuple[Job, int]]:
    """Each case's job, and the frames that it encodes."""
    words, whole = scene.mosaic, (0, 2**scene.depth - 1)
    packed = csi2p_buffer(words, scene.depth)
    streams = {
        "16-bit words": _stream(words, scheme, whole),
        "CSI2P": _stream(packed, scheme, whole),
        "automatic window": _stream(words, scheme, "auto"),
        "CSI2P, automatic window": _stream(packed, scheme, "auto"),
        "a window too wide for 16-bit lanes": _stream(words, scheme, (0, 60000)),
        "plain C": _plain_stream(words, scheme, whole),
    }
    once = partial(sdcam.encode, words, 3, scheme, cfa=CFA)
    return {name: (job, _STREAM_FRAMES) for name, job in streams.items()} | {
        "`encode()` alone": (partial(once, window=whole), 1),
        "`encode()` alone, automatic window": (partial(once, window="auto"), 1),
    }


def report(scene: Scene, rounds: int) -> str:
    cases = {
        (name, scheme): case for scheme in _SCHEMES for name, case in _cases(scene, scheme).items()
    }
    rivals = codecs(scene.depth)
    for name in _YARDSTICKS:
        cases[name, ""] = partial(rivals[name].encode, rivals[name].prepare(scene.mosaic)), 1
    totals = best_times({key: job for key, (job, _) in cases.items()}, rounds)
    times = {key: totals[key] / frames for key, (_, frames) in cases.items()}

    copy, jpeg_xl, jpeg_ls = (times[name, ""] for name in _YARDSTICKS)
    rows = [
        (name, *(f"{times[name, scheme] / copy:.2f}" for scheme in _SCHEMES))
        for name, first in cases
        if first == _SCHEMES[0]
    ]
    yardsticks = {"JPEG XL effort 1": [jpeg_xl] * 3, "JPEG-LS": [jpeg_ls] * 3}
    yardsticks["plain C"] = [times["plain C", scheme] for scheme in _SCHEMES]
    speedups = [
        (name, *(f"{t / times['16-bit words', s]:.1f}" for t, s in zip(ts, _SCHEMES, strict=True)))
        for name, ts in yardsticks.items()
    ]
    return "\n\n".join(
        [
            markdown_table((f"time, in memory copies ({copy * 1e3:.1f} ms)", *_SCHEMES), rows),
            markdown_table(("from 16-bit words, times as fast as", *_SCHEMES), speedups),
        ]
    )
