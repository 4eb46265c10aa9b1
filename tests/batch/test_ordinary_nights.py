"""Small samples of nights that once gave wrong answers without a word."""

from pathlib import Path

import numpy as np
import pytest

import sdcam

SAMPLES = Path(__file__).parent / "samples"
MASTERS = SAMPLES / "masters"
TURNED = SAMPLES.parent.parent / "sources/ordinary/nights/turned_dark"


def frames(path, step=1):
    encoder = sdcam.Encoder(step=step)
    return [encoder.encode(shot.image, metadata=shot.metadata) for shot in sdcam.read_files(path)]


def test_a_brighter_stars_light_in_the_aperture_is_flagged():
    curve = sdcam.light_curve(frames(SAMPLES / "neighbour.ser"), [(24, 30), (62, 16), (60, 48)])
    assert list(curve.table()["flag"][:3]) == ["crowded", "", ""]
    assert "star 1, at 24.3,30.4, has a neighbour 7 pixels away" in curve.warnings[0]


def test_an_occulted_star_has_no_light_but_is_measured():
    night = frames(SAMPLES.parent.parent / "analysis/samples/occultation.ser", "auto")
    table = sdcam.light_curve(night, [(20, 22), (46, 16)]).table()
    flux, hidden = table["flux"][::2], np.isin(table["frame"][::2], range(12, 18))
    assert flux == pytest.approx(1200 * ~hidden, abs=150)
    assert list(table["flag"][::2]) == ["faint" * bool(out) for out in hidden]


@pytest.mark.parametrize(
    ("name", "star", "radius"), [("rings", (135, 60), 20), ("trails", (90, 86), 12)]
)
def test_a_ring_or_a_trail_is_measured(name, star, radius):
    night = frames(SAMPLES.parent.parent / f"analysis/samples/{name}.ser")
    curve = sdcam.light_curve(night, [star], radius)
    assert curve.table()["flux"] == pytest.approx(curve.table()["flux"].mean(), rel=0.05)
    # Stars are taken to be round, so a trail seems to reach further sideways than it does.
    assert name == "trails" or not curve.warnings


def test_each_of_two_filters_has_a_flat_curve():
    night, stars = frames(SAMPLES / "two_filters"), [(20, 23), (46, 12), (49, 35)]
    with pytest.raises(sdcam.Error, match=r"'V' .* 'B'"):
        sdcam.light_curve(night, stars)
    for name, level in (("V", 0.50), ("B", 0.35)):
        relative = sdcam.light_curve(night, stars, filter=name).table()["relative"][::3]
        assert relative == pytest.approx([level] * 3, abs=0.015)


def test_darks_among_lights_are_left_out_or_warned_of(caplog):
    night = frames(SAMPLES / "darks_among_lights")
    assert (sdcam.make_stack(night).image == 700).all()
    caplog.clear()
    sdcam.stack(night)
    assert "'dark' and 'light'" in caplog.text


@pytest.mark.parametrize(
    ("masters", "pixel", "value", "warning"),
    [
        ({"dark": "dark.fits", "flat": "flat.fits"}, (0, 0), 781, "`flat_black`"),
        (
            {"dark": "dark.fits", "flat": "flat.fits", "flat_dark": "dark.fits"},
            (0, 0),
            857,
            "is 20",
        ),
        ({"dark": "darks_one_lit"}, (12, 31), 742, "2.fits"),
        ({"dark": "dark_of_camera_b.fits"}, (5, 7), -23, "'Camera B'"),
        ({"dark": "../faint_dark_in_counts.fits"}, (5, 7), 1376.9, None),
    ],
)
def test_masters(masters, pixel, value, warning):
    paths = {use: MASTERS / name for use, name in masters.items()}
    made = sdcam.make_stack(frames(MASTERS / "light.fits"), **paths)
    assert made.image[pixel] == pytest.approx(value, abs=0.5)
    assert [warning in said for said in made.warnings] == [True] * bool(warning)


def test_a_dark_is_no_flat():
    with pytest.raises(sdcam.Error, match="dark, as its IMAGETYP"):
        sdcam.make_stack(frames(MASTERS / "light.fits"), flat=MASTERS / "dark.fits")


def test_a_dark_is_turned_as_its_light_was():
    made = sdcam.make_stack(frames(TURNED / "light.jpg"), dark=TURNED / "dark.jpg")
    assert made.image == pytest.approx(50, abs=2)
