"""The fast decoder's quality, speed and memory, beside JPEG-LS and the paper's decoder."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import skimage.data
from numpy.typing import NDArray

import sdcam
from tools.measure import best_times, grey_pictures, markdown_table, peak_megabytes, psnr

Picture = NDArray[np.uint8]

SIZES = ((1280, 960), (4056, 3040))
KINDS: dict[str, dict[str, Any]] = {
    "`2d`, 3 bits": {},
    "`2d`, order 2, 5 bits": {"order": 2, "bits": 5},
    "`column`, 3 bits": {"scheme": "column"},
    "`column`, order 2, 3 bits": {"scheme": "column", "order": 2},
    "`column`, order 3, 4 bits": {"scheme": "column", "order": 3, "bits": 4},
    "`temporal`, 3 bits, one frame": {"scheme": "temporal"},
}


def load_pictures(data: Path | None) -> tuple[dict[str, Picture], dict[str, Picture]]:
    """Photographs, and dark scenes."""
    if data:
        return grey_pictures(data / "photo"), grey_pictures(data / "lowlight")
    photographs = {name: getattr(skimage.data, name)() for name in ("moon", "page")}
    return photographs, {f"{name}, darkened": image // 5 for name, image in photographs.items()}


def photograph_table(photographs: dict[str, Picture], rounds: int) -> str:
    rows, scores = [], []
    for name, image in photographs.items():
        frame = sdcam.encode(image, bits=3, window=None)
        jobs = {
            "JPEG-LS": partial(imagecodecs.jpegls_decode, imagecodecs.jpegls_encode(image)),
            "one": partial(sdcam.decode, frame, threads=1),
            "two": partial(sdcam.decode, frame, threads=2),
        }
        rival, one, two = (image.size / time / 1e6 for time in best_times(jobs, rounds).values())
        scores.append(psnr(sdcam.decode(frame), image))
        figures = (f"{one:.0f}", f"{rival:.0f}", f"{one / rival:.2f}", f"{two / one:.2f}")
        rows.append((name, f"{scores[-1]:.2f}", *figures))
    rows.append(("mean", f"{np.mean(scores):.2f}", "", "", "", ""))
    header = ("`2d`, 3 bits", "dB", "Mpx/s", "JPEG-LS, Mpx/s", "ratio", "two threads against one")
    return markdown_table(header, rows)


def kind_table(photographs: dict[str, Picture], rounds: int) -> str:
    images = list(photographs.values())
    rows = []
    for name, options in KINDS.items():
        frames = [sdcam.encode(image, window=None, **options) for image in images]
        pairs = list(zip(frames, images, strict=True))
        before = np.mean([psnr(frame.values(), image) for frame, image in pairs])
        after = np.mean([psnr(sdcam.decode(frame), image) for frame, image in pairs])
        (time,) = best_times({name: partial(sdcam.decode, frames[0], threads=1)}, rounds).values()
        rows.append((name, f"{before:.2f}", f"{after:.2f}", f"{images[0].size / time / 1e6:.0f}"))
    return markdown_table(("quantizer", "`values()`, dB", "`fast`, dB", "Mpx/s"), rows)


def size_table(image: Picture, sizes: list[tuple[int, int]], rounds: int) -> str:
    """A photograph, repeated to fill a mosaic of each size."""
    jobs = {}
    for width, height in sizes:
        rows = np.arange(height) // 2 % image.shape[0]
        columns = np.arange(width) // 2 % image.shape[1]
        frame = sdcam.encode(image[np.ix_(rows, columns)], bits=3, window=None, cfa="BGGR")
        jobs[width, height] = partial(sdcam.decode, frame, threads=1)
    table = []
    for (width, height), time in best_times(jobs, rounds).items():
        pixels = width * height
        extra = peak_megabytes(partial(jobs[width, height], threads=None)) - 4 * pixels / 1e6
        table.append((f"{width}×{height}", f"{time / pixels * 1e9:.1f}", f"{max(extra, 0):.1f}"))
    return markdown_table(("mosaic", "ns a pixel", "MB beyond the output"), table)


def dark_table(scenes: dict[str, Picture]) -> str:
    rows = []
    for name, image in scenes.items():
        frame = sdcam.encode(image, bits=4, window=None)
        results = (sdcam.decode(frame, method) for method in ("fast", "exact"))
        scores = (psnr(np.cbrt(result / 255), np.cbrt(image / 255), 1) for result in results)
        rows.append((name, *(f"{score:.2f}" for score in scores)))
    return markdown_table(("4 bits, after the cube root", "`fast`, dB", "`exact`, dB"), rows)


def main(argv: list[str] | None = None) -> None:
    tables = ("photographs", "quantizers", "sizes", "dark")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with PNG files in photo/ and lowlight/")
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    parser.add_argument("--rounds", type=int, default=15, help="timings to take the best of")
    parser.add_argument("--size", nargs=2, type=int, action="append", metavar=("WIDTH", "HEIGHT"))
    arguments = parser.parse_args(argv)
    photographs, scenes = load_pictures(arguments.data)
    first, rounds = next(iter(photographs.values())), arguments.rounds
    makers = (
        partial(photograph_table, photographs, rounds),
        partial(kind_table, photographs, rounds),
        partial(size_table, first, arguments.size or list(SIZES), rounds),
        partial(dark_table, scenes),
    )
    for name, make in zip(tables, makers, strict=True):
        if name in arguments.tables:
            print(make(), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
