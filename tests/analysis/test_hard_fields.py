"""Fields that are hard to align. Each kind has a stored sample, and another input made here."""

from pathlib import Path

import cv2
import numpy as np
import pytest

import sdcam
from sdcam.analysis.sky.geometry import PLAIN_LENS, Lens
from sdcam.analysis.sky.resampling import Warp
from sdcam.analysis.sky.tracking import CLOUDED, UNMATCHED, USED
from sdcam.sources.files import FileSource
from tests.analysis.skies import CODEC, HEIGHT, SKY, WIDTH, Sky, rigid, through, tracked, wide_lens

SAMPLES = Path(__file__).parent / "samples"


def encoded(images):
    encoder = sdcam.Encoder(**CODEC)
    return [encoder.encode(image) for image in images]


def sample(name):
    return encoded(shot.image for shot in FileSource([SAMPLES / name]))


def assert_shifts(found, step, within, at=50 + 40j):
    assert (found.rows["state"] == USED).all()
    for number, transform in enumerate(found.rows["transform"]):
        assert abs(through(transform, np.array([at]))[0] - at - number * step) < within
        assert abs(np.degrees(np.arctan2(transform[1, 0], transform[0, 0]))) < 0.15


def test_a_bright_band_leaves_no_stripes_in_a_stack_through_a_lens():
    frames = sample("fisheye.ser")
    assert tracked(frames).lens.focal
    error = sdcam.stack(frames, align="stars") - frames[0].values()
    assert abs(error[130:140, 40:50].mean()) < 1
    assert np.abs(cv2.medianBlur(error.astype(np.float32), 5)[:, 30:180]).max() < 5


@pytest.mark.parametrize("lens", [Lens(119.5 + 89.5j, 150.0), PLAIN_LENS])
def test_a_ramp_is_warped_to_the_places_that_the_lens_gives(lens):
    rows, columns = np.indices((HEIGHT, WIDTH))
    turn = cv2.Rodrigues(np.array([0.1, -0.2, 0.3]))[0]
    transform = lens.transform(turn) if lens.focal else wide_lens(12)
    warp, places = Warp(rows.shape, transform, lens), lens.moved(transform, columns + 1j * rows)
    error = warp((columns + 3 * rows).astype(np.float32)) - (places.real + 3 * places.imag)
    inner = cv2.erode(warp.coverage, np.ones((7, 7), np.uint8)) > 0
    assert inner.mean() > 0.5
    assert np.abs(error[inner]).max() < 0.5


def test_a_planet_that_crosses_the_frame_is_not_flipped():
    frames = sample("drifting_planet.ser")
    assert_shifts(tracked(frames, "image"), 9, 0.1)
    assert sdcam.stack(frames, align="image")[42, 34] == pytest.approx(116, abs=2)


def test_nor_is_a_blank_disc_that_climbs_a_frame_of_odd_size():
    random, (rows, columns), step = np.random.default_rng(0), np.indices((135, 75)), 7.3 - 22.4j
    centres = 22 + 113j + step * np.arange(5)
    discs = [np.clip(13 - abs(columns + 1j * rows - centre), 0, 2) * 200 for centre in centres]
    assert_shifts(tracked(encoded(random.normal(discs, 6)), "image"), step, 0.1)


def test_a_frame_is_placed_by_the_one_star_that_is_left():
    assert_shifts(tracked(sample("occultation.ser")), 0.05, 0.2, at=46 + 16j)


@pytest.mark.parametrize(("stars", "hidden"), [(2, (0, 1)), (2, (4, 5)), (3, (2,)), (5, (2, 3))])
def test_a_star_that_goes_out_is_not_cloud(stars, hidden):
    """With two, the other is nearly as bright, so only its place tells which it is."""
    motions = [rigid(0, (1.3 - 0.7j) * number) for number in range(6)]
    first = Sky(motions[:1], stars=stars)

    def occulted(number, light):
        place = through(motions[number], first.places[:1])
        return light - (number in hidden) * first.field.light(place, first.fluxes[:1])

    assert_shifts(tracked(Sky(motions, stars, occulted).frames()), 1.3 - 0.7j, 0.1)


def test_two_stars_that_both_fade_or_go_are_still_cloud():
    motions = [rigid(0, number) for number in range(6)]
    sky = Sky(motions, 2, lambda number, light: light * [1, 1, 0.3, 0, 1, 1][number])
    assert list(tracked(sky.frames()).rows["state"][1:5]) == [USED, CLOUDED, UNMATCHED, USED]


def test_stars_one_pixel_wide_keep_their_light():
    frames = sample("sharp_stars.ser")
    assert_shifts(tracked(frames), 1.3 - 0.6j, 0.1)
    light = sdcam.stack(frames, align="stars")[37:47, 14:24] - 700
    assert light.sum() == pytest.approx(13507, rel=0.01)


def test_sharp_stars_that_creep_are_kept_while_hot_pixels_go():
    sky = Sky([rigid(0, (0.25 + 0.15j) * number) for number in range(6)], stars=12, width=0.7)
    stack = sdcam.stack(sky.frames(), align="stars") - SKY
    for place, flux in zip(sky.places[:5], sky.fluxes, strict=False):
        near = stack[round(place.imag) - 3 :, round(place.real) - 3 :][:7, :7]
        assert near.sum() == pytest.approx(flux, rel=0.06)
    starless = cv2.dilate(sky.truth(), np.ones((5, 5), np.uint8)) < SKY + 1
    assert stack[starless].max() < 30


@pytest.mark.parametrize(("name", "step"), [("rings.ser", 2 + 1j), ("trails.ser", 3 + 1j)])
def test_rings_and_trails_are_aligned(name, step):
    assert_shifts(tracked(sample(name)), step, 0.05)


@pytest.mark.parametrize("kind", ["thin rings", "steep trails"])
def test_so_are_others_on_a_slope_among_hot_pixels(kind):
    kernel = np.zeros((31, 31))
    if kind == "thin rings":
        cv2.circle(kernel, (15, 15), 10, 1, 3)
    else:
        cv2.line(kernel, (11, 2), (19, 28), 1)

    def spread(_, light):
        return cv2.filter2D(light, -1, 4 * kernel / kernel.sum()) + np.arange(WIDTH) / 4

    sky = Sky([rigid(0, (2.6j - 1.7) * number) for number in range(3)], 7, spread)
    assert_shifts(tracked(sky.frames()), 2.6j - 1.7, 0.2)


def test_four_stars_are_enough():
    assert_shifts(tracked(sample("four_stars.fits")), 0, 0.03)


@pytest.mark.parametrize("count", range(1, 8))
def test_so_is_any_number_in_a_small_frame(count):
    random, (rows, columns) = np.random.default_rng(count), np.indices((48, 64))
    places = np.array([12 + 11j, 50 + 35j, 30 + 14j, 14 + 34j, 47 + 10j, 33 + 37j, 40 + 23j])
    squares = [
        abs((columns + 1j * rows)[..., None] - places[:count] - 0.8 * number) ** 2
        for number in range(3)
    ]
    images = [np.exp(-square / 3) @ (900 * 0.8 ** np.arange(count)) for square in squares]
    assert_shifts(tracked(encoded(random.normal(images, 5))), 0.8, 0.05, at=30 + 20j)
