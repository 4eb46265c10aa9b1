"""NumPy, FITS and DICOM."""

import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pydicom
import pytest
from astropy.io import fits


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize(
    ("shape", "frames"),
    [
        ((5, 6), (1, 5, 6)),
        ((5, 6, 1), (1, 5, 6)),
        ((5, 6, 3), (1, 5, 6, 3)),
        ((3, 5, 6), (3, 5, 6)),
        ((2, 5, 6, 1), (2, 5, 6)),
        ((2, 5, 6, 3), (2, 5, 6, 3)),
    ],
)
def test_npy_shapes(tmp_path, noise, images, shape, frames, order):
    array = noise(*shape, bits=12)
    np.save(tmp_path / "a.npy", np.array(array, order=order))
    assert np.array_equal(images(tmp_path / "a.npy"), array.reshape(frames))


@pytest.mark.parametrize(
    ("values", "stored", "read"),
    [
        ([0, 65535], "i8", "uint16"),
        ([-5, 300], "i4", "int16"),
        ([0, 2**31], "u4", "float64"),
        ([-128, 127], "i1", "int16"),
        ([1, 258], ">u2", "uint16"),
        ([0.5, -2], "f2", "float32"),
    ],
)
def test_npy_values_survive_a_change_of_type(tmp_path, images, values, stored, read):
    np.save(tmp_path / "a.npy", np.array([values], stored))
    found = images(tmp_path / "a.npy")
    assert (found.ravel().tolist(), found.dtype) == (values, read)


@pytest.mark.parametrize(
    ("array", "words"),
    [
        (np.zeros(5), "H×W"),
        (np.zeros((5, 6, 4)), "alpha"),
        (np.zeros((2, 3, 5, 6)), "stack"),
        (np.zeros((0, 5, 6)), "no frames"),
        (np.zeros((5, 6), complex), "complex"),
        (np.array([[{}]]), "object"),
    ],
)
def test_ambiguous_arrays(tmp_path, refusal, array, words):
    np.save(tmp_path / "a.npy", array)
    assert words in refusal(tmp_path / "a.npy")


def test_a_format_makes_a_mosaic_of_an_array(tmp_path, noise, shots, refusal):
    path = tmp_path / "a.npy"
    np.save(path, noise(4, 6, bits=12))
    (shot,) = shots(path, format="SGRBG12")
    assert (shot.cfa, shot.metadata.white_level, shot.metadata.linear) == ("GRBG", 4095, True)
    assert "do not fit" in refusal(path, format="SGRBG10")
    assert "not below" in refusal(path, format="SGRBG12", black_level=4096)


def test_picamera2s_raw_array_is_unpacked(tmp_path, images):
    np.save(tmp_path / "a.npy", np.uint8([[0x10, 0x20, 0x30, 0x40, 0xE4, 0, 0, 0]] * 2))
    found = images(tmp_path / "a.npy", size=(4, 2), format="SBGGR10_CSI2P")
    assert found.tolist() == [[[64, 129, 194, 259]] * 2]


def write_fits(folder, data, **cards):
    hdu = fits.PrimaryHDU(data)
    hdu.header.update({key.replace("_", "-"): value for key, value in cards.items()})
    hdu.writeto(folder / "a.fits", overwrite=True)
    return folder / "a.fits"


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "f4", "f8"])
def test_fits_gives_physical_values(tmp_path, images, dtype):
    cube = (np.arange(4 * 5 * 6).reshape(4, 5, 6) * 541 - 32_000).astype(dtype)
    assert np.array_equal(images(write_fits(tmp_path, cube)), cube)


def test_fits_with_a_scale_in_an_extension(tmp_path, noise, images):
    hdu = fits.ImageHDU(noise(5, 6) / 4 - 10)
    hdu.scale("int16", bscale=0.25, bzero=-3)
    table = fits.BinTableHDU.from_columns([fits.Column("x", "E", array=np.ones(1000))])
    fits.HDUList([fits.PrimaryHDU(), table, hdu]).writeto(tmp_path / "a.fit")
    assert np.array_equal(images(tmp_path / "a.fit")[0], fits.getdata(tmp_path / "a.fit", 2))


def test_fits_planes_are_rgb_unless_they_are_mosaics(tmp_path, noise, images):
    planes = noise(3, 4, 6, bits=16)
    assert np.array_equal(images(write_fits(tmp_path, planes))[0], np.moveaxis(planes, 0, 2))
    path = write_fits(tmp_path, planes, BAYERPAT="RGGB")
    assert np.array_equal(images(path, format="SRGGB16"), planes)
    mosaics = noise(3, 16, 24) + np.tile(np.uint16([[900, 2000], [2000, 700]]), (8, 12))
    assert np.array_equal(images(write_fits(tmp_path, mosaics, BAYERPAT="RGGB")), mosaics)


def test_fits_headers(tmp_path, noise, shots):
    image = noise(4, 6, bits=16)
    cards = {"BAYERPAT": "RGGB", "XBAYROFF": 1, "ROWORDER": "BOTTOM-UP", "EXPTIME": 30, "GAIN": 139}
    cards |= {"DATE_OBS": "2025-08-12T23:01:02.5", "INSTRUME": "Ann's / cam", "CCD_TEMP": -10.5}
    (shot,) = shots(write_fits(tmp_path, image, **cards))
    assert np.array_equal(shot.image, image[::-1])
    metadata = shot.metadata
    assert (shot.cfa, metadata.exposure_s, metadata.gain) == ("GRBG", 30, None)
    assert (metadata.camera, metadata.temperature_c) == ("Ann's / cam", -10.5)
    start = datetime(2025, 8, 12, 23, 1, 2, tzinfo=UTC)
    assert metadata.timestamp_ns == int(start.timestamp()) * 10**9 + 500_000_000


def test_unusable_fits(tmp_path, noise, refusal):
    assert "no image" in refusal(write_fits(tmp_path, None))
    assert "BAYERPAT" in refusal(write_fits(tmp_path, noise(4, 6), BAYERPAT="CYGM"))
    assert "BLANK" in refusal(write_fits(tmp_path, np.int16([[1, -9]]), BLANK=-9))


def write_dicom(path, pixels, photometric, bits):
    dataset = pydicom.Dataset()
    dataset.SOPClassUID = pydicom.uid.SecondaryCaptureImageStorage
    dataset.PatientName = "Private"
    dataset.set_pixel_data(pixels, photometric, bits)
    dataset.save_as(path, enforce_file_format=True)
    return path


def test_dicom(tmp_path, noise, images, shots):
    signed = noise(2, 5, 6, bits=12).astype(np.int16) - 2000
    write_dicom(tmp_path / "IM0001", signed, "MONOCHROME2", 16)
    assert np.array_equal(images(tmp_path), signed)
    assert "Private" not in repr(shots(tmp_path))
    negative = noise(5, 6, bits=12)
    path = write_dicom(tmp_path / "a.dcm", negative, "MONOCHROME1", 12)
    assert np.array_equal(images(path)[0], 4095 - negative)


def test_dicom_names_its_extra(tmp_path, noise, refusal, monkeypatch):
    path = write_dicom(tmp_path / "a.dcm", noise(5, 6), "MONOCHROME2", 8)
    monkeypatch.setitem(sys.modules, "pydicom", None)
    assert "pip install" in refusal(path)


def test_fits_that_breaks_the_standard_is_still_read(tmp_path, noise, shots):
    image = noise(5, 7)
    cards = ["SIMPLE  = T", "BITPIX  = 8", "NAXIS   = 2", "NAXIS1  = 7", "NAXIS2  = 5"]
    cards += ["INSTRUME= no quotes", "OBSERVER= 'Zoë", "EXPTIME = 2.5d0", "bad key = 1,5", "END"]
    header = "".join(card.ljust(80) for card in cards).ljust(2880).encode("latin-1")
    (tmp_path / "a.fits").write_bytes(header + image.tobytes())
    (shot,) = shots(tmp_path / "a.fits")
    assert np.array_equal(shot.image, image)
    assert (shot.metadata.camera, shot.metadata.exposure_s) == ("no quotes", 2.5)


def test_only_reading_fits_loads_astropy():
    script = "import sdcam.cli.commands.capture, sdcam.sources.files, sys; print(*sys.modules)"
    assert "astropy" not in subprocess.check_output([sys.executable, "-c", script], text=True)
