"""Frames that were made with a step: co-added ones, and those of any range."""

import re
import struct

import numpy as np
import pytest
import rawpy
import tifffile
from astropy.io import fits
from PIL import Image

import sdcam
from sdcam import Metadata
from sdcam.export import Look, Picture, develop, open_sequence, write_picture
from sdcam.sources.files import FileSource

RAMP = np.linspace(0, 1, 32 * 48).reshape(32, 48)


def stepped(image, step, cfa=None, **metadata):
    frame = sdcam.encode(image, step=step, cfa=cfa, metadata=Metadata(**metadata))
    return Picture.of(frame, frame.values())


def deep(count=40):
    levels = {"black_levels": (256,) * 4, "white_level": 4095, "linear": True}
    return stepped(300 + 3 * RAMP, 0.05, "RGGB", coadded=count, exposure_s=0.25, **levels)


def unscaled(words, statement):
    gain, pedestal = re.search(r"value / (\S+) - ([-+.\de]+)", statement).groups()
    return words / float(gain) - float(pedestal)


def counts_in(path):
    if path.suffix == ".dng":
        with rawpy.imread(str(path)) as raw, tifffile.TiffFile(path) as file:
            return unscaled(raw.raw_image, file.pages[0].description)
    if path.suffix == ".ser":
        data = path.read_bytes()
        width, height = struct.unpack_from("<2i", data, 26)
        words = np.frombuffer(data, "<u2", width * height, 178).reshape(height, width)
        return unscaled(words, data[122:162].decode())
    if path.suffix == ".png":
        return np.array(Image.open(path)) / 16
    return {".npy": np.load, ".fits": fits.getdata, ".tif": tifffile.imread}[path.suffix](path)


@pytest.mark.parametrize("suffix", [".npy", ".fits", ".tif", ".dng", ".ser", ".png"])
def test_a_coadded_frame_keeps_its_fractions(tmp_path, suffix):
    write_picture(tmp_path / f"a{suffix}", deep(), look=Look("raw"))
    assert np.abs(counts_in(tmp_path / f"a{suffix}") - deep().image).max() <= 1 / 32 + 1e-4


@pytest.mark.parametrize("suffix", [".npy", ".fits", ".tif", ".dng", ".ser"])
@pytest.mark.parametrize(("low", "high"), [(-50, 900), (-3e8, 4e9), (-2e-17, 5e-16), (-900, -100)])
def test_any_range_survives(tmp_path, suffix, low, high):
    picture = stepped(low + (high - low) * RAMP, (high - low) / 5000, "RGGB")
    write_picture(tmp_path / f"a{suffix}", picture, look=Look("raw"))
    assert np.abs(counts_in(tmp_path / f"a{suffix}") - picture.image).max() < (high - low) / 5000
    assert np.ptp(develop(Picture(picture.image))) > 200


def test_fits_states_the_count_and_the_total_exposure(tmp_path):
    write_picture(tmp_path / "one.fits", deep())
    header = fits.getheader(tmp_path / "one.fits")
    assert [header[key] for key in ("NCOMBINE", "EXPTIME", "TOTALEXP")] == [40, 0.25, 10]
    with open_sequence(tmp_path / "cube.fits", 2) as cube:
        cube.write(deep())
        cube.write(deep(7))
    table = fits.getdata(tmp_path / "cube.fits", "FRAMES")
    assert (table["NCOMBINE"].tolist(), table["TOTALEXP"].tolist()) == ([40, 7], [10, 1.75])
    assert [shot.metadata.coadded for shot in FileSource([tmp_path])] == [40, 7, 40]


@pytest.mark.parametrize("white", [255, 65535])
def test_a_mean_of_pictures_looks_like_them(white):
    picture = stepped(0.4 * white * RAMP, white / 2000, linear=False, coadded=9)
    assert np.abs(develop(picture) - 102 * RAMP).max() < 1


@pytest.mark.parametrize("later", [100, 9000, -300])
def test_a_ser_film_says_when_it_clips(tmp_path, caplog, later):
    with open_sequence(tmp_path / "a.ser", 2) as film:
        film.write(Picture(90 * RAMP))
        film.write(Picture(later * RAMP))
    assert ("clipped" in caplog.text) == (later != 100)
