"""FITS as other programs than those of ordinary/ write it."""

import bz2
import gzip
import tracemalloc

import numpy as np
import pytest
from astropy.io import fits

from sdcam import Metadata
from sdcam.export import Picture, open_sequence
from sdcam.sources.files import FileSource

T = 1741987800
IMAGE = np.arange(5000, 5048, dtype=np.uint16).reshape(6, 8)


def write(path, *units):
    """Each unit is its data, its cards and, if it is not a plain image, its class."""
    hdus = fits.HDUList()
    for data, cards, *kind in units:
        hdus.append((kind[0] if kind else fits.ImageHDU if hdus else fits.PrimaryHDU)(data))
        hdus[-1].header.update(cards)
    hdus.writeto(path, overwrite=True)
    return path


def seconds(shots):
    times = [shot.metadata.timestamp_ns for shot in shots]
    return [time and round(time / 1e9 - T, 3) for time in times]


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ({"DATE-OBS": "14/03/25", "UT": "21:30:01"}, 1),
        ({"DATE-OBS": "14/03/2025", "UT-START": "21:30:02"}, 2),
        ({"DATE-OBS": "2025/03/14", "TIME-OBS": " 9:30"}, -12 * 3600),
        ({"DATE-OBS": "2025-03-14T00:00:00.0", "TIME-OBS": "21:30:03,5"}, 3.5),
        ({"DATE-OBS": "2025-03-14T21:30:04Z", "TIME-OBS": "22:30:04"}, 4),
        ({"DATE-OBS": "2025-03-14 22:30:05+01:00"}, 5),
        ({"DATE-OBS": "2025-03-14T21:29:60"}, 0),
        ({"DATE-BEG": "2025-03-14T21:30:37", "TIMESYS": "TAI"}, 0),
        ({"DATE-OBS": "2025-03-14", "MJD-OBS": 60748 + 21.5 / 24}, 0),
        ({"JD": 2460749 + 9.5 / 24}, 0),
        ({"DATE-AVG": "2025-03-14T21:30:15", "EXPOSURE": "30"}, 0),
        ({"DATE-OBS": "2025-03-14"}, None),
        ({"DATE-OBS": "2025-13-14T21:30:00"}, None),
    ],
)
def test_times(tmp_path, shots, cards, expected):
    assert seconds(shots(write(tmp_path / "a.fits", (IMAGE, cards)))) == [expected]


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ({"SWCREATE": "SharpCap", "BLKLEVEL": 30}, None),
        ({"OFFSET": 30, "BLKLEVEL": 30}, None),
        ({"BLKLEVEL": 30, "BIASADU": 480}, (480,) * 4),
        ({"BIASADU": 20000}, None),
        ({"BLKLEVEL": 256, "OFFSET": 16}, (256,) * 4),
        ({"BAYERPAT": "GBRG"} | {f"OFFSET_{i}": 16.0 + i for i in range(4)}, (18, 19, 16, 17)),
        ({"OFFSET_0": 3840}, (3840,) * 4),
    ],
)
def test_black_levels(tmp_path, shots, cards, expected):
    assert shots(write(tmp_path / "a.fits", (IMAGE, cards)))[0].metadata.black_levels == expected


@pytest.mark.parametrize(
    ("program", "divisor", "white"),
    [("PixInsight 1.9", 65535, 1), ("PixInsight 1.9", 1, None), ("another", 65535, None)],
)
def test_floats_from_0_to_1(tmp_path, shots, program, divisor, white):
    (shot,) = shots(write(tmp_path / "a.fits", (IMAGE / divisor, {"PROGRAM": program})))
    assert shot.metadata.white_level == white


@pytest.mark.parametrize("axis", [0, 2])
def test_a_stackers_rgb(tmp_path, noise, shots, axis):
    rgb = noise(16, 24, 3).astype(np.float32)
    cards = {"BAYERPAT": "BGGR", "ROWORDER": "BOTTOM-UP"}
    (shot,) = shots(write(tmp_path / "a.fits", (np.moveaxis(rgb, 2, axis), cards)))
    assert shot.cfa is None
    assert np.array_equal(shot.image, rgb[::-1])


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
@pytest.mark.parametrize("name", ["", "SCI", "FRAME{}"])
def test_a_sequence_under_a_shared_header(tmp_path, shots, name, kind):
    units = [(None, {"DATE-OBS": "2025-03-14", "BAYERPAT": "GRBG", "EXPTIME": 2})]
    for i in range(3):
        cards = {"TIME-OBS": f"21:30:0{i}"}
        units += [(IMAGE + i, cards | {"EXTNAME": name.format(i)}, kind)]
        units += [(IMAGE, cards | {"EXTNAME": "ERR"})] * (name == "SCI")
    found = shots(write(tmp_path / "a.fits", *units))
    assert np.array_equal([shot.image for shot in found], [IMAGE, IMAGE + 1, IMAGE + 2])
    assert seconds(found) == [0, 1, 2]
    assert {(shot.cfa, shot.metadata.exposure_s) for shot in found} == {("GRBG", 2)}


def test_only_the_first_frame_has_a_shared_time(tmp_path, shots):
    cards = {"DATE-OBS": "2025-03-14T21:30:00"}
    assert seconds(shots(write(tmp_path / "a.fits", (IMAGE, cards), (IMAGE, {})))) == [0, None]
    assert seconds(shots(write(tmp_path / "a.fits", ([IMAGE] * 2, cards)))) == [0, None]


@pytest.mark.parametrize(
    "cards",
    [
        [{"EXTNAME": "CCD1"}, {"EXTNAME": "CCD2"}],
        [{"EXTNAME": "SCI", "CCDCHIP": 1}, {"EXTNAME": "SCI", "CCDCHIP": 2}],
        [{"EXTNAME": "DATA"}, {"EXTNAME": "Variance"}],
    ],
)
def test_other_images_are_named_and_can_be_picked(tmp_path, images, refusal, caplog, cards):
    for name in ("a.fits", "b.fits"):
        path = write(tmp_path / name, (None, {}), (IMAGE, cards[0]), (IMAGE + 1, cards[1]))
    assert np.array_equal(images(tmp_path), [IMAGE, IMAGE])
    assert caplog.text.count("--channel") == 1
    assert np.array_equal(images(path, channel="2"), [IMAGE + 1])
    assert cards[1]["EXTNAME"].upper() in refusal(path, channel="absent")


def test_a_meteor_stations_block_has_its_time_in_its_name(tmp_path, shots):
    units = (None, {}), (IMAGE, {"EXTNAME": "MAXPIXEL"}), (IMAGE - 9, {"EXTNAME": "AVEPIXEL"})
    path = write(tmp_path / "FF_XX0001_20250314_213000_205_0079616.fits", *units)
    found = shots(path, channel="avepixel")
    assert (seconds(found), found[0].image[0, 0]) == ([0.205], 4991)


@pytest.mark.parametrize("shape", [(6, 8), (6, 8, 3)])
def test_our_own_cube_of_three(tmp_path, noise, shots, shape):
    listed = [Metadata(timestamp_ns=T * 10**9 + 1000 * i, exposure_s=i + 0.5) for i in range(2)]
    listed.append(Metadata(gain=4.0))
    with open_sequence(tmp_path / "a.fits", 3) as cube:
        for metadata in listed:
            cube.write(Picture(noise(*shape), None, metadata))
    (tmp_path / "a.fits.gz").write_bytes(gzip.compress((tmp_path / "a.fits").read_bytes()))
    for shot, metadata in zip(shots(tmp_path / "a.fits.gz"), listed, strict=True):
        assert vars(shot.metadata) | {"sequence": None, "original": {}} == vars(metadata)


@pytest.mark.parametrize("method", ["RICE_1", "GZIP_2", "HCOMPRESS_1"])
@pytest.mark.parametrize("dtype", ["u1", "i2", "u2", "i4"])
def test_tiled_cubes(tmp_path, noise, images, method, dtype):
    cube = noise(2, 16, 24, bits=7).astype(dtype)
    fits.CompImageHDU(cube, compression_type=method).writeto(tmp_path / "a.fz")
    assert np.array_equal(images(tmp_path), cube)


def test_tiled_floats_keep_their_undefined_pixels(tmp_path, noise, images, refusal):
    image = noise(16, 24).astype(np.float32)
    image[3, 4] = np.nan
    fits.CompImageHDU(image, quantize_level=-0.01).writeto(tmp_path / "a.fit.fz")
    assert "1 undefined pixel " in refusal(tmp_path / "a.fit.fz")
    assert np.allclose(images(tmp_path, fill=0.0)[0], np.nan_to_num(image), atol=0.01)


@pytest.mark.parametrize(("suffix", "compress"), [(".GZ", gzip.compress), (".bz2", bz2.compress)])
def test_compressed_files_and_their_originals(tmp_path, images, refusal, suffix, compress):
    data = compress(write(tmp_path / "f9.fts", (IMAGE, {}), (IMAGE + 1, {})).read_bytes())
    for name in ("f9.fts", "f10.fts"):
        (tmp_path / f"{name}{suffix}").write_bytes(data)
    assert np.array_equal(images(tmp_path), [IMAGE, IMAGE + 1] * 2)
    for length in (len(data) // 2, len(data) - 3):
        (tmp_path / f"f10.fts{suffix}").write_bytes(data[:length])
        assert "cut short" in refusal(tmp_path / f"f10.fts{suffix}")


@pytest.mark.parametrize("side", [20_000, 900_000])
@pytest.mark.parametrize("tiled", [False, True])
def test_a_compressed_file_that_claims_to_be_huge(tmp_path, refusal, side, tiled):
    path = tmp_path / "a.fits.gz"
    units = [(None, {}), (IMAGE, {}, fits.CompImageHDU if tiled else fits.ImageHDU)]
    data = write(tmp_path / "a.fits", *units).read_bytes()
    for axis, length in enumerate((8, 6), 1):
        key = f"{'Z' * tiled}NAXIS{axis}".ljust(8)
        data = data.replace(f"{key}= {length:20}".encode(), f"{key}= {side:20}".encode())
    path.write_bytes(gzip.compress(data + bytes(1 << 20)))
    tracemalloc.start()
    message = refusal(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "claims" in message or "too large" in message
    assert peak < 5e6


def test_a_gzipped_cube_is_held_a_frame_at_a_time(tmp_path):
    fits.writeto(tmp_path / "a.fits.gz", np.zeros((40, 256, 256), np.uint8))
    tracemalloc.start()
    assert sum(1 for _ in FileSource([tmp_path])) == 40
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * 256 * 256


def test_each_colour_is_filled_with_its_own_median(tmp_path, images):
    mosaic = np.tile(np.uint16([[100, 200], [200, 50]]), (4, 4))
    holed = np.where(np.arange(8) < 2, 0, mosaic).astype(np.uint16)
    path = write(tmp_path / "a.fits", (holed, {"BLANK": -32768, "BAYERPAT": "RGGB"}))
    found = images(path, fill="median")
    assert (found.dtype, found.tolist()) == (np.uint16, [mosaic.tolist()])


def test_a_table_that_claims_countless_columns(tmp_path, refusal):
    path = write(tmp_path / "a.fz", (None, {}), (IMAGE, {}, fits.CompImageHDU))
    cards = (f"TFIELDS = {count:20}".encode() for count in (1, 2 * 10**9))
    path.write_bytes(path.read_bytes().replace(*cards))
    assert "too many columns" in refusal(path)


def test_a_damaged_tile_fails_its_checksum(tmp_path, images, caplog):
    path = tmp_path / "a.fz"
    fits.CompImageHDU(IMAGE).writeto(path, checksum=True)
    assert np.array_equal(images(path), [IMAGE])
    data = bytearray(path.read_bytes())
    data[-2880 + 49] ^= 1
    path.write_bytes(data)
    assert not caplog.text
    images(path)
    assert "checksum" in caplog.text
