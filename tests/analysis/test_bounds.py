"""Every reported bound is held against the error from the unquantized frames."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import sdcam
from sdcam.analysis.bound import weighted_error
from sdcam.analysis.calibration import Correction, Stacked, binned, calibrated, finish
from sdcam.analysis.sky import apertures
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
    {"scheme": "2d", "step": "auto"},
    {"scheme": "2d", "step": 1},
    {"scheme": "2d", "step": 7.3, "order": 2},
    {"scheme": "column", "step": 40, "order": 3},
    {"scheme": "msq", "step": "1sigma"},
    {"scheme": "temporal", "step": 1, "max_bits": 6},
    {"scheme": "temporal", "step": "auto"},
    *({"scheme": name, "step": "auto", "curve": "sqrt"} for name in ("temporal", "row", "msq")),
]
LAYOUTS = [((19, 22), None), ((21, 23), "GBRG"), ((18, 20, 3), None)]
SEEDED = settings(max_examples=70, deadline=None, derandomize=True, database=None)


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
    if draw(st.booleans()):
        images[:, 5, 5:7] = 0
        images[range(count), 5, rng.integers(5, 7, count)] = 65535
    images = images.astype(draw(st.sampled_from(["uint16", "float32", "float64"])))
    window = draw(st.sampled_from(["auto", (100, 600), (99.5, 600.25)]))
    encoder = encoder_for(draw(st.sampled_from(CODECS)), window, cfa)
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


@pytest.mark.parametrize("curve", ["linear", "sqrt"])
def test_a_run_keeps_its_bound_through_changes_of_step(curve):
    rng, scene = np.random.default_rng(0), np.geomspace(100, 30000, 96) * np.ones((96, 1))
    noises = np.repeat([8, 0.3, 2], 3)[:, None, None] * np.sqrt(scene)
    images = rng.normal(scene, noises).clip(0).astype(np.uint16)
    encoder = sdcam.Encoder(scheme="temporal", step="auto", curve=curve)
    frames = [encoder.encode(image) for image in images]
    assert frames[2].step > 5 * frames[3].step
    assert bool(frames[0].bends) == (curve == "sqrt")
    # The second starts with a state from the wide step, which its own steps do not tell.
    for kept in (slice(0, 9), slice(3, 6), slice(3, 4), slice(1, 7)):
        mean = stacked(frames[kept])
        assert (mean.ledger.runs, mean.ledger.withheld) == (1, None)
        worst = np.abs(mean.image() - images[kept].mean(axis=0)).max()
        assert 0.6 * mean.bound(0) < worst <= mean.bound(0)


@SEEDED
@given(nights(), st.data())
def test_co_added_frames_count_as_their_frames_would(night, data):
    images, frames, _ = night
    counts = [data.draw(st.sampled_from([1, 400, 400, 37])) for _ in frames]
    pairs = zip(frames, counts, strict=True)
    frames = [replace(frame, metadata=sdcam.Metadata(coadded=count)) for frame, count in pairs]
    truth, result = np.average(images, 0, counts), finish(stacked(frames))
    assert np.abs(result.image - truth).max() <= max(result.bounds)
    assert result.metadata.coadded == sum(counts)
    light = sdcam.photometry(frames, (2, 3, 7, 6))
    assert abs(light.flux - truth[3:9, 2:9].sum()) <= light.bound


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


BLACK = 64.0
WITH_BLACK = sdcam.Metadata(black_levels=(BLACK,) * 4)


@st.composite
def masters(draw, shape, cfa):
    """A dark and a flat, each absent, exact or recorded, and the true images of both."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    rows, columns = np.indices(shape)[:2]
    corner = np.hypot(rows - 9, columns - 10) / 13
    responses = [
        np.clip(1 - corner ** draw(st.sampled_from([1, 2, 6])), 0, 1),
        rng.uniform(0, 1, shape) ** draw(st.sampled_from([1, 8])),
        np.where(corner < 0.8, 1, rng.uniform(0.012, 0.016, shape)),
        1 - 0.5 * corner,
    ]
    scenes = [
        BLACK + rng.exponential(draw(st.sampled_from([1, 30])), shape) + 9 * rows,
        BLACK + draw(st.sampled_from([30, 3000])) * draw(st.sampled_from(responses)),
    ]
    size, made = draw(st.sampled_from([1, 1, 2])), []
    for scene in scenes:
        images = rng.normal(scene, 1, (draw(st.integers(1, 6)), *shape)).round().astype(np.uint16)
        codec = draw(st.sampled_from([None, "exact", *CODECS]))
        truth = images.mean(axis=0)
        if codec == "exact":
            exact = {"cfa": cfa, "metadata": WITH_BLACK, "bounds": (0.0,) * 4}
            made.append(
                (lambda size, i=truth, e=exact: Stacked(image=binned(i, cfa, size), **e), truth)
            )
        elif codec:
            encoder = encoder_for(codec, "auto", cfa)
            mean = stacked([encoder.encode(image, metadata=WITH_BLACK) for image in images])
            made.append((lambda size, mean=mean: finish(mean, size), truth))
        else:
            made.append((lambda size: None, None))
    return size, made


def plainly_calibrated(image, dark, flat, cfa):
    image = image - (BLACK if dark is None else dark)
    if flat is not None:
        for plane, response in zip(planes(image, cfa), planes(flat - BLACK, cfa), strict=True):
            share = response / response.mean()
            plane /= np.where(share > 0.02, share, 1)
    return image + BLACK * (dark is None)


def usable(made, size):
    """The dark and the flat. An example whose flat was recorded as black does not count."""
    dark, flat = (master(size) for master, _ in made)
    assume(flat is None or all(plane.mean() > BLACK for plane in flat.planes))
    return dark, flat


def encoder_for(codec, window, cfa):
    return sdcam.Encoder(cfa=cfa, **codec if "step" in codec else {"window": window, **codec})


@SEEDED
@given(nights(), st.data())
def test_any_dark_and_flat_leave_a_stack_within_its_bound(night, data):
    images, frames, cfa = night
    size, made = data.draw(masters(images.shape[1:], cfa))
    light = replace(finish(stacked(frames), size), metadata=WITH_BLACK)
    result = calibrated(light, *usable(made, size))
    assume("flat's own error" not in (result.withheld or ""))
    truths = [images.mean(axis=0), *(truth for _, truth in made)]
    truth = plainly_calibrated(*(x if x is None else binned(x, cfa, size) for x in truths), cfa)
    assert result.withheld is None
    for plane, exact, bound in zip(result.planes, planes(truth, cfa), result.bounds, strict=True):
        assert np.abs(plane - exact).max() <= bound < math.inf


@SEEDED
@given(nights(), st.data(), st.floats(5, 13), st.floats(5, 12), st.floats(0.5, 4))
def test_a_stars_flux_is_within_its_bound(night, data, x, y, radius):
    images, frames, cfa = night
    _, made = data.draw(masters(images.shape[1:], cfa))
    correction = Correction(WITH_BLACK, *usable(made, 1))
    assume("flat's own error" not in (correction.withheld or ""))
    with pytest.MonkeyPatch.context() as patch:
        # Which of the ring's pixels are sky depends on the values; the bound is for the same ones.
        chosen, choose = {}, apertures._clear_sky
        patch.setattr(apertures, "_clear_sky", lambda *given: chosen.setdefault(0, choose(*given)))
        aperture = apertures.Aperture(radius, (4, 7.5), correction, math.inf)
        light = aperture.measure(frames[-1], frames[-1].values(), complex(x, y))
        truth = plainly_calibrated(images[-1], *(truth for _, truth in made), cfa)
        plain = replace(aperture, correction=Correction(WITH_BLACK, None, None))
        exact = plain.measure(frames[-1], truth, complex(x, y))
        assert abs(light.flux - exact.flux) <= light.bound < math.inf


@pytest.mark.parametrize("codec", CODECS, ids=str)
def test_the_bound_on_a_weighted_sum_holds_and_is_not_idle(codec):
    """With so few samples, some frame comes close to the worst case."""
    images = np.random.default_rng(0).uniform(0, 1000, (2, 240, 300))
    encoder = encoder_for(codec, (0, 1000), None)
    frame = [encoder.encode(image) for image in images][-1]
    weights, errors = np.array([[1, 0.5], [0.25, -0.5]]), frame.values() - images[-1]
    top, left = 14, 19
    tiles = np.lib.stride_tricks.sliding_window_view(errors, (2, 2))
    # Patches repeat, so these places all have the same bound.
    down, across = frame.codec.patch or (1, 1)
    worst = np.abs((tiles[top::down, left::across] * weights).sum(axis=(2, 3))).max()
    limit, _ = weighted_error(frame, weights, top, left)
    assert 0.3 * limit < worst <= limit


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
