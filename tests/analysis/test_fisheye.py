"""A fixed fisheye among trees and lamps, against the simulator's truth and on real frames."""

import bz2
import re
from functools import cache

import cv2
import numpy as np
import pytest

import sdcam
from sdcam.analysis.calibration import Correction
from sdcam.analysis.sky.clouds import weather
from sdcam.analysis.sky.frames import Preparation
from sdcam.analysis.sky.horizon import starless
from sdcam.analysis.sky.stars import find_stars, sky_of, stars_of_width, without_spikes
from sdcam.analysis.sky.tracking import UNMATCHED, USED
from sdcam.batch.public import ready
from sdcam.cli.main import main
from sdcam.daemon.page.preview import star_figures
from sdcam.sources.files import FileSource
from sdcam.sources.fisheye import Fisheye
from tests.analysis.skies import CODEC, Sky, tracked

SIZE = (400, 300)
STAR_WIDTH = 2.4


def frames_of(camera):
    encoder = sdcam.Encoder(cfa=camera.cfa, **CODEC)
    return [encoder.encode(shot.image, metadata=shot.metadata) for shot in camera]


def night(frames=5, cloud=lambda _: 0, **options):
    """Two hours, unless told otherwise."""
    camera = Fisheye(SIZE, frames=frames, cloud=cloud, **{"interval_s": 1800, **options})
    return camera, frames_of(camera)


@cache
def clear_night():
    camera, frames = night()
    return camera, frames, sdcam.stack(frames, align="stars")


def weather_of(frames):
    with ready(frames) as view:
        return weather(view, Preparation(Correction(sdcam.Metadata(), None, None)))


@pytest.mark.parametrize(("seed", "circle"), [(0, 0.98), (1, 0.8), (2, 1.4)])
def test_only_stars_are_found_and_the_page_has_their_width(seed, circle):
    camera = Fisheye(SIZE, seed, circle=circle)
    image, (places, _, altitudes) = camera.image(0), camera.stars_in(0)
    found = find_stars(image).places[:40]
    assert len(found) == 40
    assert (np.abs(found[:, None] - places[altitudes > 0]).min(axis=1) < 1.5).sum() >= 39
    assert star_figures(image, None)["star_width"] == pytest.approx(STAR_WIDTH, rel=0.05)
    sky = sky_of(without_spikes(image, None), None)
    assert abs(sky.circle.middle - camera.middle) < 0.08 * camera.radius
    mask = sky.mask(image.shape) > 0
    assert (camera.open[mask] < 0.5).mean() < 0.01
    assert mask[camera.altitudes > 28].mean() > 0.97


def test_a_skyline_is_found_without_a_circle():
    roofs = np.arange(180)[:, None] > 130 + 15 * (np.arange(240) // 40 % 2)

    def with_ground(_, light):
        light[roofs] = -50
        light[160:162, 20::30] = light[160:162, 21::30] = 3000
        return light

    image = Sky([np.eye(3)], stars=100, change=with_ground).images[0]
    sky = sky_of(image.astype(np.float32), None)
    assert sky.circle is None
    assert not sky.mask(image.shape)[roofs].any()
    assert sky.mask(image.shape)[:120].all()
    assert find_stars(image).places.imag.max() < 146


@pytest.mark.parametrize("kind", ["shading", "step in the bias", "galaxy", "round nebula"])
def test_all_of_a_telescopes_field_is_sky(kind):
    away = np.hypot(*np.ogrid[-90:90, -120:120])
    glow = {
        "shading": 400 - away**2 / 60,
        "step in the bias": 150.0 * (np.arange(240) < 150),
        "galaxy": 2000 * np.exp(-away / 25),
        "round nebula": 200 * np.clip(60 - away, 0, 1),
    }[kind]
    image = Sky([np.eye(3)], stars=100, change=lambda _, light: light + glow).images[0]
    assert sky_of(image.astype(np.float32), None) is None


def test_nor_is_the_dark_end_of_a_slope_ground_in_a_small_frame():
    random = np.random.default_rng(0)
    rows, columns = np.indices((100, 128))
    for glow in (0.3 * columns, 8.0 * rows, 900 * np.exp(-np.hypot(rows, columns) / 30)):
        for count in (1, 5):
            first, *others = random.poisson(200 + glow, (count, 100, 128)).astype(np.float32)
            assert sky_of(first, None, list(map(starless, others))) is None


@pytest.mark.parametrize(
    "options",
    [
        {"seed": 3, "projection": "equidistant", "cfa": "RGGB"},
        {"seed": 4, "projection": "stereographic", "interval_s": 7200},
        {"seed": 5, "circle": 1.5, "cloud": lambda number: [0, 0.4, 1, 0.2, 0][number]},
    ],
)
def test_stars_are_followed_for_hours(options):
    camera, frames = night(**options)
    found, (start, _, high) = tracked(frames), camera.stars_in(0)
    for number, row in enumerate(found.rows):
        if "cloud" in options and number == 2:
            assert row["state"] == UNMATCHED
            continue
        places, _, altitudes = camera.stars_in(number)
        seen = (np.minimum(high, altitudes) > 20) & (abs(places.imag - 150) < 150)
        seen &= abs(start.imag - 150) < 150
        assert np.abs(found.lens.moved(row["transform"], start[seen]) - places[seen]).max() < 0.4


def test_two_hours_stack_with_sharp_stars_down_to_twenty_degrees():
    camera, _, stack = clear_night()
    stars = stars_of_width(stack.astype(np.float32), None, STAR_WIDTH)
    places, fluxes, altitudes = camera.stars_in(0)
    nearest = np.abs(stars.places[:, None] - places).argmin(axis=1)
    true = np.abs(stars.places - places[nearest]) < 0.5
    for low, high in ((20, 35), (35, 90)):
        band = true & (altitudes[nearest] > low) & (altitudes[nearest] < high)
        assert band.sum() >= 10
        assert np.median(stars.widths[band]) < 1.1 * STAR_WIDTH
        ratios = stars.fluxes[band] / fluxes[nearest[band]]
        assert np.median(ratios) == pytest.approx(0.8, abs=0.2)


def test_the_ground_stays_sharp_and_out_of_the_sky():
    camera, frames, stack = clear_night()
    error = cv2.medianBlur((stack - frames[0].values()).astype(np.float32), 5)
    assert np.percentile(np.abs(error[camera.open < 0.5]), 99.9) < 8
    assert np.percentile(error[camera.altitudes > 28], 0.2) > -15


def test_a_glow_in_one_frame_leaves_no_step_where_that_frame_ends():
    camera, frames, plain = clear_night()
    glow = 1.5 * np.abs(np.arange(SIZE[0]) - SIZE[0] / 2) * camera.open
    lit = sdcam.encode(camera.image(4) + glow, **CODEC)
    added = sdcam.stack([*frames[:4], lit], align="stars") - plain
    smooth = cv2.medianBlur(added.astype(np.float32), 5)
    steps = cv2.morphologyEx(smooth, cv2.MORPH_GRADIENT, np.ones((5, 5), np.uint8))
    assert steps[camera.altitudes > 28].max() < 10


def with_masts(camera):
    """Lights that stand high in the sky, where no skyline hides them."""
    lights = np.zeros(SIZE[::-1])
    lights[[90, 120, 200, 170, 140], [150, 260, 170, 240, 120]] = 8000
    lights = cv2.GaussianBlur(lights, (0, 0), 1)
    return [sdcam.encode(shot.image + lights, metadata=shot.metadata, **CODEC) for shot in camera]


def test_an_overcast_night_is_refused_and_not_aligned_on_lamps():
    frames = with_masts(Fisheye(SIZE, frames=4, interval_s=900, cloud=lambda _: 1))
    assert len(find_stars(frames[0].values())) >= 4
    with pytest.raises(sdcam.Error, match="overcast"):
        sdcam.stack(frames, align="stars")
    assert weather_of(frames).starry == []


def test_nor_is_an_overcast_frame_of_a_clear_night():
    camera = Fisheye(SIZE, frames=5, interval_s=900, cloud=lambda number: number in (0, 3))
    states = tracked(with_masts(camera)).rows["state"]
    assert list(states) == [UNMATCHED, USED, USED, UNMATCHED, USED]


def test_too_few_stars_for_the_lens_give_the_range_that_can_be_aligned():
    camera = Fisheye(SIZE, frames=3, interval_s=1800, cloud=lambda _: 0)
    camera._fluxes = np.where(np.arange(len(camera._fluxes)) < 24, 4000.0, 0)
    with pytest.raises(sdcam.Error, match=r"only about \d+(\.\d)? minutes"):
        tracked(frames_of(camera))


def test_frames_with_a_little_cloud_have_stars_but_would_spoil_trails():
    _, frames = night(8, lambda number: {2: 1, 3: 0.15}.get(number, 0), interval_s=600)
    found = weather_of(frames)
    assert (found.starry, found.dark) == ([0, 1, 3, 4, 5, 6, 7], [0, 1, 4, 5, 6, 7])


def test_trails_leave_out_clouded_frames():
    _, frames = night(8, lambda number: number == 5, interval_s=120)
    trails = sdcam.make_stack(frames, maximum=True, clear=True)
    assert "1 of the 8 frames had cloud" in trails.warnings[0]
    clear = np.max([sdcam.decode(frame) for frame in frames[:5] + frames[6:]], axis=0)
    np.testing.assert_allclose(trails.image, clear, atol=0.01)
    with pytest.raises(sdcam.Error, match="no frame shows a clear sky"):
        sdcam.make_stack(frames[5:6], maximum=True, clear=True)


def test_a_mask_says_what_moves(tmp_path):
    camera, frames, found = clear_night()
    west = (camera.altitudes > 25) & (np.arange(SIZE[0]) < 230)
    cv2.imwrite(str(tmp_path / "mask.png"), 255 * west[::2, ::2].astype(np.uint8))
    masked = sdcam.make_stack(frames, align="stars", mask=tmp_path / "mask.png").image
    unmoved = np.mean([frame.values() for frame in frames], axis=0)
    east, middle = np.s_[100:200, 240:290], np.s_[110:190, 170:215]
    # Hot pixels are filled in, and that is all.
    assert (np.abs(masked - unmoved)[east] > 0.01).mean() < 0.01
    assert np.abs(found - unmoved)[east].max() > 200
    assert masked[middle].max() == pytest.approx(found[middle].max(), rel=0.05)
    with pytest.raises(sdcam.Error, match="needs"):
        sdcam.make_stack(frames, mask=tmp_path / "mask.png")


def test_the_commands_take_a_mask(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    camera = Fisheye(SIZE)
    np.save("in.npy", [camera.image(number) for number in (0, 20, 80)])
    cv2.imwrite("mask.png", 255 * (camera.altitudes > 50).astype(np.uint8))
    assert main(["encode", "in.npy", "-o", "a.sdc", "--step", "auto"]) == 0
    assert main(["stack", "a.sdc", "-o", "a.npy", "--align", "--clear", "--mask", "mask.png"]) == 0
    said = capsys.readouterr().out
    assert "Stacked 2 frames" in said
    assert f"The sky fills {(camera.altitudes > 50).mean():.0%} of the frame" in said
    # Without solve-field on the path, the chart does not wait for it.
    monkeypatch.setenv("PATH", "")
    assert main(["stars", "a.sdc", "-o", "a.png", "--mask", "mask.png"]) == 0
    places = np.array(re.findall(r" (\d+)\.\d,(\d+)\.\d ", capsys.readouterr().out), int)
    assert len(places) > 10
    assert camera.altitudes[places[:, 1], places[:, 0]].min() > 48


def test_real_frames_of_different_nights_are_aligned(real_data, tmp_path):
    paths = [tmp_path / f"{name}.fits" for name in ("005", "006", "019")]
    for path in paths:
        path.write_bytes(bz2.decompress((real_data / f"sky/all_sky/{path.name}.bz2").read_bytes()))
    shots = [shot for path in paths for shot in FileSource([path])]
    found = tracked([sdcam.encode(shot.image, **CODEC) for shot in shots])
    assert (found.rows["state"] == USED).all()
    assert found.rows["stars"].min() > 100
    assert found.rows["residual"].max() < 0.25
