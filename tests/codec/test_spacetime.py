"""Spacetime: its recursion, its quality, its references and its bands."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdcam
from sdcam.codec.frame import local_steps, values_of_rows
from sdcam.demo.losses import stack_loss_db, star_power, true_noise
from sdcam.native.library import allow_simd
from sdcam.sources.sim import SimSource
from tests.codec import oracle
from tests.codec.test_lattice import bits_of, bursts, rms, sky

SHAPE = (130, 160)
ROWS, COLUMNS = np.indices(SHAPE)
TEXTURE = np.random.default_rng(7).uniform(0.3, 1, SHAPE)


def record(images, **options):
    encoder = sdcam.Encoder(scheme="spacetime", **options)
    return [encoder.encode(image) for image in images]


def expose(lights, dtype=np.uint16):
    """With shot noise, and a read noise of 2."""
    random = np.random.default_rng(0)
    noisy = (100 + random.poisson(light, SHAPE) + random.normal(0, 2, SHAPE) for light in lights)
    return [image.round().astype(dtype) for image in noisy]


def sigmas_of(frame, image, light):
    return (frame.values() - image) / np.sqrt(light + 4)


def total_bits(frames):
    references = {frame.reference for frame in frames} - {None}
    size = sum(frame.nbytes for frame in frames) + sum(len(each.data) for each in references)
    return 8 * size / len(frames) / math.prod(frames[0].shape)


def states_of(error):
    """Undoes the diffusion, in floats and straight from its definition."""
    states = np.zeros((len(error) + 1, error.shape[1] + 2))
    for y, row in enumerate(error):
        above, here = states[y] * (y % 64 > 0), states[y + 1]
        for first, beside in ((0, above), (1, here)):
            taken = above[1:-1] / 4 + 3 / 8 * (beside[:-2] + beside[2:])
            here[1:-1][first::2] = (row + taken)[first::2]
    return states[1:, 1:-1]


def test_the_error_is_that_of_the_recursion():
    step, images = 400, np.random.default_rng(0).integers(0, 65536, (40, *SHAPE), np.uint16)
    debts, greatest = np.zeros(SHAPE), 0
    for image, frame in zip(images, record(images, step=step), strict=True):
        states = states_of(image - frame.values())
        rounding = np.abs(states + np.clip(debts / 4, -step / 2, step / 2)).max()
        greatest, debts = max(greatest, rounding), debts + states
    assert greatest == pytest.approx(step / 2, abs=1.5)


@settings(max_examples=40, deadline=None)
@given(bursts(count=5), st.sampled_from([1, 3, 700, 70000, 0.25, "auto"]))
def test_vector_kernels_write_and_read_what_plain_ones_do(burst, step):
    images, cfa = burst
    results = []
    for allowed in (False, True):
        allow_simd(allowed)
        frames = record(images, step=step, cfa=cfa)
        results.append(
            [(f.packed_codes.tobytes(), f.reference, f.values().tobytes()) for f in frames]
        )
    assert results[0] == results[1]


def test_no_number_of_threads_changes_a_byte():
    source = SimSource((1200, 520), frames=5)
    images = [shot.image for shot in source]
    results = [
        [
            (f.packed_codes.tobytes(), f.reference)
            for f in record(images, cfa="BGGR", threads=threads)
        ]
        for threads in (1, 2, 7)
    ]
    assert results[0] == results[1] == results[2] and results[0][-1][1]


@settings(max_examples=40, deadline=None)
@given(bursts(count=5))
def test_a_step_of_one_keeps_whole_numbers_of_any_type(burst):
    images, cfa = [image.round() for image in burst[0]], burst[1]
    for image, frame in zip(images, record(images, step=1, cfa=cfa), strict=True):
        np.testing.assert_array_equal(frame.values(), image)
        assert not frame.error_variance().any()


@pytest.mark.parametrize("depth", [10, 12, 16])
def test_a_sensors_buffer_gives_what_its_samples_give(depth):
    image = sky(9, (70, 204), 500).astype(np.uint16)
    if depth == 16:
        raw = sdcam.RawBuffer(image << 4, (204, 70), "SBGGR16", bit_depth=12)
    else:
        rows = oracle.pack_csi2p(image, depth, padding=3)
        raw = sdcam.RawBuffer(rows, (204, 70), f"SBGGR{depth}_CSI2P", rows.shape[1])
    (ours,), (theirs,) = record([raw]), record([image], cfa="BGGR")
    assert ours.packed_codes.tobytes() == theirs.packed_codes.tobytes()


@pytest.mark.parametrize(
    ("shape", "cfa"), [((200, 33), None), ((200, 33), "RGGB"), ((200, 9, 3), None)]
)
def test_any_rows_are_read_alone(shape, cfa):
    scene = sky(300, shape)
    frame = record([scene + sky(3, shape, seed=n + 1) for n in range(5)], cfa=cfa)[-1]
    assert frame.reference
    values = pickle.loads(pickle.dumps(frame)).values()
    for start, stop in (0, 1), (63, 65), (129, 200), (77, 77), (190, 400):
        for dtype in (np.float32, np.float64):
            rows = values_of_rows(frame, start, stop, dtype)
            np.testing.assert_array_equal(rows, values[start:stop].astype(dtype), strict=True)


def test_the_town_keeps_its_pixels_its_stars_and_its_stacks():
    source = SimSource((480, 360), frames=128)
    images = [shot.image for shot in source]
    frames = record(images, cfa="BGGR")
    error = (frames[-1].values() - images[-1]) / true_noise(source.scene)
    assert total_bits(frames) < 1.95 and rms(error) < 0.66
    assert 10 * math.log10(1 + star_power(error[::2, 1::2])) < 0.21
    for part in (slice(0, 64), slice(40, 104)):
        assert (
            stack_loss_db(sdcam.stack(frames[part]), np.mean(images[part], 0), source.scene) < 0.12
        )


@pytest.mark.parametrize("dtype", [np.uint16, np.int16, np.float32])
def test_each_part_has_the_step_of_its_own_noise(dtype):
    light = np.select([COLUMNS < 50, COLUMNS < 100], [10, 300], 9000)
    images = expose([light] * 3, dtype)
    sigmas = local_steps(record(images)[-1]) / np.sqrt(light + 4)
    for part in np.array_split(sigmas, 3, axis=1):
        assert 1.35 < np.median(part) < 1.95


@pytest.mark.parametrize("scene", [1, TEXTURE])
@pytest.mark.parametrize("period", [2, 5])
def test_a_strobes_dark_frames_keep_to_their_own_noise(scene, period):
    lights = [scene * (3000 if n % period == 0 else 2) for n in range(30)]
    images = expose(lights)
    frames = record(images)
    errors = [rms(sigmas_of(*each)) for each in zip(frames, images, lights, strict=True)]
    assert max(errors[1:]) < 1.0


def test_still_texture_costs_nothing_and_a_new_scene_loses_nothing():
    lights = [2000 * (TEXTURE if n < 50 else TEXTURE[::-1]) for n in range(100)]
    images = expose(lights)
    frames = record(images)
    assert bits_of(frames[1]) > 4.5 and max(bits_of(frames[49]), bits_of(frames[99])) < 1.8
    assert frames[49].reference != frames[99].reference and not frames[51].reference
    assert rms(sigmas_of(frames[50], images[50], lights[50])) < 1.0


def test_a_misjudged_first_frame_does_not_spoil_the_next():
    light = 3000 * TEXTURE
    images = expose([light] * 3)
    first, *others = map(rms, map(sigmas_of, record(images), images, [light] * 3))
    assert first > 4 and max(others) < 0.7


@pytest.mark.parametrize("before", [0, 500, 8000])
@pytest.mark.parametrize("change", [11, 45, 50])
def test_a_reference_soon_follows_the_light(before, change):
    frames = record(expose([before * TEXTURE] * change + [2000 * TEXTURE] * 16))
    assert bits_of(frames[-1]) < 2.6


def test_a_reference_is_kept_only_where_it_pays():
    assert not any(frame.reference for frame in record(expose([500] * 50)))
    drifting = (2000 * np.roll(TEXTURE, 3 * n, axis=1) for n in range(50))
    assert not any(frame.reference for frame in record(expose(drifting), step=60))
    whole, part = (
        record(expose([2000 * np.where(rows > ROWS, TEXTURE, 0.5)] * 5), step=60)[-1].reference
        for rows in (130, 64)
    )
    assert len(part.data) < 0.55 * len(whole.data)


def test_a_mask_and_a_flattened_sky_are_kept_exactly():
    masked = expose([900])[0] * (ROWS > 40)
    film = np.where(ROWS > 40, sky(6, SHAPE, 30), 90).astype(np.uint8)
    film[20, 20] = 93
    for image in masked, film:
        np.testing.assert_array_equal(record([image])[0].values()[:40], image[:40])


@pytest.mark.parametrize(
    "options",
    [
        {"scheme": "spacetime"},
        {"scheme": "spacetime", "step": 12},
        {"scheme": "2d", "step": "auto"},
        {"scheme": "2d", "step": 5, "order": 2},
        {"scheme": "column", "step": 2},
        {"scheme": "row", "step": 7.5, "order": 3},
        {"scheme": "temporal", "step": "auto", "curve": "sqrt"},
        {"scheme": "msq", "step": 9},
    ],
    ids=str,
)
@pytest.mark.parametrize(("cfa", "dtype"), [(None, np.uint16), ("RGGB", np.float32)])
def test_the_stated_variance_is_that_of_the_error(options, cfa, dtype):
    images = [
        sky(1, SHAPE, 0, n) * (10 + 20 * (COLUMNS > 80)) + 100 + 800 * (COLUMNS > 80)
        for n in range(6)
    ]
    images = [image.astype(dtype) for image in images]
    encoder = sdcam.Encoder(cfa=cfa, **options)
    frames = list(map(encoder.encode, images))
    stated = np.array([frame.error_variance() for frame in frames])
    found = (np.array([frame.values() for frame in frames]) - images) ** 2
    for part in np.s_[0], np.s_[1:, :, :78], np.s_[1:, :, 84:]:
        assert found[part].mean() == pytest.approx(stated[part].mean(), rel=0.05)


def test_the_variance_of_a_few_photons_can_be_recovered():
    images = np.random.default_rng(0).gamma(1.2, 300, (12, *SHAPE)).astype(np.uint16)
    frames = record(images)
    recovered = np.var([f.values() for f in frames]) - np.mean([f.error_variance() for f in frames])
    assert recovered == pytest.approx(images.var(), rel=0.03)


@pytest.mark.parametrize(("cap", "dtype"), [(1.25, np.uint16), (1.4, np.float32)])
def test_a_cap_holds_for_each_frame_and_pays_for_references(cap, dtype):
    frames = record(expose([2000 * TEXTURE] * 160, dtype), max_bits=cap)
    assert max(map(bits_of, frames)) <= cap and frames[-1].coarsened and frames[-1].reference
    assert 0.85 * cap < total_bits(frames) <= cap


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_a_drawing_without_noise_is_kept(dtype):
    drawing = (64 * ((ROWS // 37 + COLUMNS // 53) % 3) + (ROWS == 11) * 5).astype(dtype)
    np.testing.assert_allclose(record([drawing])[0].values(), drawing, atol=1e-3)


def test_floats_may_change_their_scale_without_limit():
    images = [sky(scale, SHAPE, 50 * scale, n) for n, scale in enumerate([1, 1e-9, 1e9, 1e9, 1])]
    for image, frame in zip(images, record(images), strict=True):
        assert rms(frame.values() - image) < image.std()


def test_fast_gives_the_values_and_the_papers_decoders_refuse():
    (frame,) = record([sky(5, SHAPE)])
    np.testing.assert_array_equal(sdcam.decode(frame), frame.values().astype(np.float32))
    for refuse in (
        sdcam.solve,
        lambda f: sdcam.decode(f, "best"),
        lambda f: sdcam.decode(f, "exact"),
    ):
        with pytest.raises(sdcam.Error, match="not for spacetime"):
            refuse(frame)


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (sky(5), {"bits": 3}, "spacetime does not go with bits"),
        (sky(5), {"curve": "sqrt"}, "omit the curve"),
        (sky(5), {"order": 2}, "order must be 1"),
        (sky(5), {"threads": 0}, "threads must be"),
        (sky(5), {"max_bits": 0.5}, "cannot be met"),
        (sky(5, (3, 3)), {"max_bits": 2}, "as small as 3x3"),
        (np.where(ROWS < 9, np.nan, 1.0), {}, "NaN"),
        (np.where(ROWS < 9, -1e30, sky(5, SHAPE)), {}, "wild values"),
    ],
)
def test_what_cannot_work_is_refused_by_name(image, options, message):
    with pytest.raises(sdcam.Error, match=message):
        record([image], **options)


def test_a_refused_image_ends_the_run_and_not_the_encoder():
    encoder = sdcam.Encoder(scheme="spacetime")
    first = encoder.encode(sky(5, SHAPE))
    with pytest.raises(sdcam.Error, match="NaN"):
        encoder.encode(np.where(ROWS > 100, np.nan, sky(5, SHAPE)))
    later = encoder.encode(image := sky(5, SHAPE, seed=1))
    assert later.run_position == 0 and later.run_id != first.run_id
    assert rms(later.values() - image) < 3.5


def test_a_fixed_rate_has_no_stated_variance():
    with pytest.raises(sdcam.Error, match="record with a step"):
        sdcam.encode(sky(5), bits=8, window="auto").error_variance()
