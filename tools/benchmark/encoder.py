"""The whole encode call and `values()` on a large frame, against a memory copy and the rivals."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import sdcam
from sdcam.native.library import allow_simd, simd_name
from tools.benchmark.codecs import Codec, JpegLs, Ours, jpeg_xl
from tools.benchmark.frames import CFA, Burst, Scene, csi2p_buffer
from tools.benchmark.rivals import nearest
from tools.measure import Target, best_times, markdown_table, peak_megabytes, target_table

_SCHEMES = ("2d", "temporal")
_WORDS, _PACKED = "`auto`, 16-bit words", "`auto`, CSI2P"
_ALONE = ", a lone `encode()`"
# Long enough to include a review of the automatic window.
_STREAM_FRAMES = 4

Job = Callable[[], object]
Case = tuple[Job, int]
"""A job, and the frames that it works on."""


def _stream(image: Any, frames: int = _STREAM_FRAMES, simd: bool = True, **options: Any) -> Case:
    """A running encoder, which keeps the kernels that it began with."""
    was_allowed = simd_name() != "plain"
    allow_simd(simd and was_allowed)
    try:
        encoder = sdcam.Encoder(cfa=CFA, **options)
        encoder.encode(image)
    finally:
        allow_simd(was_allowed)

    def run() -> None:
        for _ in range(frames):
            encoder.encode(image)

    return run, frames


def _cases(scene: Scene, scheme: str) -> dict[str, Case]:
    words, packed = scene.mosaic, csi2p_buffer(scene.mosaic, scene.depth)
    auto = partial(_stream, step="auto", scheme=scheme)
    fixed = partial(_stream, bits=3, scheme=scheme, window="auto")
    once = partial(sdcam.encode, step="auto", scheme=scheme, cfa=CFA)
    cases: dict[str, Case] = {
        _WORDS: auto(words),
        _PACKED: auto(packed),
        _WORDS + _ALONE: (partial(once, words), 1),
        _PACKED + _ALONE: (partial(once, packed), 1),
        "`auto`, held to 1.8 bits": auto(words, max_bits=1.8),
        "`auto`, float32": auto(words.astype(np.float32), frames=1),
        "`auto`, in plain C": auto(words, frames=1, simd=False),
        "3 bits, 16-bit words": fixed(words),
        "3 bits, CSI2P": fixed(packed),
        "3 bits, a window too wide for 16-bit lanes": fixed(words, frames=1, window=(0, 60000)),
    }
    if scheme != "2d":
        cases["`auto`, `sqrt`"] = auto(words, frames=1, curve="sqrt")
    return cases


def _codecs(scene: Scene) -> dict[str, Codec]:
    bits = 8 * sdcam.encode(scene.mosaic, step="auto", cfa=CFA).nbytes / scene.mosaic.size
    near = nearest(range(1, 32), JpegLs, Burst("", [scene.mosaic], CFA), bits)[0]
    return {
        **{f"`auto`, `{scheme}`": Ours(step="auto", scheme=scheme) for scheme in _SCHEMES},
        f"JPEG-LS, within ±{near}": JpegLs(near),
        "JPEG-LS, lossless": JpegLs(0),
        "JPEG XL effort 1, lossless": jpeg_xl(scene.depth, 1),
    }


def report(scene: Scene, rounds: int) -> str:
    cases = {(name, s): case for s in _SCHEMES for name, case in _cases(scene, s).items()}
    names = list(dict.fromkeys(name for name, _ in cases))
    # Into memory that is already mapped: the least that any encoder must do.
    cases["copy", ""] = partial(np.copyto, scene.mosaic.copy(), scene.mosaic), 1
    codecs, facts, pixels = _codecs(scene), {}, scene.mosaic.size
    for name, codec in codecs.items():
        encode = partial(codec.encode, codec.prepare(scene.mosaic, CFA))
        encode_memory, encoded = peak_megabytes(encode), encode()
        decode = partial(codec.decode, encoded)
        cases[name, "encode"], cases[name, "decode"] = (encode, 1), (decode, 1)
        bits = 8 * codec.size(encoded) / pixels
        facts[name] = (f"{bits:.2f}", f"{encode_memory:.0f}", f"{peak_megabytes(decode):.0f}")
    totals = best_times({key: job for key, (job, _) in cases.items()}, rounds, time.process_time)
    times = {key: totals[key] / frames for key, (_, frames) in cases.items()}

    copy = times["copy", ""]
    copies = [
        (name, *(f"{times[name, s] / copy:.1f}" if (name, s) in times else "" for s in _SCHEMES))
        for name in names
    ]
    ways = ("encode", "decode")
    rates = [
        (name, bits, *(f"{pixels / times[name, way] / 1e6:,.0f}" for way in ways), *memory)
        for name, (bits, *memory) in facts.items()
    ]
    header = ["Codec", "Bits a pixel", "Encode, Mpx/s", "Decode, Mpx/s"]
    height, width = scene.mosaic.shape
    return "\n\n".join(
        [
            f"{width}×{height}, {scene.name}",
            markdown_table(
                (f"Encoding, in memory copies of {copy * 1e3:.1f} ms", *_SCHEMES), copies
            ),
            markdown_table([*header, "Encode, peak MB", "Decode, peak MB"], rates),
            target_table(_targets(times)),
        ]
    )


def _targets(times: dict[tuple[str, str], float]) -> list[Target]:
    """Our slowest case, beside the quicker of JPEG-LS's two."""
    encode, decode = (
        min(t for (name, w), t in times.items() if name.startswith("JPEG-LS") and w == way)
        for way in ("encode", "decode")
    )
    targets: list[Target] = []
    for label, suffix in ("a running encoder", ""), ("a lone `encode()`", _ALONE):
        ours = max(times[name + suffix, s] for name in (_WORDS, _PACKED) for s in _SCHEMES)
        targets += [
            (f"{label}, memory copies", ours / times["copy", ""], "at most", 4),
            (f"{label}, times as fast as JPEG-LS", encode / ours, "at least", 15),
        ]
    ours = max(times[f"`auto`, `{scheme}`", "decode"] for scheme in _SCHEMES)
    return [*targets, ("`values()`, times as fast as JPEG-LS", decode / ours, "at least", 2)]
