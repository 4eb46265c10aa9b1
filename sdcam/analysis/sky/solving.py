"""Where an image lies on the sky, as astrometry.net's solve-field finds it from our stars."""

import math
import shutil
import subprocess
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.sky.stars import Points, find_stars
from sdcam.common.angles import Position
from sdcam.errors import Error

PROGRAM = "solve-field"
LEAST_STARS = 6
_INDEXES = "astrometry-data-tycho2"
_UNDISTORTED_DEGREES, _UNDISTORTED_MISFIT = 2.0, 0.5
# How many of the brightest stars are tried in turn, and for how many seconds of CPU.
_BRIEF, _THOROUGH = ("10,20,30", 4), ("10,20,30,40,60,80,100", 60)


class UnsolvedError(Error):
    """The field's place on the sky could not be found."""


@dataclass(frozen=True)
class Solution:
    """Places are column + row·j, from 0 at the centre of the first pixel."""

    wcs: Any
    """An `astropy.wcs.WCS`."""
    shape: tuple[int, ...]
    stars: int
    """How many were found in the catalogue."""
    misfit: float
    """Their median distance from it, in pixels."""

    def position_of(self, place: complex) -> Position:
        ((ra, dec),) = self.wcs.all_pix2world([[place.real, place.imag]], 0)
        return Position(float(ra), float(dec))

    def place_of(self, position: Position) -> complex | None:
        """None if that is not in the image."""
        # Far outside, a distortion's polynomial can fold back into the image.
        if position.degrees_from(self.centre) > 1.2 * self.radius:
            return None
        ((x, y),) = self.wcs.all_world2pix([position], 0, quiet=True)
        within = -0.5 <= x <= self.shape[1] - 0.5 and -0.5 <= y <= self.shape[0] - 0.5
        return complex(x, y) if within else None

    @property
    def centre(self) -> Position:
        return self.position_of(complex(self.shape[1] - 1, self.shape[0] - 1) / 2)

    @property
    def radius(self) -> float:
        """From the centre to a corner, in degrees."""
        return self.centre.degrees_from(self.position_of(0))

    @property
    def scale(self) -> float:
        """At the centre, in seconds of arc a pixel."""
        return 3600 * math.sqrt(abs(np.linalg.det(self.wcs.pixel_scale_matrix)))

    @property
    def compass(self) -> tuple[complex, complex]:
        """Steps of one pixel towards north and towards east, at the centre."""
        east, north = np.array([1, 1j]) @ np.linalg.inv(self.wcs.pixel_scale_matrix)
        return complex(north / abs(north)), complex(east / abs(east))

    def header(self) -> Any:
        """An astropy Header, for a FITS file that holds the image's first row first."""
        header = self.wcs.to_header(relax=True)
        header.remove("MJDREF", ignore_missing=True)
        return header

    def __str__(self) -> str:
        return (
            f"The field's centre is {self.centre}, at {self.scale:.4g} arcseconds a pixel; "
            f"{self.stars} stars fit the catalogue to {self.misfit:.2f} pixels."
        )


def solve_image(image: NDArray[Any], cfa: str | None) -> Solution:
    """Raises UnsolvedError."""
    _require_program()
    return solve(find_stars(image, cfa).places, image.shape)


def solve(places: Points, shape: tuple[int, ...], *, thorough: bool = False) -> Solution:
    """From the places of an image's stars, brightest first. Raises UnsolvedError.

    No header is believed, since its WCS may be only the mount's guess.
    """
    _require_program()
    if len(places) < LEAST_STARS:
        raise UnsolvedError(f"the field has too few stars to be recognised: {len(places)}")
    depths, seconds = _THOROUGH if thorough else _BRIEF
    search = ["--depth", depths, "--cpulimit", str(seconds)]
    plain = _run(places, shape, [*search, "--no-tweak"])
    if plain is None:
        raise UnsolvedError(
            f"{PROGRAM} did not recognise the stars; it needs index files for the field's width: "
            f"{_INDEXES} serves from about half a degree up, and astrometry-data-2mass narrower "
            "fields"
        )
    # Terms for distortion make a narrow field's corners worse, and many programs ignore them.
    if plain.radius < _UNDISTORTED_DEGREES and plain.misfit < _UNDISTORTED_MISFIT:
        return plain
    return (
        _run(places, shape, [*search, "--tweak-order", "3" if plain.stars > 30 else "2"]) or plain
    )


def _require_program() -> None:
    if not shutil.which(PROGRAM):
        raise UnsolvedError(
            f"astrometry.net's {PROGRAM} is not installed; on Debian, run: sudo apt install "
            f"astrometry.net {_INDEXES}"
        )


def _run(places: Points, shape: tuple[int, ...], options: list[str]) -> Solution | None:
    from astropy.io import fits
    from astropy.wcs import WCS, FITSFixedWarning

    with tempfile.TemporaryDirectory(prefix="sdcam-") as name:
        folder = Path(name)
        # FITS counts pixels from 1.
        table = np.rec.fromarrays([places.real + 1, places.imag + 1], names="X,Y")
        fits.BinTableHDU(table).writeto(folder / "stars.xyls")
        command = [PROGRAM, "stars.xyls", "--width", str(shape[1]), "--height", str(shape[0])]
        # Without the first two, it would need its own Python package.
        command += ["--no-remove-lines", "--uniformize", "0", "--no-plots", "--crpix-center"]
        command += ["--temp-dir", ".", *options]
        result = subprocess.run(
            command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=False
        )
        if result.returncode:
            raise UnsolvedError(_failure((result.stdout + result.stderr).decode(errors="replace")))
        if not (folder / "stars.wcs").exists():
            return None
        pairs = fits.getdata(folder / "stars.corr", memmap=False)
        misfits = np.hypot(*(pairs[f"field_{axis}"] - pairs[f"index_{axis}"] for axis in "xy"))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FITSFixedWarning)
            wcs = WCS(fits.getheader(folder / "stars.wcs"))
    return Solution(wcs, shape[:2], len(pairs), float(np.median(misfits)))


def _failure(output: str) -> str:
    if "at least one index" in output:
        return f"{PROGRAM} has no index files; on Debian, run: sudo apt install {_INDEXES}"
    return f"{PROGRAM} failed: {(output.strip().splitlines() or ['it gave no reason'])[-1]}"
