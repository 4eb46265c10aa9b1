import numpy as np
import pytest
import rawpy

from sdcam import Metadata
from sdcam.export import TONES, Developer, Look, Picture, develop, write_picture
from sdcam.export.demosaic import demosaic
from sdcam.sources.files import FileSource

CFAS = ["RGGB", "BGGR", "GRBG", "GBRG"]


def by_libraw(path):
    with rawpy.imread(str(path)) as raw:
        return raw.postprocess(
            use_camera_wb=True, no_auto_bright=True, gamma=(2.4, 12.92), adjust_maximum_thr=0
        )


@pytest.mark.parametrize("cfa", CFAS)
def test_it_matches_libraw(tmp_path, night, cfa):
    picture = night(cfa, size=(192, 128))
    write_picture(tmp_path / "a.dng", picture)
    difference = np.abs(develop(picture).astype(int) - by_libraw(tmp_path / "a.dng"))
    assert np.median(difference) <= 1
    assert difference.mean() < 2.5


def test_a_cameras_frame_and_its_export_develop_alike(tmp_path, burst):
    source = burst[0]
    (shot,) = FileSource([source])
    picture = Picture(shot.image, shot.cfa, shot.metadata)
    write_picture(tmp_path / "a.dng", picture)
    theirs = by_libraw(source).astype(np.int16)
    assert np.abs(by_libraw(tmp_path / "a.dng") - theirs).mean() < 0.1
    assert np.abs((develop(picture) - theirs).mean(axis=(0, 1))).max() < 2


@pytest.mark.parametrize("cfa", CFAS)
def test_demosaicing_is_exact_on_ramps(cfa):
    y, x = np.mgrid[:11, :13]
    rgb = np.dstack([3 * x + y + 5, x - 2 * y + 70, 4 * y + 20]).astype(np.float32)
    channels = np.array(["RGB".index(colour) for colour in cfa])[y % 2 * 2 + x % 2]
    assert np.allclose(demosaic(rgb[y, x, channels], cfa)[2:-2, 2:-2], rgb[2:-2, 2:-2])


def test_saturated_pixels_are_white(night):
    blown = Picture(np.full((8, 8), 4095.0), "BGGR", night().metadata)
    assert (develop(blown) == 255).all()


@pytest.mark.parametrize(("tone", "level"), [("normal", 99), ("cube-root", 128)])
def test_an_eighth_of_white(tone, level):
    metadata = Metadata(black_levels=(100,) * 4, white_level=900, linear=True)
    assert develop(Picture(np.full((2, 2), 200), None, metadata), Look(tone))[0, 0] == level


def test_the_stretch_shows_a_faint_star_on_a_dark_sky(night, random):
    sky = random.normal(270, 1, (200, 300))
    sky[50:53, 60:63] += 12
    shown = develop(Picture(sky, None, night(None).metadata), Look("auto"))
    assert 55 < np.median(shown) < 75
    assert shown[50:53, 60:63].mean() > 150


def test_a_dump_gets_a_black_level_and_a_white_balance():
    grey_ramp = np.linspace(0, 400, 64) * np.tile([[0.5, 1], [1, 0.7]], (16, 32)) + 64
    shown = develop(Picture(grey_ramp, "RGGB", Metadata(white_level=1023))).astype(int)
    assert np.ptp(shown[:, 24:-4], axis=2).max() <= 3
    assert shown[:, 0].max() < 25


def test_data_of_no_known_scale_fills_the_range():
    assert develop(Picture(np.int16([[-1000, 0, 3000]]))).tolist() == [[0, 64, 255]]
    assert develop(Picture(np.uint16([[100, 500]]))).tolist() == [[51, 255]]
    assert develop(Picture(np.array([[0.2, 0.4]]))).tolist() == [[51, 102]]


def test_one_bright_frame_does_not_make_a_film_flicker(night):
    steady = night()
    flash = Picture(steady.image.copy(), steady.cfa, steady.metadata)
    flash.image[:40] += 1500
    developer = Developer(Look("auto"))
    before, during = (developer.develop(picture)[48:].mean() for picture in (steady, flash))
    alone = develop(flash, Look("auto"))[48:].mean()
    assert abs(during - before) < abs(alone - before) / 3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("tone", TONES)
@pytest.mark.parametrize("level", [0, 7, np.nan])
@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (3, 2)])
def test_tiny_flat_and_undefined_mosaics(shape, level, tone):
    shown = develop(Picture(np.full(shape, level, np.float32), "RGGB"), Look(tone))
    assert shown.shape == (shape if tone == "raw" else (*shape, 3))


@pytest.mark.parametrize("slope", [0, 1])
@pytest.mark.parametrize(
    "metadata",
    [Metadata(), Metadata(linear=False), Metadata(linear=True, black_levels=(200,) * 4)],
)
def test_the_stretch_makes_an_rgb_sky_grey_and_its_stars_white(random, metadata, slope):
    light = 300 + slope * np.arange(160.0) + np.zeros((120, 1))
    stars = random.random(light.shape) < 0.01
    light[stars] += random.uniform(500, 3000, stars.sum())
    rgb = 200 + light[..., None] * [0.4, 1, 0.6] + random.normal(0, 3, (120, 160, 3))
    shown = develop(Picture(rgb, None, metadata, "uint16"), Look("auto"))
    assert np.ptp(np.median(shown, axis=(0, 1))) <= 2
    assert np.ptp(shown[stars].mean(axis=0)) < 5


def test_the_stretch_keeps_the_colours_of_other_scenes(night):
    picture = night(size=(192, 128))
    red, _, blue = np.median(develop(picture, Look("auto"))[:30], axis=(0, 1))
    assert blue > red + 20


@pytest.mark.parametrize("cfa", [None, "RGGB"])
@pytest.mark.parametrize(("level", "shown"), [(4095, 255), (256, 0)])
def test_a_saturated_frame_stays_white_and_a_dark_one_black(cfa, level, shown):
    metadata = Metadata(black_levels=(256,) * 4, white_level=4095, linear=True)
    picture = Picture(np.full((40, 40), level, np.uint16), cfa, metadata, "uint16")
    assert np.all(develop(picture, Look("auto")) == shown)
