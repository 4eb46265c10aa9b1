import shutil
import struct
from dataclasses import replace

import cv2
import numpy as np
import pytest
import rawpy
import tifffile
from astropy.io import fits
from PIL import ExifTags, Image

from sdcam import Error, Metadata
from sdcam.export import Look, Picture, develop, open_sequence, write_picture
from sdcam.sources.files import FileSource


def write_all(path, pictures, count=None, **options):
    with open_sequence(path, count or len(pictures), **options) as sequence:
        for picture in pictures:
            sequence.write(picture)
    return path


def brighter(picture, count):
    """A series that gains 200 counts and one second a frame."""
    start = picture.metadata.timestamp_ns
    return [
        replace(
            picture,
            image=np.minimum(picture.image + 200 * index, 4095),
            metadata=replace(picture.metadata, timestamp_ns=start + index * 10**9),
        )
        for index in range(count)
    ]


def film(path):
    video, frames = cv2.VideoCapture(str(path), cv2.CAP_FFMPEG), []
    while (frame := video.read()[1]) is not None:
        frames.append(frame[..., ::-1].astype(int))
    return frames, video.get(cv2.CAP_PROP_FPS)


@pytest.mark.parametrize("cfa", ["RGGB", "BGGR", "GRBG", "GBRG"])
def test_libraw_finds_the_mosaic_and_levels(tmp_path, night, cfa):
    picture = night(cfa, black_levels=(250, 252, 254, 256), exposure_s=12.5, gain=8.0)
    write_picture(tmp_path / "a.dng", picture)
    with rawpy.imread(str(tmp_path / "a.dng")) as raw:
        places = raw.raw_pattern.ravel()
        assert "".join(chr(raw.color_desc[place]) for place in places) == cfa
        assert [raw.black_level_per_channel[place] for place in places] == [250, 252, 254, 256]
        assert raw.white_level == 4095
        assert raw.camera_whitebalance[:3] == pytest.approx([1.9, 1, 1.6])
        assert np.array_equal(raw.raw_image, np.rint(picture.image))


@pytest.mark.parametrize("cfa", ["GRBG", None])
def test_a_dng_reads_back_with_its_metadata(tmp_path, night, cfa):
    picture = night(cfa, exposure_s=600.25, gain=8.0, temperature_c=None, sequence=0)
    write_picture(tmp_path / "a.dng", picture)
    (shot,) = FileSource([tmp_path / "a.dng"])
    assert shot.cfa == cfa
    for name, value in vars(picture.metadata).items():
        if name != "original":
            assert getattr(shot.metadata, name) == pytest.approx(value, abs=1e-6), name


@pytest.mark.parametrize("dark_subtracted", [False, True])
def test_a_stacks_dng_keeps_fractions_and_negatives(tmp_path, night, dark_subtracted):
    picture = night(frames=64)
    if dark_subtracted:
        picture = replace(night(frames=64, black_levels=(0,) * 4), image=picture.image - 300)
    write_picture(tmp_path / "a.dng", picture)
    black = picture.metadata.black_levels[0]
    with rawpy.imread(str(tmp_path / "a.dng")) as raw:
        stored_black = raw.black_level_per_channel[0]
        scale = (raw.white_level - stored_black) / (4095 - black)
        counts = (raw.raw_image.astype(float) - stored_black) / scale + black
    assert np.abs(counts - picture.image).max() < 0.07


def test_a_stack_of_unknown_depth_keeps_fractions_too(tmp_path, night):
    picture = night(frames=64, white_level=None)
    write_picture(tmp_path / "a.dng", picture)
    with rawpy.imread(str(tmp_path / "a.dng")) as raw:
        scale = raw.black_level_per_channel[0] / 256
        assert np.abs(raw.raw_image / scale - picture.image).max() < 0.07


def test_a_photographs_dng_develops_to_the_photograph(tmp_path, random):
    photo = random.integers(0, 256, (32, 48, 3), np.uint8)
    write_picture(tmp_path / "a.dng", Picture(photo, metadata=Metadata(linear=False)))
    with rawpy.imread(str(tmp_path / "a.dng")) as raw:
        shown = raw.postprocess(use_camera_wb=True, no_auto_bright=True, gamma=(2.4, 12.92))
    assert np.abs(shown.astype(int) - photo).max() <= 3


def test_astropy_verifies_our_fits(tmp_path, night):
    picture = night("GBRG", frames=9, exposure_s=1e-5, gain=2.5, temperature_c=float("nan"))
    write_picture(tmp_path / "a.fits", picture)
    with fits.open(tmp_path / "a.fits") as file:
        file.verify("exception")
        assert np.array_equal(file[0].data, picture.image)
        expected = {"BAYERPAT": "GBRG", "ROWORDER": "TOP-DOWN", "EXPTIME": 1e-5, "GAIN": 2.5}
        expected |= {"DATE-OBS": "2025-08-12T23:01:02.500000", "NCOMBINE": 9, "BLKLEVEL": 256}
        assert {key: file[0].header[key] for key in expected} == expected


@pytest.mark.parametrize(
    ("camera", "stored"),
    [("Ann's / cam", "Ann's / cam"), ("é\nEND", "e?END"), ("'" * 99, "'" * 34)],
)
def test_text_stays_text_in_a_fits_header(tmp_path, night, camera, stored):
    write_picture(tmp_path / "a.fits", night(camera=camera))
    with fits.open(tmp_path / "a.fits") as file:
        file.verify("exception")
        assert (file[0].header["INSTRUME"], file[0].header["BAYERPAT"]) == (stored, "BGGR")


def test_a_fits_cube_lists_its_frames(tmp_path, night):
    pictures = brighter(night(None), 3)
    images = [picture.image for picture in pictures]
    with fits.open(write_all(tmp_path / "a.fits", pictures, count=1000)) as file:
        file.verify("exception")
        assert np.array_equal(file[0].data, images)
        assert (file["FRAMES"].data["UNIXTIME"] - 1_755_039_662).tolist() == [0.5, 1.5, 2.5]
    assert np.array_equal([shot.image for shot in FileSource([tmp_path / "a.fits"])], images)


def test_rgb_fits_has_planes(tmp_path, random):
    rgb = random.random((4, 5, 3), np.float32)
    write_picture(tmp_path / "a.fits", Picture(rgb))
    assert np.array_equal(fits.getdata(tmp_path / "a.fits"), np.moveaxis(rgb, 2, 0))


@pytest.mark.parametrize("shape", [(4, 5), (4, 5, 3)])
@pytest.mark.parametrize("announced", [2, 10**12])
def test_npy_holds_the_frames_that_came(tmp_path, random, shape, announced):
    frames = random.random((2, *shape))
    found = np.load(write_all(tmp_path / "a.npy", list(map(Picture, frames)), announced))
    assert found.dtype == np.float32
    assert np.array_equal(found, frames.astype(np.float32))


@pytest.mark.parametrize(("frames", "depth", "gain"), [(1, 12, 1), (50, 16, 16)])
def test_ser_byte_by_byte(tmp_path, night, frames, depth, gain):
    pictures = brighter(night("GRBG", frames), 2)
    data = write_all(tmp_path / "a.ser", pictures, count=5).read_bytes()
    assert struct.unpack_from("<14s7i", data) == (b"LUCAM-RECORDER", 0, 9, 0, 96, 64, depth, 2)
    words = np.frombuffer(data[178:-16], "<u2").reshape(2, 64, 96)
    assert np.abs(words / gain - [picture.image for picture in pictures]).max() <= 0.5 / gain
    ticks = np.frombuffer(data[-16:], "<i8")
    times = np.datetime64("0001-01-01") + (ticks // 10).astype("m8[us]")
    assert times.astype(str).tolist() == [f"2025-08-12T23:01:0{s}.500000" for s in (2, 3)]


def test_ffmpeg_reads_our_ser(tmp_path, random):
    frames = random.integers(0, 256, (2, 16, 24, 3), np.uint8)
    assert np.array_equal(
        film(write_all(tmp_path / "a.ser", list(map(Picture, frames))))[0], frames
    )


@pytest.mark.parametrize("cfa", ["BGGR", None])
def test_mp4_shows_the_developed_frames(tmp_path, night, cfa, capfd):
    pictures = brighter(night(cfa, size=(97, 65)), 4)
    frames, fps = film(write_all(tmp_path / "a.mp4", pictures, fps=66.667))
    assert fps == pytest.approx(66.667, rel=1e-3)
    for frame, picture in zip(frames, pictures, strict=True):
        assert np.abs(frame[:65, :97] - np.atleast_3d(develop(picture))).mean() < 7
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("shape", [(6, 7), (6, 7, 3)])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_picture_comes_back_as_it_was(tmp_path, random, shape, dtype):
    image = random.integers(0, np.iinfo(dtype).max // 2, shape, dtype)
    picture = Picture(image + 0.001, None, Metadata(linear=False), image.dtype.name)
    write_picture(tmp_path / "a.png", picture)
    found = cv2.imread(str(tmp_path / "a.png"), cv2.IMREAD_UNCHANGED)
    assert found.dtype == dtype
    assert np.array_equal(found[..., ::-1] if len(shape) == 3 else found, image)


@pytest.mark.parametrize("name", ["a.png", "a.tiff"])
def test_developed_pictures_have_sixteen_bits(tmp_path, night, name):
    write_picture(tmp_path / name, night())
    found = cv2.imread(str(tmp_path / name), cv2.IMREAD_UNCHANGED)[..., ::-1]
    assert len(np.unique(found)) > 2000
    assert np.abs(found / 257 - develop(night())).max() < 0.51


def test_jpeg_has_its_colours_in_order(tmp_path, night):
    write_picture(tmp_path / "a.jpg", night())
    difference = np.array(Image.open(tmp_path / "a.jpg"), int) - develop(night())
    assert np.abs(difference.mean(axis=(0, 1))).max() < 1


def test_the_raw_look_keeps_counts(tmp_path, night):
    raw, stack = Look("raw"), night(frames=20)
    write_picture(tmp_path / "one.tif", night(), look=raw)
    assert np.array_equal(tifffile.imread(tmp_path / "one.tif"), np.rint(stack.image))
    write_picture(tmp_path / "stack.tif", stack, look=raw)
    assert np.array_equal(tifffile.imread(tmp_path / "stack.tif"), stack.image)
    write_picture(tmp_path / "stack.png", stack, look=raw)
    assert np.array_equal(Image.open(tmp_path / "stack.png"), np.rint(16 * stack.image))


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif", ".dng"])
@pytest.mark.parametrize("tone", ["normal", "raw"])
def test_time_exposure_and_colour_space_are_in_the_exif_directory(tmp_path, night, suffix, tone):
    path = tmp_path / f"a{suffix}"
    write_picture(path, night(exposure_s=12.5, gain=8.0, camera="imx477"), look=Look(tone))
    if suffix == ".dng":
        tags = Image.Exif()
        tags.load(path.read_bytes())
    else:
        tags = Image.open(path).getexif()
    exif = {ExifTags.TAGS[code]: value for code, value in tags.get_ifd(34665).items()}
    srgb = tone == "normal" and suffix != ".dng"
    expected = {"ExposureTime": 12.5, "ISOSpeedRatings": 800, "ColorSpace": 1 if srgb else 65535}
    expected |= {"DateTimeOriginal": "2025:08:12 23:01:02", "OffsetTimeOriginal": "+00:00"}
    assert {name: exif[name] for name in expected} == expected
    assert tags[272] == "imx477"
    assert not {ExifTags.TAGS.get(code) for code in tags} & set(expected)
    if suffix == ".png":
        assert ("srgb" in Image.open(path).info) == srgb
    (shot,) = FileSource([path])
    assert shot.metadata.timestamp_ns == night().metadata.timestamp_ns


@pytest.mark.parametrize("cfa", ["RGGB", "GBRG", None])
def test_a_dng_without_colour_gains_develops_grey(tmp_path, random, cfa):
    sky = 256 + random.normal(300, 9, (32, 48, 1)) * [0.4, 1, 0.6]
    if cfa:
        y, x = np.mgrid[:32, :48]
        sky = sky[y, x, np.array(["RGB".index(colour) for colour in cfa])[y % 2 * 2 + x % 2]]
    metadata = Metadata(black_levels=(256,) * 4, white_level=4095, linear=True)
    write_picture(tmp_path / "a.dng", Picture(sky, cfa, metadata, "uint16"))
    with rawpy.imread(str(tmp_path / "a.dng")) as raw:
        assert raw.camera_whitebalance[:3] == pytest.approx([2.5, 1, 1 / 0.6], rel=0.02)
        assert np.ptp(raw.postprocess(use_camera_wb=True).mean(axis=(0, 1))) < 3


@pytest.mark.parametrize("ffmpeg", [False, True])
def test_an_mp4_is_h264_or_says_that_browsers_will_not_play_it(
    tmp_path, night, monkeypatch, caplog, ffmpeg
):
    if not ffmpeg:
        monkeypatch.setenv("PATH", "")
    elif not shutil.which("ffmpeg"):
        pytest.skip("needs ffmpeg")
    path = write_all(tmp_path / "a.mp4", brighter(night(), 2))
    data = path.read_bytes()
    assert len(film(path)[0]) == 2
    assert (b"avcC" in data) != ("not in a browser" in caplog.text)
    if ffmpeg:
        assert data.index(b"avcC") < data.index(b"mdat")


def test_ffmpegs_failure_is_reported(tmp_path, night, monkeypatch):
    program = tmp_path / "ffmpeg"
    program.write_text('#!/bin/sh\n[ "$1" = -encoders ] && echo libx264 || echo no room >&2\n')
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(Error, match="no room"):
        write_all(tmp_path / "a.mp4", brighter(night(), 9))
    assert list(tmp_path.iterdir()) == [program]
