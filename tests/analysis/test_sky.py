"""Stars, alignment and rejection, against the simulator's truth."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

import sdcam
from sdcam.analysis.sky.apertures import circle
from sdcam.analysis.sky.matching import Pattern
from sdcam.analysis.sky.stars import Stars, find_stars
from sdcam.analysis.sky.tracking import CLOUDED, UNMATCHED, USED, drift
from sdcam.sources.sim import SimSource
from sdcam.sources.star_field import StarField
from tests.analysis.skies import (
    CODEC,
    DRIFT,
    HEIGHT,
    SKY,
    WIDTH,
    Sky,
    rigid,
    through,
    tracked,
    wide_lens,
)

STILL = [np.eye(3)] * 6
NOISE = 4.4
"""Of the simulator's sky."""


def worst_error(found, motions, places):
    """The largest rms distance from the truth of a frame's places."""
    places = places[(abs(places.real - 120) < 120) & (abs(places.imag - 90) < 90)]
    origin = np.linalg.inv(motions[found.reference])
    errors = [
        abs(through(row["transform"], places) - through(motion @ origin, places))
        for row, motion in zip(found.rows, motions, strict=True)
        if row["state"] == USED
    ]
    return np.sqrt(np.mean(np.square(errors), axis=1)).max()


def defocused(_, light):
    distances = np.hypot(*np.mgrid[-6:7, -6:7])
    ring = ((distances > 2.5) & (distances < 5.5)) * 1.0
    return cv2.filter2D(light, -1, 5 * ring / ring.sum())


def with_lamps(_, light):
    """More of them than stars, and brighter."""
    lamps = np.zeros_like(light)
    lamps[130::12, 6::9] = np.random.default_rng(0).uniform(5e3, 2e4, lamps[130::12, 6::9].shape)
    return light + cv2.GaussianBlur(lamps, (0, 0), 1.2)


SKIES = {
    "drift": {},
    "mosaic": {"cfa": "GRBG"},
    "undersampled": {"width": 1.2},
    "soft": {"width": 8, "stars": 8},
    "defocused": {"width": 2, "stars": 10, "change": defocused},
    "crowded": {"stars": 1500},
    "one star": {"stars": 1, "motions": [rigid(0, 2.3j * step) for step in range(4)]},
    "two stars, flipped": {"stars": 2, "motions": [*DRIFT[:2], rigid(180, 3)]},
    "half a frame": {"stars": 200, "motions": [rigid(0, (40 + 30j) * step) for step in range(4)]},
    "meridian flip": {"motions": [*DRIFT[:2], rigid(179, 12), rigid(90, 3)]},
    "wide lens": {"stars": 150, "motions": [wide_lens(5 * step) for step in range(4)]},
    "lamps": {"change": with_lamps},
}


@pytest.mark.parametrize("name", SKIES)
def test_transforms_are_true_to_a_twentieth_of_a_pixel(name):
    sky = Sky(**SKIES[name])
    found = tracked(sky.frames())
    assert (found.rows["state"] == USED).all()
    assert worst_error(found, sky.motions, sky.places) < (0.1 if name == "defocused" else 0.05)
    assert found.rows["transform"][-1, 2, :2].any() == (name == "wide lens")


def test_a_fisheyes_distortion_is_found():
    """One that fills the frame, so that no circle shows what it is."""
    field, random = StarField((WIDTH, HEIGHT), width=2.5), np.random.default_rng(0)
    directions, middle, frames, lights = random.normal(size=(3, 500)), 119.5 + 89.5j, [], []
    for step in range(4):
        turn = cv2.Rodrigues(np.radians(3 * step) * np.array([0.2, -0.8, 0.55]))[0]
        x, y, z = turn @ directions
        places = middle + 130 * np.arctan2(np.hypot(x, y), z) * np.exp(1j * np.arctan2(y, x))
        lights.append(field.light(places, 9000 * 0.9 ** (np.arange(500) % 20)))
        frames.append(sdcam.encode(field.expose(lights[-1], random), **CODEC))
    error = sdcam.stack(frames, align="stars") - SKY - lights[0]
    assert np.abs(error).max() < 0.2 * lights[0].max()


@pytest.mark.parametrize(("width", "cfa"), [(2, None), (3, "RGGB"), (5, None), (11, "BGGR")])
def test_the_stars_width_is_measured(width, cfa):
    sky = Sky(STILL[:1], stars=6, width=width, cfa=cfa)
    # A pixel's own width adds to that of the light.
    assert find_stars(sky.images[0], cfa).width == pytest.approx(np.hypot(width, 0.68), rel=0.04)


@pytest.mark.parametrize("shape", [(1, 1), (3, 200), (13, 12, 3), (64, 64)])
@pytest.mark.parametrize("noise", [0, 5])
def test_empty_images_have_no_stars(shape, noise):
    image = np.random.default_rng(0).normal(100, noise, shape)
    image[(0,) * len(shape)] = image[tuple(side // 2 for side in shape)] = 5000
    assert np.isnan(find_stars(image).width)


def test_clouded_frames_are_left_out_and_the_next_becomes_the_reference(caplog):
    sky = Sky(change=lambda number, light: light * [0, 1, 0.25, 1, 1][number])
    found = tracked(sky.frames())
    assert list(found.rows["state"]) == [UNMATCHED, USED, CLOUDED, USED, USED]
    assert found.reference == 1
    assert "the reference is frame 1" in caplog.text
    assert worst_error(found, sky.motions, sky.places) < 0.05


def test_a_frame_that_is_left_out_does_not_stand_in_as_the_reference():
    found = tracked(Sky(change=lambda number, light: light * [0, 0.25, 1, 1, 1][number]).frames())
    assert (found.rows["state"][1], found.reference) == (CLOUDED, 2)


def test_a_thinly_clouded_first_frame_keeps_its_place():
    sky = Sky(change=lambda number, light: light * (1 if number else 0.1))
    stack = sdcam.stack(sky.frames(), align="stars")
    assert stack[90, 120] - SKY == pytest.approx(sky.truth()[90, 120] - SKY, rel=0.04)


@pytest.mark.parametrize("align", ["stars", "image"])
def test_other_skies_and_bare_noise_are_never_aligned(align):
    others = [Sky(STILL[:1], seed=seed).frames()[0] for seed in range(3)]
    for frames in (others, Sky(DRIFT[:3], change=lambda _, light: 0 * light).frames()):
        with pytest.raises(sdcam.Error, match="in common"):
            sdcam.stack(frames, align=align)


@pytest.mark.parametrize(("strength", "matched"), [(7, False), (50, True)])
def test_two_faint_wisps_of_cloud_are_not_taken_for_stars(strength, matched):
    two = Stars(np.array([50 + 60j, 90 + 120j]), np.ones(2), np.full(2, strength), np.full(2, 9.0))
    later = replace(two, places=two.places + 3)
    assert bool(Pattern(two, (HEIGHT, WIDTH)).match(later)) == matched


@pytest.mark.parametrize("reject", [False, True])
def test_an_aligned_stack_is_the_sky_without_hot_pixels_or_dark_edges(reject):
    motions = [rigid(0.2 * step, (5.3 - 3.1j) * step) for step in range(8)]
    sky = Sky(motions, change=lambda number, light: light + 30 * (number - 3.5) + 105)
    stack, truth = sdcam.stack(iter(sky.frames()), "stars", reject) - 105, sky.truth()
    empty = truth < SKY + 1
    assert np.abs(stack - truth)[empty].max() < 7 * NOISE
    for edge in (np.s_[:3], np.s_[:, -3:], np.s_[-3:]):
        assert abs((stack - truth)[edge][empty[edge]].mean()) < 1
    assert find_stars(stack).width == pytest.approx(find_stars(truth).width, rel=0.03)
    star = np.s_[84:97, 114:127]
    assert (stack - SKY)[star].sum() == pytest.approx((truth - SKY)[star].sum(), rel=0.01)


def test_an_aligned_stack_weighs_co_added_frames(caplog):
    sky = Sky(DRIFT[:2], change=lambda number, light: light * (1 - 0.4 * number))
    first, second = sky.frames()
    deep = replace(first, metadata=replace(first.metadata, coadded=3))
    star = (sdcam.stack([deep, second], "stars") - SKY)[84:97, 114:127]
    assert star.sum() == pytest.approx(0.9 * sky.fluxes[0], rel=0.01)
    assert "co-added frames are mixed" in caplog.text


def test_hot_pixels_that_leak_into_their_neighbours_leave_no_trail():
    def pair(_, light):
        light[150:152, 30] += 3500
        light[150:152, 31] += 200
        return light

    with_pair, without = (sdcam.stack(Sky(change=it).frames(), "stars") for it in (pair, None))
    assert np.abs(with_pair - without)[145:170, 10:36].max() < 4 * NOISE


def test_a_sharp_bright_star_has_no_dark_ring():
    stack = sdcam.stack(Sky(width=1.2).frames(), align="stars")
    assert stack[84:97, 114:127].min() > SKY - 3 * NOISE


def test_a_mosaic_comes_out_as_rgb_with_its_colours_apart():
    sky = Sky(cfa="GBRG", change=lambda _, light: light * np.tile([[0.5, 0], [1, 0.5]], (90, 120)))
    light = sdcam.stack(sky.frames(), align="stars")[84:97, 114:127] - SKY
    red, green, blue = light.sum(axis=(0, 1)) / sky.fluxes[0]
    assert (red, green, blue) == pytest.approx((1, 0.5, 0), abs=0.03)
    assert np.abs(light[..., 2]).max() < 3 * NOISE


@pytest.mark.parametrize(
    ("motions", "align", "cfa"),
    [(STILL, None, None), (STILL * 4, None, "RGGB"), (DRIFT, "stars", None)],
)
def test_rejection_removes_trails_and_rays_but_not_starlight(motions, align, cfa):
    def crossed(number, light):
        marks = np.zeros_like(light)
        if number == 2:
            cv2.line(marks, (0, 30), (WIDTH, 60), 800)
            marks[140, 100:104] = 3000
        if number == 3:
            cv2.line(marks, (0, 170), (WIDTH, 110), 70)
        return light + cv2.GaussianBlur(marks, (0, 0), 1)

    clean = sdcam.stack(Sky(motions, cfa=cfa).frames(), align, reject=True)
    sky = Sky(motions, change=crossed, cfa=cfa)
    stack, truth = sdcam.stack(sky.frames(), align, reject=True), sky.truth()
    inner, empty = np.s_[12:-12, 20:-20], truth < SKY + 1
    trails = (sdcam.stack(sky.frames(), align) - clean > 10 / len(motions))[inner] & empty[inner]
    error = (stack - truth)[inner]
    assert abs(error[trails].mean()) < 0.5 * NOISE / np.sqrt(len(motions))
    assert np.abs(error[empty[inner]]).max() < 4 * NOISE
    assert abs(error[empty[inner]].mean()) < 0.1
    assert (stack - SKY)[~empty].sum() == pytest.approx((truth - SKY)[~empty].sum(), rel=0.01)


def test_rejection_leaves_a_still_scene_as_it_is():
    """Even at 2 bits, where a pixel's rarer code is no outlier."""
    encoder = sdcam.Encoder(bits=2, scheme="temporal", window="auto", cfa="BGGR")
    frames = [encoder.encode(shot.image) for shot in SimSource((160, 120), frames=24)]
    difference = sdcam.stack(frames, reject=True) - sdcam.stack(frames)
    assert (np.abs(difference) > 1).mean() < 0.005


def test_scenes_without_stars_are_aligned():
    random = np.random.default_rng(0)
    scene = 1000 + 3000 * cv2.GaussianBlur(random.normal(size=(600, 600)), (0, 0), 3)
    window = np.array([[1, 0, 180], [0, 1, 200], [0, 0, 1.0]])
    motions = [np.eye(3), rigid(1, 7.3 - 4j), rigid(-25, 30), rigid(178, 5j), wide_lens(3)]
    flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    views = [
        cv2.warpPerspective(scene, window @ np.linalg.inv(motion), (WIDTH, HEIGHT), flags=flags)
        for motion in motions
    ]
    frames = [sdcam.encode(random.normal(view, 20), **CODEC) for view in views]
    found = tracked(frames, "image")
    assert (found.rows["state"] == USED).all()
    assert worst_error(found, motions, np.array([60 + 50j, 180 + 50j, 120 + 130j])) < 0.1
    assert np.std(sdcam.stack(frames, align="image") - views[0]) < 20
    assert drift(frames[:2])[1] == "image"


def test_a_small_planet_is_aligned():
    random, (rows, columns) = np.random.default_rng(0), np.mgrid[:HEIGHT, :WIDTH]
    centres = [100 + 80j, 131.4 + 60.7j, 92.2 + 99.5j]
    discs = [np.clip(12 - abs(columns + 1j * rows - centre), 0, 2) * 400 for centre in centres]
    stack = sdcam.stack([sdcam.encode(random.normal(disc, 8), **CODEC) for disc in discs], "image")
    assert np.abs(stack - discs[0]).max() < 80


def test_drift_is_noticed_only_where_there_is_some():
    assert drift(Sky(STILL[:3]).frames()) is None
    assert drift(sdcam.encode(shot.image) for shot in SimSource((320, 240), frames=3)) is None
    distance, align = drift(Sky([np.eye(3), rigid(0, 3 + 4j)]).frames())
    assert (round(distance), align) == (5, "stars")


def test_an_unknown_alignment_is_named():
    with pytest.raises(sdcam.Error, match="choose one of stars, image"):
        sdcam.stack([], align="moon")


@pytest.mark.parametrize("radius", [0.5, 2.3, 6])
def test_a_circle_has_each_pixels_exact_area(radius):
    edges = np.arange(-8, 8.0)
    fine = np.arange(-8, 7, 1 / 60) + 1 / 120
    inside = np.hypot(fine + 0.3, fine[:, None] + 0.85) < radius
    areas = circle(edges + 0.3, edges + 0.85, radius)
    np.testing.assert_allclose(areas, inside.reshape(15, 60, 15, 60).mean(axis=(1, 3)), atol=0.004)
    assert areas.sum() == pytest.approx(np.pi * radius**2)
