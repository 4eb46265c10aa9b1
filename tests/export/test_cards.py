"""An export keeps the cards of its original that are still true."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from sdcam.export import Picture, write_picture
from sdcam.sources.files import FileSource

SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 286.0, "CRVAL2": 36.6}
SKY |= {"CRPIX1": 11.5, "CRPIX2": 7.0}
TURNED = SKY | {"CDELT1": -0.01, "CDELT2": 0.01, "CROTA2": 33.0}
BENT = SKY | {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_ORDER": 2, "B_ORDER": 2}
BENT |= {"CD1_1": -0.01, "CD1_2": 0.002, "CD2_1": 0.001, "CD2_2": 0.01}
BENT |= {"A_1_1": 1e-3, "A_0_2": 2e-3, "B_2_0": -1e-3, "B_1_1": 3e-3}


@pytest.fixture
def exported(tmp_path):
    def header(cards, **changes):
        image = np.zeros((24, 32), np.uint16)
        fits.writeto(tmp_path / "a.fits", image, fits.Header(cards), overwrite=True, checksum=True)
        (shot,) = FileSource([tmp_path / "a.fits"])
        picture = replace(Picture(shot.image, None, shot.metadata), **changes)
        write_picture(tmp_path / "b.fits", picture, overwrite=True)
        with fits.open(tmp_path / "b.fits", checksum=True) as file:
            file.verify("exception")
            return file[0].header

    return header


def test_a_frame_keeps_more_than_a_stack(exported):
    lasting = {"OBJECT": "it's " + "M 27 " * 20 + "x", "FILTER": "V", "SITELAT": 39.0}
    times = {"DATE-OBS": "2025-03-14T21:30:37", "TIMESYS": "TAI", "EXPTIME": 10, "JD": 2460749.4}
    cards = lasting | times | TURNED | {"AIRMASS": 1.2, "XPIXSZ": 3.0}
    frame = exported(cards)
    assert (frame["DATE-AVG"][11:19], frame["DATE-END"][11:19]) == ("21:30:05", "21:30:10")
    assert (frame["AIRMASS"], frame["CROTA2"], frame["TIMESYS"]) == (1.2, 33, "UTC")
    assert not {"BZERO", "CHECKSUM", "JD"} & set(frame)
    stack = exported(cards, frames=9, in_place=False, binning=2)
    assert {key: stack[key] for key in lasting} == lasting and stack["XPIXSZ"] == 6
    assert not {"AIRMASS", "CRVAL1", "DATE-AVG"} & set(stack)


def test_a_wcs_of_two_axes_does_not_contradict_the_colours(exported):
    header = exported({}, image=np.zeros((24, 32, 3)), wcs=WCS(fits.Header(SKY)).to_header())
    assert WCS(header).naxis == 3 and header["CRVAL1"] == 286


@pytest.mark.parametrize("cards", [TURNED, BENT])
@pytest.mark.parametrize(("binning", "flipped"), [(1, True), (2, False), (4, True)])
def test_a_wcs_moves_with_the_pixels(exported, cards, binning, flipped):
    header = exported(cards | {"ROWORDER": "BOTTOM-UP" if flipped else "TOP-DOWN"}, binning=binning)
    columns, rows = np.array([0, 5, 2]), np.array([0, 1, 4])
    x, y = (np.array([columns, rows]) + 0.5) * binning - 0.5
    expected = WCS(fits.Header(cards)).all_pix2world(x, 23 - y if flipped else y, 0)
    np.testing.assert_allclose(WCS(header).all_pix2world(columns, rows, 0), expected, atol=1e-9)
