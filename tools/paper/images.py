"""The experiments on pictures. The paper's text gives their outcomes but not their PSNRs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import sdcam
from tools.measure import markdown_table, psnr
from tools.paper.figures import Array, panels, save_pictures, show
from tools.paper.pictures import Picture

WHOLE, PATCHED, COLUMN = "ΣΔ 2d", "ΣΔ 2d, 16×16 patches", "ΣΔ column"
ROUNDED, DITHERED = "rounding", "dithered rounding"
OPTIONS: dict[str, dict[str, Any]] = {
    WHOLE: {},
    PATCHED: {"patch": 16},
    COLUMN: {"scheme": "column"},
}


class Experiment(NamedTuple):
    role: str
    bits: int
    methods: Sequence[str]
    paper_says: str
    cube_root: bool = False


EXPERIMENTS = [
    Experiment(
        "grey", 3, [WHOLE, COLUMN, ROUNDED, DITHERED], "column just above 2d, rounding far below"
    ),
    Experiment("patches", 3, [WHOLE, PATCHED, ROUNDED], "patches make no visible difference"),
    Experiment("colour", 3, [WHOLE, COLUMN, ROUNDED], "ΣΔ keeps colours, without halos"),
    Experiment("dark", 4, [WHOLE, ROUNDED], "ΣΔ is much better", cube_root=True),
    Experiment("medical", 4, [WHOLE, ROUNDED], "ΣΔ looks like the original"),
]


def reconstruct(image: Array, bits: int, method: str) -> Array:
    if method in OPTIONS:
        return np.clip(sdcam.solve(sdcam.encode(image, bits, **OPTIONS[method])).image, 0, 1)
    if method == DITHERED:
        dither = np.random.default_rng(0).uniform(-0.5, 0.5, image.shape) / 2**bits
        image = np.clip(image + dither, 0, 1)
    return sdcam.encode(image, bits, "msq").values()


def spectrum_db(image: Array) -> Array:
    magnitudes = np.abs(np.fft.fftshift(np.fft.fft2(image, norm="ortho")))
    return np.asarray(20 * np.log10(magnitudes + 1e-12))


def save_spectra(path: Path, original: Array, results: Mapping[str, Array]) -> None:
    figure, grid = panels(3, len(results) + 1, min(original.shape[0] / original.shape[1], 2))
    show(grid[0, 0], "spectrum: original", spectrum_db(original), -55, 5)
    for blank in grid[1:, 0]:
        blank.set_axis_off()
    for (name, image), axes in zip(results.items(), grid.T[1:], strict=True):
        residual = image - original
        drawn = [
            show(axes[0], f"spectrum: {name}", spectrum_db(image), -55, 5),
            show(axes[1], f"residual: {name}", residual, -0.1, 0.1),
            show(axes[2], f"residual's spectrum: {name}", spectrum_db(residual), -55, -15),
        ]
    for row, picture, unit in zip(grid, drawn, ["dB", "of full scale", "dB"], strict=True):
        figure.colorbar(picture, ax=row[-1], label=unit, shrink=0.8)
    figure.savefig(path)


def run(experiment: Experiment, picture: Picture, folder: Path) -> list[object]:
    original = picture.image
    results = {name: reconstruct(original, experiment.bits, name) for name in experiment.methods}
    shown = {"original": original}
    if experiment.cube_root:
        original = shown["original, cube root"] = np.cbrt(original)
        results = {name: np.cbrt(image) for name, image in results.items()}
    scores = {name: f"{psnr(image, original, peak=1):.2f}" for name, image in results.items()}
    shown |= {f"{name}: {scores[name]} dB": image for name, image in results.items()}
    save_pictures(folder / f"{experiment.role}.png", shown)
    if PATCHED in results:
        save_spectra(folder / "patches_spectra.png", original, results)
    title = picture.name.replace("|", r"\|") + (", cube root" if experiment.cube_root else "")
    cells = [scores.get(name, "") for name in (*OPTIONS, ROUNDED, DITHERED)]
    return [f"{experiment.role}: {title}", experiment.bits, *cells, experiment.paper_says]


def report(pictures: Mapping[str, Picture], folder: Path) -> str:
    rows = [run(experiment, pictures[experiment.role], folder) for experiment in EXPERIMENTS]
    header = ["picture", "bits", *OPTIONS, ROUNDED, DITHERED, "the paper finds"]
    return f"PSNR in dB, with r = β = 1.\n\n{markdown_table(header, rows)}"
