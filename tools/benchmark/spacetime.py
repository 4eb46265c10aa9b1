"""Times spacetime beside the fastest rivals, on one thread and on two. Run it on an idle machine.

python -m tools.benchmark.spacetime [--data FOLDER]
"""

import argparse
import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

import sdcam
from sdcam.codec.frame import values_of_rows
from sdcam.native.library import allow_simd, simd_name
from tools.benchmark.codecs import JpegLs, jpeg_xl
from tools.benchmark.frames import CFA, Burst, Mosaic, csi2p_buffer, load_scene, town
from tools.benchmark.rivals import nearest
from tools.measure import Target, best_times, markdown_table, peak_megabytes, target_table

# The encoder has then made its first three references.
_SETTLING_FRAMES = 48
# It then makes a mean and tries a reference once in so many frames.
_CYCLE_FRAMES = 129
_ONE, _TWO, _MEAN = "encode", "encode, two threads", "encode, mean of a long run"
_VALUES, _VALUES_TWO, _PART = "`values()`", "`values()`, two threads", "a sixteenth of the rows"
_XL, _LS = "JPEG XL effort 1, lossless: encode", "JPEG-LS at our rate: decode"


def _stream(
    images: Sequence[Any], frames: int = _SETTLING_FRAMES, **options: Any
) -> Callable[[], sdcam.Frame]:
    """Encodes the next image, with a settled encoder."""
    options = {"scheme": "spacetime", "cfa": CFA, "threads": 1, **options}
    encoder, turns = sdcam.Encoder(**options), cycle(images)
    for _ in range(frames):
        encoder.encode(next(turns))
    return lambda: encoder.encode(next(turns))


def _plain_stream(images: Sequence[Mosaic]) -> Callable[[], sdcam.Frame]:
    was_allowed = simd_name() != "plain"
    allow_simd(False)
    try:
        return _stream(images, 1)
    finally:
        allow_simd(was_allowed)


def _times(images: Sequence[Mosaic], depth: int, rounds: int) -> tuple[dict[str, float], float]:
    """Each job's seconds, and the bits a pixel."""
    first, encode = images[0], _stream(images)
    frame, height = encode(), len(first)
    bits = 8 * frame.nbytes / first.size
    xl, ls = (
        jpeg_xl(depth, 1),
        JpegLs(nearest(range(1, 64), JpegLs, Burst("", [first], CFA), bits)[0]),
    )
    read = partial(values_of_rows, frame)
    jobs: dict[str, Callable[[], object]] = {
        "a memory copy": partial(np.copyto, first.copy(), first),
        _ONE: encode,
        _TWO: _stream(images, threads=2),
        "encode from CSI2P": _stream([csi2p_buffer(image, depth) for image in images]),
        "encode from float32": _stream([image.astype(np.float32) for image in images]),
        "encode under `max_bits=1.5`": _stream(images, max_bits=1.5),
        "encode in plain C": _plain_stream(images),
        "`2d` with a step: encode": _stream(images, 1, scheme="2d", step="auto"),
        _XL: partial(xl.encode, xl.prepare(first, CFA)),
        _VALUES: partial(read, 0, height, threads=1),
        _VALUES_TWO: partial(read, 0, height, threads=2),
        _PART: partial(read, height // 3, height // 3 + height // 16, threads=1),
        _LS: partial(ls.decode, ls.encode(ls.prepare(first, CFA))),
    }
    times = best_times(jobs, rounds)
    start = time.process_time()
    for _ in range(_CYCLE_FRAMES):
        encode()
    return times | {_MEAN: (time.process_time() - start) / _CYCLE_FRAMES}, bits


def report(name: str, images: Sequence[Mosaic], depth: int, rounds: int) -> str:
    (height, width), pixels = images[0].shape, images[0].size
    kept = peak_megabytes(partial(_stream, images, max_bits=8)) * 1e6 / pixels
    times, bits = _times(images, depth, rounds)
    copy = times["a memory copy"]
    rows = [(job, f"{1e3 * each:.1f}", f"{each / copy:.1f}") for job, each in times.items()]
    targets: list[Target] = [
        ("encoding, times as fast as JPEG XL", times[_XL] / times[_ONE], "at least", 2),
        ("`values()`, times as fast as JPEG-LS", times[_LS] / times[_VALUES], "at least", 4),
        ("encoding, two threads against one", times[_ONE] / times[_TWO], "at least", 1.7),
        (
            "`values()`, two threads against one",
            times[_VALUES] / times[_VALUES_TWO],
            "at least",
            1.7,
        ),
        ("a sixteenth of the rows against all", times[_VALUES] / times[_PART], "at least", 8),
        ("the encoder's peak under a cap, bytes a pixel", kept, "at most", 10),
    ]
    title = f"{name}, {width}×{height}: {bits:.2f} bits a pixel"
    return "\n\n".join(
        [title, markdown_table(("job", "ms", "memory copies"), rows), target_table(targets)]
    )


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, help="a folder of real frames, to time beside the town"
    )
    parser.add_argument("--size", type=int, nargs=2, metavar=("W", "H"), default=(4056, 3040))
    parser.add_argument("--rounds", type=int, default=9)
    arguments = parser.parse_args(argv)
    size = tuple(arguments.size)
    if arguments.data:
        scene = load_scene(arguments.data, size)
        # One frame over and over would be all reference, so it drifts.
        drifting = [np.roll(scene.mosaic, 26 * turn, (0, 1)) for turn in range(12)]
        print(report(scene.name, drifting, scene.depth, arguments.rounds), end="\n\n", flush=True)
    print(report("the simulated town", town(size, 12).images, 12, arguments.rounds))


if __name__ == "__main__":
    main()
