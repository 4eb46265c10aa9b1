"""Where an image lies on the sky, as astrometry.net's solve-field finds it from our stars.

No header is believed, since its WCS may be only the mount's guess.
"""

import math
import shutil
import subprocess
import tempfile
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from sdcam.analysis.sky.geometry import coordinates
from sdcam.analysis.sky.stars import Points, find_stars
from sdcam.common.angles import Position
from sdcam.errors import Error

PROGRAM = "solve-field"
LEAST_STARS = 6
_INDEXES = "astrometry-data-tycho2"
# How many of the brightest stars are tried in turn, and for how many seconds of CPU in each search.
_BRIEF, _THOROUGH = ("10,20,30", "4"), ("10,20,30,40,60,80,100", "20")
# Widths in degrees. Searched together, the indexes for wide fields would use up the time.
_NARROW, _WIDE = (
    ["--scale-low", low, "--scale-high", high] for low, high in (("0.02", "4"), ("3", "120"))
)
_NARROW_RADIUS, _GOOD_MISFIT = 2.0, 0.5
_REFITS = ((2, 12), (3, 25), (3, 25))
"""The order of each one's terms for distortion, and the stars that it needs."""
_FITS_WITHIN = 1.5
"""In pixels or in seconds of arc, whichever is more."""
_LEAST_COVERAGE = 0.6


class UnsolvedError(Error):
    """The field's place on the sky could not be found."""


@dataclass(frozen=True)
class Solution:
    """Places are column + row·j, from 0 at the centre of the first pixel."""

    wcs: Any
    """An `astropy.wcs.WCS`."""
    cards: Any = field(repr=False)
    """As solve-field wrote them."""
    shape: tuple[int, ...]
    stars: int
    """How many fit the catalogue."""
    misfit: float
    """The median distance from it of all that were paired, in pixels."""
    coverage: float
    """The area that the fitting stars span, over that of all the image's stars."""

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
        return _scale(self.wcs)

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


def solve(places: Points, shape: tuple[int, ...], near: Position | None = None) -> Solution:
    """From the places of an image's stars, brightest first. Raises UnsolvedError.

    With a position that it should be `near`, that is tried first and the search is longer.
    """
    _require_program()
    if len(places) < LEAST_STARS:
        raise UnsolvedError(f"the field has too few stars to be recognised: {len(places)}")
    depths, seconds = _THOROUGH if near else _BRIEF
    effort, searches = ["--depth", depths, "--cpulimit", seconds, "--no-tweak"], [_NARROW, _WIDE]
    if near:
        searches.insert(0, [*_NARROW, f"--ra={near.ra}", f"--dec={near.dec}", "--radius=3"])
    best = next(filter(None, (_run(places, shape, effort + each) for each in searches)), None)
    if best is None:
        raise UnsolvedError(
            f"{PROGRAM} did not recognise the stars; it needs index files for the field's width: "
            f"{_INDEXES} serves from about half a degree up, and astrometry-data-2mass narrower "
            "fields"
        )
    narrow, latest = best.radius < _NARROW_RADIUS, best
    # Terms for distortion make a narrow field's corners worse, and many programs ignore them.
    if narrow and best.misfit < _GOOD_MISFIT:
        return best
    # Each refit reaches further from the first match.
    for order, least in _REFITS:
        options = ["--tweak-order", str(order), "--depth", "1-1"]
        if latest.stars >= least and (refit := _run(places, shape, options, latest)):
            latest = refit
            if latest.stars > 1.1 * best.stars or latest.misfit < 0.7 * best.misfit:
                best = latest
    if not narrow and best.coverage < _LEAST_COVERAGE:
        raise UnsolvedError(
            "only a part of the field fits the catalogue; the lens distorts too much"
        )
    return best


def _require_program() -> None:
    if not shutil.which(PROGRAM):
        raise UnsolvedError(
            f"astrometry.net's {PROGRAM} is not installed; on Debian, run: sudo apt install "
            f"astrometry.net {_INDEXES}"
        )


def _run(
    places: Points, shape: tuple[int, ...], options: list[str], start: Solution | None = None
) -> Solution | None:
    from astropy.io import fits
    from astropy.wcs import WCS, FITSFixedWarning

    with tempfile.TemporaryDirectory(prefix="sdcam-") as name:
        folder = Path(name)
        # FITS counts pixels from 1.
        table = np.rec.fromarrays([places.real + 1, places.imag + 1], names="X,Y", formats="f8,f8")
        fits.BinTableHDU(table).writeto(folder / "stars.xyls")
        command = [PROGRAM, "stars.xyls", "--width", str(shape[1]), "--height", str(shape[0])]
        # Without the first two, it would need its own Python package.
        command += ["--no-remove-lines", "--uniformize", "0", "--no-plots", "--crpix-center"]
        command += ["--temp-dir", ".", *options]
        if start:
            fits.PrimaryHDU(header=start.cards).writeto(folder / "start.wcs")
            command += ["--verify", "start.wcs"]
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
            wcs = WCS(cards := fits.getheader(folder / "stars.wcs"))
    close = misfits < _FITS_WITHIN * max(1, 1 / _scale(wcs))
    coverage = _area((pairs["field_x"] + 1j * pairs["field_y"])[close]) / max(_area(places), 1)
    return Solution(wcs, cards, shape[:2], int(close.sum()), float(np.median(misfits)), coverage)


def _scale(wcs: Any) -> float:
    return 3600 * math.sqrt(abs(np.linalg.det(wcs.pixel_scale_matrix)))


def _area(places: Points) -> float:
    corners = coordinates(places.astype(complex)).astype(np.float32)
    return float(cv2.contourArea(cv2.convexHull(corners))) if len(places) > 2 else 0.0


def _failure(output: str) -> str:
    if "at least one index" in output:
        return f"{PROGRAM} has no index files; on Debian, run: sudo apt install {_INDEXES}"
    return f"{PROGRAM} failed: {(output.strip().splitlines() or ['it gave no reason'])[-1]}"
