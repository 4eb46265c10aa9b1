"""Sets aligned stacks and star photometry against astroalign, photutils and Siril, on a real night.

python -m tools.benchmark.sky LIGHTS... --darks DARKS... --star X,Y ... --transit A:B:C:D

It needs grey FITS files, `pip install astroalign photutils`, and siril-cli for Siril's rows.
"""

import argparse
import csv
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
from astropy.io import fits
from astropy.stats import SigmaClip
from numpy.typing import NDArray

from sdcam.analysis.sky.geometry import moved
from sdcam.analysis.sky.stars import find_stars, inside
from tools.measure import markdown_table

PARTS = ("speed", "memory", "width", "grain", "curve")
_ASTROALIGN = """
import sys, astroalign, numpy as np
from astropy.io import fits
folder, first, *rest = sys.argv[1:]
reference = fits.getdata(first).astype("f4")
total, count, transforms = reference.astype("f8"), np.ones(reference.shape), [np.eye(3)]
for name in rest:
    image = fits.getdata(name).astype("f4")
    transform, _ = astroalign.find_transform(image, reference)
    aligned, uncovered = astroalign.apply_transform(transform, image, reference)
    total += np.where(uncovered, 0, aligned)
    count += ~uncovered
    transforms.append(np.linalg.inv(transform.params))
np.savez(folder + "/astroalign.npz", stack=total / count, transforms=transforms)
"""
_PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


class Run(NamedTuple):
    processor_s: float
    wall_s: float
    output: str


def run(*command: object) -> Run:
    before, start = os.times(), time.perf_counter()
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    words = list(map(str, command))
    result = subprocess.run(words, env=os.environ | threads, capture_output=True, text=True)
    if result.returncode:
        raise SystemExit(result.stdout + result.stderr)
    return Run(sum(os.times()[2:4]) - sum(before[2:4]), time.perf_counter() - start, result.stdout)


def sdcam(*arguments: object) -> list[object]:
    return [sys.executable, "-m", "sdcam", *arguments, "--force"]


def table(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def transforms(folder: Path) -> NDArray[np.float64]:
    rows = table(folder / "frames.csv")
    return np.array([row["matrix"].split() for row in rows], float).reshape(-1, 3, 3)


def speed(lights: Sequence[Path], folder: Path, aligned: Run) -> str:
    """Everything on one thread. Then the transforms' agreement."""
    rejecting = ("--align", "--reject", "--threads", 1, "-o", folder / "rejected.npy")
    runs = {
        "`sdcam stack --align`": aligned,
        "`sdcam stack --align --reject`": run(*sdcam("stack", folder / "night.sdc", *rejecting)),
        "astroalign and numpy": run(sys.executable, "-c", _ASTROALIGN, folder, *lights),
    }
    if shutil.which("siril-cli"):
        work = Path(tempfile.mkdtemp(dir=folder))
        for number, path in enumerate(lights):
            (work / f"light_{number:05d}.fit").symlink_to(path.resolve())

        def siril(line: str) -> Run:
            (work / "script.ssf").write_text(f"requires 1.0.0\nsetcpu 1\n{line}\n")
            return run("env", f"HOME={work}", "siril-cli", "-d", work, "-s", work / "script.ssf")

        registered = siril("register light_")
        for name, method in (("sum", "sum"), ("rejection", "rej 3 3 -norm=add")):
            stacked = siril(f"stack r_light_ {method}")
            seconds = (registered[0] + stacked[0], registered[1] + stacked[1])
            runs[f"Siril: register, and stack by {name}"] = Run(*seconds, "")
        shutil.rmtree(work)
    rows = [
        (name, f"{own[0]:.1f}", f"{own[1]:.1f}", f"{own[0] / aligned[0]:.1f}")
        for name, own in runs.items()
    ]
    height, width = fits.getdata(lights[0]).shape
    grid = (np.linspace(0, width - 1, 20) + 1j * np.linspace(0, height - 1, 20)[:, None]).ravel()
    errors = []
    pairs = zip(transforms(folder), np.load(folder / "astroalign.npz")["transforms"], strict=True)
    for ours, theirs in pairs:
        places = moved(ours, grid)
        errors.append(
            np.mean(abs(places - moved(theirs, grid))[inside(places, (height, width), 0)] ** 2)
        )
    return (
        markdown_table(("Aligning and stacking", "Processor, s", "Wall, s", "Ratio"), rows)
        + f"\n\nTransforms differ from astroalign's by {np.sqrt(np.mean(errors)):.3f} pixel rms, "
        f"and by {np.sqrt(np.max(errors)):.3f} in the worst frame."
    )


def memory(count: int, folder: Path) -> str:
    rows = []
    for flags in (["--align"], ["--align", "--reject"]):
        stack = sdcam("stack", folder / "night.sdc", "-o", folder / "memory.npy", *flags)
        peaks = [
            int(run(sys.executable, "-c", _PEAK, *stack, "--frames", part).output.split()[-1])
            / 1024
            for part in ("::10", ":")
        ]
        rows.append((f"`{' '.join(flags)}`", *(f"{peak:.0f}" for peak in peaks)))
    header = ("Peak memory on all cores, MiB", f"{-(-count // 10)} frames", f"{count} frames")
    return markdown_table(header, rows)


def width(lights: Sequence[Path], folder: Path) -> str:
    """Gaussians fitted by photutils to the same stars, in the stack and in each original."""
    from photutils.psf import fit_fwhm

    stack, moves = np.load(folder / "aligned.npy"), transforms(folder)
    places = find_stars(stack).places[20:]
    for transform in moves:
        places = places[inside(moved(transform, places), stack.shape, 15)]

    def typical(image: NDArray[Any], at: NDArray[np.complex128]) -> float:
        widths = []
        for place in at:
            x, y = round(place.real), round(place.imag)
            square = image[y - 12 : y + 13, x - 12 : x + 13].astype(float)
            with warnings.catch_warnings(action="ignore"):
                widths += [*fit_fwhm(square - np.median(square), xypos=(12, 12), fit_shape=9)]
        return float(np.median(widths))

    chosen = places[:9]
    pairs = zip(lights, moves, strict=True)
    frame = np.median([typical(fits.getdata(path), moved(move, chosen)) for path, move in pairs])
    own = typical(stack, chosen)
    return f"Stars are {own:.3f} pixels wide in the stack, {own / frame:.3f} of the median frame's."


def grain(lights: Sequence[Path], folder: Path) -> str:
    """Two stacks of different frames differ by their noise alone, once the stars are masked."""
    run(*sdcam("encode", *lights, "-o", folder / "exact.sdc", "--step", 1))
    noises, sky = [], None
    for name in ("exact.sdc", "night.sdc"):
        halves = []
        for part in ("0::2", "1::2"):
            flags = ("--align", "--reference", 0, "--frames", part, "-o", folder / "half.npy")
            run(*sdcam("stack", folder / name, *flags))
            halves.append(np.load(folder / "half.npy")[100:-100, 100:-100])
        if sky is None:
            light = cv2.GaussianBlur(halves[0] + halves[1], (0, 0), 3)
            sky = light < np.median(light)
        difference = halves[0] - halves[1]
        difference -= cv2.blur(difference, (31, 31))
        smooth = cv2.GaussianBlur(difference, (0, 0), 1.5)
        noises.append([difference[sky].std(), smooth[sky].std()])
    fine, stars = np.divide(noises[1], noises[0]) - 1
    return f"Quantizing adds {fine:.1%} to a stacked pixel's noise, and {stars:.1%} to a star's."


def curve(arguments: argparse.Namespace, folder: Path) -> str:
    """photutils measures the original files, at our places and radii."""
    from photutils.aperture import ApertureStats, CircularAnnulus, CircularAperture

    dark = np.mean([fits.getdata(path) for path in arguments.darks], axis=0)
    np.save(folder / "dark.npy", dark)
    stars = [word for star in arguments.star for word in ("--star", star)]
    files = (
        "--dark",
        folder / "dark.npy",
        "-o",
        folder / "curve.csv",
        "--plot",
        folder / "curve.png",
    )
    said = run(*sdcam("photometry", folder / "night.sdc", *stars, *files)).output
    ring = map(float, re.findall(r"sky from (\S+) to (\S+):", said)[0])
    rows, (inner, outer) = table(folder / "curve.csv"), ring
    numbers = np.array([[row[name] for name in ("x", "y", "flux")] for row in rows], float)
    numbers = numbers.reshape(len(arguments.lights), -1, 3)
    theirs = []
    for path, frame in zip(arguments.lights, numbers, strict=True):
        image, discs = (
            fits.getdata(path) - dark,
            CircularAperture(frame[:, :2], float(rows[0]["radius"])),
        )
        sky = ApertureStats(
            image, CircularAnnulus(frame[:, :2], inner, outer), sigma_clip=SigmaClip(3)
        )
        theirs.append(ApertureStats(image, discs).sum - sky.mean * discs.area)
    before, start, stop, after = map(int, arguments.transit.split(":"))
    lines = []
    for name, fluxes in (("sdcam", numbers[..., 2]), ("photutils", np.array(theirs))):
        ratio = fluxes[:, 0] / fluxes[:, 1:].sum(axis=1)
        outside, during = np.r_[ratio[:before], ratio[after:]], ratio[start:stop]
        level = outside.mean()
        scatter = np.r_[outside - level, during - during.mean()].std() / level
        error = scatter * np.sqrt(1 / len(outside) + 1 / len(during))
        depth = f"{1 - during.mean() / level:.3%} ± {error:.3%}"
        lines.append(
            (name, f"{scatter:.3%}", f"{np.diff(ratio).std() / level / 2**0.5:.3%}", depth)
        )
    return markdown_table(("Light curve", "Scatter", "From point to point", "Depth"), lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lights", nargs="+", type=Path)
    parser.add_argument("--darks", nargs="+", type=Path, required=True)
    parser.add_argument("--star", action="append", required=True, help="target, then comparisons")
    parser.add_argument("--transit", required=True, help="the frames of its four contacts")
    parser.add_argument("--scheme", default="spacetime")
    parser.add_argument("--step", default="auto")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--keep", type=Path, help="a folder for the results, to look at")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, lights = arguments.keep or Path(name), arguments.lights
        folder.mkdir(exist_ok=True)
        night = folder / "night.sdc"
        quantizer = ("--scheme", arguments.scheme, "--step", arguments.step)
        print(run(*sdcam("encode", *lights, "-o", night, *quantizer)).output)
        files = ("-o", folder / "aligned.npy", "--table", folder / "frames.csv")
        aligned = run(*sdcam("stack", night, "--align", "--threads", 1, *files))
        parts = {
            "speed": lambda: speed(lights, folder, aligned),
            "memory": lambda: memory(len(lights), folder),
            "width": lambda: width(lights, folder),
            "grain": lambda: grain(lights, folder),
            "curve": lambda: curve(arguments, folder),
        }
        for part in arguments.only:
            print(parts[part](), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
