"""Sets the "best" decoder beside "exact" and "fast": quality by kind of picture, and speed."""

import argparse
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

import sdcam
from sdcam.codec.options import WindowOption
from sdcam.sources.files import FileSource
from tools.measure import best_times, grey_pictures, markdown_table, peak_megabytes, psnr
from tools.train.pictures import load

METHODS = ("fast", "exact", "best")


class Picture(NamedTuple):
    image: NDArray[Any]
    window: WindowOption = None


def generated_pictures(side: int) -> dict[str, Picture]:
    """Pictures on which total variation is hard to beat, and some on which nothing helps."""
    random = np.random.default_rng(0)
    y, x = np.mgrid[:side, :side] / side
    text = np.full((side, side), 235, np.uint8)
    for line in range(16, side, 20):
        cv2.putText(text, "Sphinx of black quartz " * 4, (-line, line), 0, 0.5, (20,), 1)
    sky = np.zeros((side, side))
    sky.flat[random.integers(side**2, size=side // 4)] = 150 * random.pareto(1, side // 4)
    phantom = cv2.resize(load("shepp_logan_phantom")[..., 0], (side, side), None, 0, 0, 0)
    pictures = {
        "phantom": 255 * phantom,
        "text": text,
        "disc": np.where(np.hypot(x - 0.45, y - 0.5) < 0.3, 200, 30),
        "patches": random.integers(256, size=(6, 6))[(6 * y).astype(int), (6 * x).astype(int)],
        "ramp": 255 * x,
        "vignette": 200 - 200 * ((x - 0.5) ** 2 + (y - 0.5) ** 2),
        "flat field": np.full_like(x, 77),
        "dark frame": random.normal(15, 0.5, x.shape),
        "stars": cv2.GaussianBlur(sky, (0, 0), 1.2) + random.normal(10, 1, x.shape),
        "white noise": random.uniform(0, 255, x.shape),
    }
    return {
        name: Picture(np.clip(np.round(image), 0, 255).astype(np.uint8))
        for name, image in pictures.items()
    }


def real_pictures(data: Path, side: int) -> dict[str, Picture]:
    """The middle of each dark picture, of one plane of some raw frames, and of the MR slice."""
    pictures = {name: Picture(image) for name, image in grey_pictures(data / "lowlight").items()}
    for name in "imx296_dark", "imx296_burstA_0", "imx296_checker_dim":
        (shot,) = FileSource([data / "pi" / f"{name}.dng"])
        plane = np.asarray(shot.image)[::2, ::2]
        pictures[f"{name}, whole range"] = Picture(plane, (0, 1023))
        pictures[f"{name}, fitted"] = Picture(plane, "auto")
    (scan,) = FileSource([data / "medical" / "MR2_UNCR.dcm"])
    pictures["MR slice"] = Picture(
        np.asarray(scan.image), (0, float(np.max(np.asarray(scan.image))))
    )
    pictures["MR slice, 12-bit range"] = Picture(np.asarray(scan.image), (0, 4095))
    return {
        name: Picture(middle(image, side), window) for name, (image, window) in pictures.items()
    }


def middle(image: NDArray[Any], side: int) -> NDArray[Any]:
    top, left = (max(size - side, 0) // 2 for size in image.shape)
    return image[top : top + side, left : left + side]


def scores(picture: Picture, scheme: str, bits: int) -> list[float]:
    """Each method's PSNR, with the window as the peak."""
    encoder = sdcam.Encoder(bits, scheme, window=picture.window)
    for _ in range(4 if scheme == "temporal" else 1):
        frame = encoder.encode(picture.image)
    lo, hi = frame.window
    with warnings.catch_warnings():
        # On a nearly flat picture, "exact" cannot prove its relative gap.
        warnings.simplefilter("ignore", RuntimeWarning)
        return [psnr(sdcam.decode(frame, method), picture.image, hi - lo) for method in METHODS]


def quality_table(pictures: dict[str, Picture], scheme: str, bits: int, mean: bool = False) -> str:
    results = {name: scores(picture, scheme, bits) for name, picture in pictures.items()}
    if mean:
        results["mean"] = list(np.mean(list(results.values()), axis=0))
    rows = [
        [name, *(f"{score:.2f}" for score in (fast, exact, best)), f"{best - exact:+.2f}"]
        for name, (fast, exact, best) in results.items()
    ]
    return markdown_table(["PSNR, dB", *METHODS, "best − exact"], rows)


def speed_table(side: int, scheme: str, bits: int) -> str:
    colour = cv2.resize(load("astronaut"), (side, side))
    frames = {
        "grey": sdcam.encode(colour[..., 1], bits, scheme),
        "Bayer": sdcam.encode(colour[..., 1], bits, scheme, cfa="RGGB"),
        "RGB": sdcam.encode(colour, bits, scheme),
    }
    jobs = {name: partial(sdcam.decode, frame, "best", 2) for name, frame in frames.items()}
    rows = [
        [name, f"{seconds / side**2 * 1e6:.2f}", f"{peak_megabytes(jobs[name]):.0f}"]
        for name, seconds in best_times(jobs, rounds=3).items()
    ]
    return markdown_table([f"{side}×{side}, two threads", "s a megapixel", "peak MB"], rows)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with photo, lowlight, pi and medical")
    parser.add_argument("--only", choices=("photographs", "hard", "speed"), help="one table")
    parser.add_argument("--scheme", choices=("2d", "column", "row", "temporal"), default="2d")
    parser.add_argument("--bits", type=int, default=3)
    parser.add_argument(
        "--side", type=int, default=128, help='of the hard pictures, on which "exact" is very slow'
    )
    arguments = parser.parse_args(argv)
    data, side, codec = arguments.data, arguments.side, (arguments.scheme, arguments.bits)
    if data and arguments.only in (None, "photographs"):
        photographs = {
            name: Picture(image) for name, image in grey_pictures(data / "photo").items()
        }
        print(quality_table(photographs, *codec, mean=True), end="\n\n")
    if arguments.only in (None, "hard"):
        hard = generated_pictures(side) | (real_pictures(data, side) if data else {})
        print(quality_table(hard, *codec), end="\n\n")
    if arguments.only in (None, "speed"):
        print(speed_table(8 * side, *codec))


if __name__ == "__main__":
    main()
