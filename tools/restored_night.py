"""Records a night of FITS files, restores it, and hands the result to other people's programs.

    python -m tools.restored_night WORK lights/*.fit --darks darks/*.fit --star X,Y --star X,Y ...

The first star is the target, and the places are those in the first frame. Needs photutils, and the
programs fitsverify and siril-cli.
"""

import argparse
import re
import subprocess
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.stats import SigmaClip, mad_std
from numpy.typing import NDArray

import sdcam
from sdcam.cli.main import main as command

RADII = (4.0, 5.0, 6.0, 8.0)
SIRIL = (
    "requires 1.0.0\nconvert l -out=../{0}\ncd ../{0}\nregister l\nstack r_l rej 3 3 -norm=add\n"
)


def header_share(path: Path) -> float:
    """What the recording takes beyond the same frames without their headers."""
    bare = path.with_name("bare.sdc")
    with sdcam.create(bare, overwrite=True) as writer:
        for frame in sdcam.open(path):
            writer.write(replace(frame, metadata=replace(frame.metadata, original={})))
    return path.stat().st_size / bare.stat().st_size - 1


def fitsverify(files: list[Path]) -> str:
    lines = subprocess.run(["fitsverify", "-q", *files], capture_output=True, text=True).stdout
    return f"{lines.count('verification OK')} of {len(files)} pass"


def siril(folder: Path) -> str:
    script, stacks = folder.parent / "stack.ssf", f"{folder.name}-siril"
    (folder.parent / stacks).mkdir()
    script.write_text(SIRIL.format(stacks))
    said = subprocess.run(["siril-cli", "-d", folder, "-s", script], capture_output=True, text=True)
    found = re.findall(r"\d+ images have been stacked|Background noise value.*", said.stdout)
    return "; ".join(found) or f"failed: {said.stdout[-500:]}"


def fluxes(files: list[Path], dark: NDArray[Any], stars: NDArray[Any]) -> NDArray[Any]:
    """By frame, radius and star. Each set of files finds its own centres."""
    from photutils import aperture, centroids

    found = []
    for path in files:
        image = fits.getdata(path) - dark
        bright = np.clip(image - image.mean() - 5 * mad_std(image[::7, ::7]), 0, None)
        for box in (41, 11):
            stars = np.transpose(centroids.centroid_sources(bright, *stars.T, box_size=box))
        ring = aperture.CircularAnnulus(stars, 14, 26)
        sky = aperture.ApertureStats(image, ring, sigma_clip=SigmaClip(3)).mean
        circles = (aperture.CircularAperture(stars, radius) for radius in RADII)
        found.append([each.do_photometry(image)[0] - each.area * sky for each in circles])
    return np.array(found)


def scatter(found: NDArray[Any]) -> NDArray[Any]:
    """From frame to frame, so that a transit does not count."""
    curve = found[..., 0] / found[..., 1:].sum(axis=-1)
    return np.asarray(np.diff(curve / np.median(curve, axis=0), axis=0).std(axis=0) / np.sqrt(2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, help="a new folder")
    parser.add_argument("lights", type=Path, nargs="+")
    parser.add_argument("--darks", type=Path, nargs="+", required=True)
    parser.add_argument("--star", action="append", required=True)
    given = parser.parse_args()
    work = given.work.absolute()
    work.mkdir()
    recording, folder = work / "night.sdc", work / "restored"
    command(["encode", *map(str, given.lights), "-o", str(recording), "--scheme", "spacetime"])
    command(["restore", str(recording), "-o", str(folder)])
    print(f"headers add {header_share(recording):.3%}")
    restored = [folder / path.name for path in given.lights]
    print(
        f"fitsverify: of the originals {fitsverify(given.lights)}; restored, {fitsverify(restored)}"
    )
    dark = np.mean([fits.getdata(path) for path in given.darks], axis=0)
    stars = np.array([star.split(",") for star in given.star], float)
    before, after = (scatter(fluxes(files, dark, stars)) for files in (given.lights, restored))
    for radius, old, new in zip(RADII, before, after, strict=True):
        print(f"radius {radius:g}: scatter {old:.4%} becomes {new:.4%}, {new / old - 1:+.2%}")
    print(f"Siril: {siril(folder)}")


if __name__ == "__main__":
    main()
