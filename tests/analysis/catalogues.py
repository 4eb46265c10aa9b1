"""A simulated field's stars as an index of their own, for the real solve-field."""

import os
import shutil
import subprocess

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

PROGRAM = shutil.which("solve-field")


def true_wcs(ra, dec, scale=10, turn=30, mirrored=False):
    """`scale` is in seconds of arc a pixel, and `turn` in degrees."""
    wcs, (cos, sin) = WCS(naxis=2), (part(np.radians(turn)) for part in (np.cos, np.sin))
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.crpix = ["RA---TAN", "DEC--TAN"], [ra, dec], [101, 81]
    wcs.wcs.cd = scale / 3600 * np.array([[cos, -sin], [sin, cos]]) * [-1 if mirrored else 1, 1]
    return wcs


def install_solver(folder, monkeypatch, wcs, places, fluxes, size=5):
    """Puts a solve-field on the path that knows only these stars. `size` is the index's scale."""
    if not PROGRAM:
        pytest.skip("astrometry.net is not installed")
    (folder := folder / "solver").mkdir()
    ra, dec = wcs.all_pix2world(places.real, places.imag, 0)
    table = np.rec.fromarrays([ra, dec, -np.log(fluxes)], names="RA,DEC,MAG")
    fits.BinTableHDU(table).writeto(folder / "stars.fits")
    build = f"build-astrometry-index -i stars.fits -o index.fits -P {size} -S MAG -E -I 1 -t ."
    subprocess.run(build.split(), cwd=folder, check=True, capture_output=True)
    (folder / "config").write_text(f"index {folder / 'index.fits'}\n")
    (folder / "solve-field").write_text(
        f'#!/bin/sh\nexec {PROGRAM} --config "{folder}/config" "$@"\n'
    )
    (folder / "solve-field").chmod(0o755)
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
    return folder
