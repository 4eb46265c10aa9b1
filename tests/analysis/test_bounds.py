"""Every reported bound is held against the error from the unquantized frames."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdcam
from sdcam.analysis.calibration import Stacked, binned, calibrated, finish
from sdcam.analysis.stack import MeanStack
from tests.codec.oracle import planes

CODECS = [
    {"scheme": "temporal", "bits": 1},
    {"scheme": "temporal", "bits": 3},
    {"scheme": "2d", "bits": 2},
    {"scheme": "2d", "bits": 3, "patch": (3, 5)},
    {"scheme": "2d", "bits": 5, "order": 2},
    {"scheme": "2d", "bits": 4, "order": 2, "patch": 4},
    {"scheme": "column", "bits": 1},
    {"scheme": "column", "bits": 4, "order": 3, "patch": 5},
    {"scheme": "row", "bits": 3, "order": 2, "fine_tail": True},
    {"scheme": "msq", "bits": 2},
]
LAYOUTS = [((19, 22), None), ((21, 23), "GBRG"), ((18, 20, 3), None)]
SEEDED = settings(max_examples=80, deadline=None, derandomize=True, database=None)


@st.composite
def nights(draw):
    """Images and their frames, with stars, a jump in level, and frames left out afterwards."""
    shape, cfa = draw(st.sampled_from(LAYOUTS))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    count = draw(st.integers(1, 12))
    images = rng.uniform(100, 200, (count, *shape))
    if draw(st.booleans()):
        images[count // 2 :] *= 3
    images[:, rng.integers(0, 18, 4), rng.integers(0, 18, 4)] = 3900.3
    images = images.astype(draw(st.sampled_from(["uint16", "float32", "float64"])))
    window = draw(st.sampled_from(["auto", (100, 600), (99.5, 600.25)]))
    encoder = sdcam.Encoder(window=window, cfa=cfa, **draw(st.sampled_from(CODECS)))
    frames = [encoder.encode(image) for image in images]
    kept = draw(
        st.just(list(range(count))) | st.lists(st.integers(0, count - 1), min_size=1, max_size=12)
    )
    return images[kept].astype(np.float64), [frames[index] for index in kept], cfa


boxes = st.tuples(st.integers(0, 9), st.integers(0, 9), st.integers(1, 9), st.integers(1, 9))


def stacked(frames):
    mean = MeanStack(frames[0])
    for frame in frames[1:]:
        mean.add(frame)
    return mean


def plain_bins(plane, size, shape):
    rows = [
        [plane[y * size : (y + 1) * size, x * size : (x + 1) * size] for x in range(shape[1])]
        for y in range(shape[0])
    ]
    return np.mean(rows, axis=(2, 3))


def plain_flux(image, cfa, aperture, sky):
    def mask(x, y, width, height):
        inside = np.zeros(image.shape, bool)
        inside[max(y, 0) : y + height, max(x, 0) : x + width] = True
        return inside

    star = mask(*aperture)
    if sky is None:
        return image[star].sum()
    parts = zip(*(planes(part, cfa) for part in (image, star, mask(*sky) & ~star)), strict=True)
    return sum((plane[own] - plane[rest].mean()).sum() for plane, own, rest in parts if own.any())


@SEEDED
@given(nights(), st.integers(1, 4))
def test_a_stack_is_within_its_bound(night, size):
    images, frames, cfa = night
    result = finish(stacked(frames), size)
    assert result.withheld is None
    truths = planes(images.mean(axis=0), cfa)
    for plane, truth, bound in zip(result.planes, truths, result.bounds, strict=True):
        assert np.abs(plane - plain_bins(truth, size, plane.shape)).max() <= bound


@SEEDED
@given(nights(), boxes, st.sampled_from([None, 2, (4, 3, 14, 13)]))
def test_a_flux_is_within_its_bound(night, aperture, background):
    images, frames, cfa = night
    x, y, width, height = aperture
    sky = (x - 2, y - 2, width + 4, height + 4) if background == 2 else background
    result = sdcam.photometry(frames, aperture, background)
    values = np.mean([frame.values() for frame in frames], axis=0)
    assert result.flux == pytest.approx(plain_flux(values, cfa, aperture, sky), abs=1e-7)
    truth = plain_flux(images.mean(axis=0), cfa, aperture, sky)
    assert abs(result.flux - truth) <= result.bound < math.inf


def test_temporal_bounds_count_the_runs_and_are_nearly_reached():
    images = np.random.default_rng(0).integers(0, 1000, (12, 200, 200), np.uint16)
    encoder = sdcam.Encoder(bits=2, scheme="temporal", window=(0, 1000))
    frames = [encoder.encode(image) for image in images]
    for kept, runs, half_steps in [
        (range(12), 1, 1),
        (range(3, 12), 1, 2),
        ([0, 1, 2, 4, 5, 6], 2, 3),
        (range(1, 12, 6), 2, 4),
    ]:
        mean = stacked([frames[index] for index in kept])
        assert mean.ledger.runs == runs
        assert mean.bound(0) == pytest.approx(half_steps * frames[0].step / 2 / len(kept))
        worst = np.abs(mean.image() - images[list(kept)].mean(axis=0)).max()
        assert 0.8 * mean.bound(0) < worst <= mean.bound(0)


def test_frames_of_two_encoders_are_not_one_run():
    image = np.full((4, 4), 77, np.uint8)
    first, second = (sdcam.Encoder(bits=2, scheme="temporal") for _ in range(2))
    second.encode(image)
    assert stacked([first.encode(image), second.encode(image)]).ledger.runs == 2


@pytest.mark.parametrize(("cfa", "steps"), [(None, 2), ("RGGB", 8)])
def test_a_rectangle_costs_two_steps_in_each_plane(cfa, steps):
    frame = sdcam.encode(np.zeros((40, 40), np.uint16), window=(0, 500), cfa=cfa)
    assert sdcam.photometry(frame, (3, 5, 20, 21)).bound == pytest.approx(steps * frame.step)


def test_no_bound_is_claimed_under_sqrt_or_after_clipping():
    image = np.random.default_rng(0).integers(0, 1000, (64, 64), np.uint16)
    sound = sdcam.encode(image, window=(0, 1000))
    for frame, cause in [
        (sdcam.encode(image, curve="sqrt", window=(0, 1000)), "sqrt"),
        (sdcam.encode(image, window=(0, 100)), "clipped"),
    ]:
        assert cause in finish(stacked([sound, frame, sound])).withheld
        assert sdcam.photometry([sound, frame], (0, 0, 4, 4)).bound == math.inf


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("scheme", ["temporal", "2d"])
def test_a_calibrated_stack_is_within_its_bound(scheme, size):
    rng = np.random.default_rng(2)
    shape, black = (36, 48), 64.0
    fixed_pattern = black + rng.uniform(0, 20, shape)
    response = np.linspace(0.5, 1, shape[1]) * np.tile([[0.6, 1], [1, 0.4]], (18, 24))
    metadata = sdcam.Metadata(black_levels=(black,) * 4)

    def record(scene):
        images = rng.normal(scene, 3, (40, *shape)).round().astype(np.uint16)
        encoder = sdcam.Encoder(bits=4, scheme=scheme, window="auto", cfa="RGGB")
        frames = [encoder.encode(image, metadata=metadata) for image in images]
        return finish(stacked(frames), size), binned(images.mean(axis=0), "RGGB", size)

    light, true_light = record(fixed_pattern + 200 * response)
    dark, true_dark = record(fixed_pattern)
    flat, true_flat = record(black + 2000 * response)
    result = calibrated(light, dark, flat)
    assert result.withheld is None
    assert result.metadata.black_levels == (0, 0, 0, 0)
    truths = zip(
        *(planes(x, "RGGB") for x in (true_light - true_dark, true_flat - black)), strict=True
    )
    for plane, bound, (signal, lit) in zip(result.planes, result.bounds, truths, strict=True):
        assert np.abs(plane - signal / lit * lit.mean()).max() <= bound
        assert plane.std() < 0.03 * plane.mean()


def test_a_flat_alone_keeps_the_black_level_and_skips_dead_pixels():
    def master(image):
        metadata = sdcam.Metadata(black_levels=(10.0,) * 4)
        return Stacked(image=np.array(image, float), cfa=None, metadata=metadata, bounds=(0.0,))

    result = calibrated(master([[30, 50, 17]]), None, master([[110, 210, 10]]))
    np.testing.assert_allclose(result.image, [[30, 30, 17]])
    assert "nearly black" in result.warnings[0]
    with pytest.raises(sdcam.Error, match="no brighter"):
        calibrated(master([[30]]), None, master([[9]]))


@pytest.mark.parametrize(
    ("aperture", "background", "cause"),
    [
        ((0, 0, 4), None, "four whole numbers"),
        ((0, 0, 0, 4), None, "positive width"),
        ((0.5, 0, 2, 2), None, "four whole numbers"),
        ((6, 0, 4, 4), None, "not inside the 8x6 frame"),
        ((-1, 0, 4, 4), None, "not inside"),
        ((0, 0, 4, 4), (1, 1, 2, 2), "too few pixels"),
        ((0, 0, 4, 4), (6, 0, 1, 6), "too few pixels"),
        ((0, 0, 4, 4), 0, "1 pixel or wider"),
    ],
)
def test_unusable_rectangles_are_named(aperture, background, cause):
    frame = sdcam.encode(np.zeros((6, 8), np.uint8), cfa="RGGB")
    with pytest.raises(sdcam.Error, match=cause):
        sdcam.photometry(frame, aperture, background)
