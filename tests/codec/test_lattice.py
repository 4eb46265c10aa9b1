"""Frames made with a step: the recursion, its bounds, the noise, and the cap on the rate."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdcam
from sdcam.cli.main import main
from sdcam.codec.frame import local_steps
from sdcam.native.library import allow_simd
from sdcam.sources.sim import SimSource
from tests.codec import oracle

SPATIAL = [("2d", 1), ("2d", 2), ("column", 1), ("column", 3), ("row", 1), ("row", 2), ("msq", 1)]
SCHEMES = ["2d", "column", "row", "temporal", "msq"]
RANGES = {"uint8": (0, 255), "uint16": (0, 65535), "int16": (-32768, 32767)}
RANGES |= {"float32": (-1e5, 1e5), "float64": (-1e5, 1e5)}
STEPS = [1, 2, 3, 12, 640, 641, 70000, 0.25, 7.3]


@st.composite
def bursts(draw, count=1):
    """Images and their mosaic: noise, the type's two ends side by side, or one level."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    colour, dtype = draw(st.sampled_from(["", "RGB", "RGGB"])), draw(st.sampled_from(list(RANGES)))
    shape = (draw(st.integers(1, 9)), draw(st.integers(1, 140)), *[3] * (colour == "RGB"))
    ends = RANGES[dtype]
    makers = [
        lambda: random.uniform(*ends, shape),
        lambda: random.choice(ends, shape),
        lambda: np.full(shape, random.choice([*ends, 100])),
        lambda: random.normal(100, 3, shape),
    ]
    images = [draw(st.sampled_from(makers))().astype(dtype) for _ in range(count)]
    return images, "RGGB" if colour == "RGGB" else None


def sky(sigma, shape=(300, 400), level=1000, seed=0):
    return np.random.default_rng(seed).normal(level, sigma, shape)


def bits_of(frame):
    return 8 * frame.nbytes / np.prod(frame.shape)


def rms(error):
    return np.sqrt(np.mean(np.square(error)))


@pytest.mark.parametrize(("scheme", "order"), SPATIAL[:-1])
@pytest.mark.parametrize("step", [4, 7, 1024])
def test_the_places_are_those_of_the_papers_recursion(scheme, order, step):
    image = np.random.default_rng(step).integers(0, 65536, (7, 70), np.uint16)
    frame = sdcam.encode(image, step=step, scheme=scheme, order=order)
    # Far enough below for the oracle's alphabet never to saturate on the remainders.
    zero = 2 ** (sum(oracle.axis_orders(scheme, order)) - 1) - 1
    small = oracle.recursion(image % step, 0, Fraction(step), 8, scheme, order).astype(int) - zero
    assert frame.codes.dtype == np.int32
    np.testing.assert_array_equal(frame.codes, image // step + small)
    np.testing.assert_array_equal(frame.values(), frame.codes * float(step))


@pytest.mark.parametrize("step", [2, 5, 2.5, 1000])
def test_plain_rounding_has_no_bias(step):
    image = np.arange(-3000, 3000, dtype=np.int16).reshape(60, 100)
    codes = sdcam.encode(image, step=step, scheme="msq").codes
    np.testing.assert_array_equal(codes, np.rint(image / step))


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(bursts(), st.sampled_from(SPATIAL), st.sampled_from([*STEPS, "auto"]))
def test_no_state_passes_half_a_step(burst, kind, step):
    ((image,), cfa), (scheme, order) = burst, kind
    frame = sdcam.encode(image, step=step, scheme=scheme, order=order, cfa=cfa)
    errors = oracle.planes(image - frame.values(), cfa)
    for error, step in zip(errors, frame.steps, strict=True):
        assert np.all(np.abs(oracle.states(error, scheme, order)) <= step / 2 + 1e-5)
    assert not frame.clipped and not frame.outlier_count


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(bursts(5), st.sampled_from(STEPS[:5]), st.sampled_from([None, 4, 6]))
def test_a_temporal_sum_is_within_half_the_step_at_each_end(burst, step, max_bits):
    images, cfa = burst
    if images[0].size < 200:
        max_bits = None
    encoder = sdcam.Encoder(step=step, scheme="temporal", cfa=cfa, max_bits=max_bits)
    frames = [encoder.encode(image) for image in images]
    assert [frame.run_position for frame in frames] == list(range(5))
    errors = [image - frame.values() for image, frame in zip(images, frames, strict=True)]
    for first in range(5):
        for last in range(first, 5):
            planes = oracle.planes(sum(errors[first : last + 1]), cfa)
            prior = frames[first].prior_steps or [0] * len(planes)
            for error, before, after in zip(planes, prior, frames[last].steps, strict=True):
                assert np.all(np.abs(error) <= (before + after) / 2 + 1e-9)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(bursts(2), st.sampled_from(SCHEMES))
def test_step_1_is_lossless_for_whole_numbers(burst, scheme):
    images, cfa = burst
    encoder = sdcam.Encoder(step=1, scheme=scheme, cfa=cfa)
    for image in map(np.rint, images) if images[0].dtype.kind == "f" else images:
        np.testing.assert_array_equal(encoder.encode(image).values(), image)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(bursts(2), st.sampled_from(SCHEMES), st.sampled_from([*STEPS, "auto"]))
def test_vector_kernels_give_the_plain_ones_bytes(burst, scheme, step):
    (images, cfa), payloads = burst, []
    for allowed in (False, True):
        allow_simd(allowed)
        encoder = sdcam.Encoder(step=step, scheme=scheme, cfa=cfa)
        payloads.append([encoder.encode(image).packed_codes.tobytes() for image in images])
    assert payloads[0] == payloads[1]


@pytest.mark.parametrize("depth", [10, 12, 16])
def test_a_sensors_buffer_gives_what_its_samples_give(depth):
    image = sky(9, (60, 204), 500).astype(np.uint16)
    if depth == 16:
        raw = sdcam.RawBuffer(image << 4, (204, 60), "SBGGR16", bit_depth=12)
    else:
        rows = oracle.pack_csi2p(image, depth, padding=3)
        raw = sdcam.RawBuffer(rows, (204, 60), f"SBGGR{depth}_CSI2P", rows.shape[1])
    ours, theirs = sdcam.encode(raw, step="auto"), sdcam.encode(image, step="auto", cfa="BGGR")
    assert (ours.noise, ours.packed_codes.tobytes()) == (
        theirs.noise,
        theirs.packed_codes.tobytes(),
    )


@pytest.mark.parametrize("scheme", SCHEMES[1:])
def test_square_root_levels_follow_the_noise_and_keep_sums_bounded(scheme):
    light = np.broadcast_to(np.geomspace(40, 40000, 400), (200, 400))
    images = np.random.default_rng(0).poisson(light, (4, *light.shape)).astype(np.uint16)
    images[2, 50:60, 50:60], images[3, 50:55, 50:60] = 65535, 0
    encoder = sdcam.Encoder(step="2sigma", scheme=scheme, curve="sqrt")
    frames = [encoder.encode(image) for image in images]
    sigmas = local_steps(frames[0]) / np.sqrt(light)
    assert 1.5 < np.median(sigmas[:, 100:200]) < 2.5 and 1.5 < np.median(sigmas[:, 300:]) < 2.5
    assert bits_of(frames[1]) < bits_of(sdcam.encode(images[1], step="2sigma", scheme=scheme)) - 0.5
    state = np.zeros(light.shape)
    for image, frame in zip(images, frames, strict=True):
        if scheme == "temporal":
            assert np.abs(state).max() <= max(frame.prior_steps, default=0) / 2
            state += image - frame.values()
        else:
            state = oracle.states(image - frame.values(), scheme)
        assert np.all(np.abs(state) <= local_steps(frame) / 2 + 1e-6)


def test_square_root_levels_are_even_where_the_frame_shows_no_slope():
    assert not sdcam.encode(sky(8), step="auto", scheme="msq", curve="sqrt").bends


def with_stars(image):
    image.flat[np.random.default_rng(1).integers(0, image.size, image.size // 100)] += 20000
    return image


def with_texture(image):
    image[:, :160] += np.random.default_rng(1).uniform(0, 900, (len(image), 160))
    return image


ROWS, COLUMNS = np.indices((300, 400))
DISGUISES = {
    "none": lambda image: image,
    "gradient": lambda image: image + 20 * ROWS + 0.1 * COLUMNS**2,
    "stripes": lambda image: image + 500 * (ROWS % 3) + 700 * (COLUMNS % 2),
    "stars": with_stars,
    "texture": with_texture,
    "saturation": lambda image: np.where(ROWS < 200, 65535, image),
    "a fisheye's black corners": lambda image: image * (np.hypot(ROWS - 150, COLUMNS - 200) < 140),
    "saturation with dead pixels": lambda image: np.where(
        ROWS < 200, 4095 * ((7 * ROWS + COLUMNS) % 97 > 0), image
    ),
    "a caption on a black bar": lambda image: np.where(
        ROWS < 120, 4000 * ((ROWS // 7 + COLUMNS // 5) % 3 == 0), image
    ),
    "a mask of many edges": lambda image: image * (COLUMNS // 40 % 2) * (ROWS // 15 % 3 > 0),
    "an undeclared mosaic": lambda image: image + (ROWS + COLUMNS) % 2 * (600 + 3 * ROWS),
}


@pytest.mark.parametrize("disguise", DISGUISES)
@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_the_noise_is_not_fooled(disguise, dtype):
    frame = sdcam.encode(DISGUISES[disguise](sky(10)).round().astype(dtype), step="auto")
    assert frame.noise == (pytest.approx(10, rel=0.07 if disguise == "none" else 0.17),)
    assert frame.step == pytest.approx(2.1 * frame.noise[0], abs=0.51)


def test_a_sky_that_is_cut_at_black_is_no_mask():
    image = np.where(ROWS < 200, sky(5, level=0).clip(0), sky(50, level=2000)).astype(np.uint16)
    assert 2 < sdcam.encode(image, step="auto").noise[0] < 5


@pytest.mark.parametrize("shape", [(3000, 1), (1, 3000), (2, 2000)])
def test_a_signal_has_a_noise_too(shape):
    assert sdcam.encode(sky(10, shape), step="auto").noise[0] == pytest.approx(10, rel=0.25)


@pytest.mark.parametrize("sigma", [0.5, 1.4, 6])
def test_shifted_data_cost_no_more_than_they_would_unshifted(sigma):
    image = sky(sigma).round().astype(np.uint16)
    plain, shifted = (sdcam.encode(each, step="auto") for each in (image, image << 4))
    assert shifted.step == 16 * plain.step and shifted.nbytes == plain.nbytes


def test_each_plane_has_its_own_noise():
    image = 1000 + sky(1, level=0) * np.tile([[3, 10], [20, 40]], (150, 200))
    frame = sdcam.encode(image, step="1.5sigma", cfa="RGGB")
    np.testing.assert_allclose(frame.noise, [3, 10, 20, 40], rtol=0.1)
    np.testing.assert_allclose(frame.steps, 1.5 * np.array(frame.noise), rtol=1e-6)


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_a_drawing_without_noise_is_kept(dtype):
    drawing = (64 * ((ROWS // 37 + COLUMNS // 53) % 3) + (ROWS == 11) * 5).astype(dtype)
    np.testing.assert_allclose(sdcam.encode(drawing, step="auto").values(), drawing, atol=1e-3)


@pytest.mark.parametrize("sigma", [0, 10])
def test_a_mark_for_missing_data_does_not_set_the_step(sigma):
    with pytest.raises(sdcam.Error, match="wild values"):
        sdcam.encode(np.where(ROWS < 20, -1e30, sky(sigma)), step="auto")


def test_a_star_without_noise_is_kept_though_its_wings_are_minute():
    star = 1000 * np.exp(-((ROWS - 150) ** 2 + (COLUMNS - 200) ** 2) / 4)
    np.testing.assert_allclose(sdcam.encode(star, step="auto").values(), star, atol=1e-3)


def test_a_run_of_floats_survives_the_end_of_its_noise():
    encoder = sdcam.Encoder(step="auto", scheme="temporal")
    images = [sky(1000), sky(0, level=1e-4), sky(0, level=1e-4)]
    total = sum(encoder.encode(image).values() for image in images)
    np.testing.assert_allclose(total, sum(images), atol=1e-3)


def test_the_step_holds_still_until_the_noise_changes():
    encoder = sdcam.Encoder(step="auto", scheme="temporal")
    sigmas = [10] * 40 + [30] * 3 + list(np.linspace(30, 40, 60))
    frames = [encoder.encode(sky(sigma, (200, 200), seed=n)) for n, sigma in enumerate(sigmas)]
    steps = [frame.step for frame in frames]
    assert len(set(steps[:40])) == 1 and len(set(steps[40:])) <= 4
    assert [steps[40], steps[-1]] == pytest.approx([63, 84], rel=0.13)
    assert frames[-1].run_position == len(frames) - 1


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
@pytest.mark.parametrize(
    ("scheme", "cap"), [("2d", 1.75), ("2d", 3), ("temporal", 1.5), ("msq", 1)]
)
def test_a_cap_holds_on_pure_noise(scheme, cap, dtype):
    encoder = sdcam.Encoder(step=1, scheme=scheme, max_bits=cap)
    for image in np.random.default_rng(0).integers(0, 65536, (4, 120, 160)).astype(dtype):
        frame = encoder.encode(image)
        assert frame.coarsened and cap - 0.2 < bits_of(frame) <= cap
        assert frame.step < 2 * 65536


@pytest.mark.parametrize(("scheme", "frames_to_recover"), [("2d", 0), ("temporal", 4)])
def test_the_step_is_coarse_only_as_long_as_it_must_be(scheme, frames_to_recover):
    encoder = sdcam.Encoder(step=16, scheme=scheme, max_bits=2.5)
    sigmas = [8] * 3 + [200] * 3 + [8] * 7
    images = [sky(sigma, (90, 120), seed=n).astype(np.uint16) for n, sigma in enumerate(sigmas)]
    frames = [encoder.encode(image) for image in images]
    assert max(map(bits_of, frames)) <= 2.5
    assert [frame.coarsened for frame in frames[:6]] == [False] * 3 + [True] * 3
    assert {(each.step, each.coarsened) for each in frames[6 + frames_to_recover :]} == {
        (16, False)
    }


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bits": 3}, "step does not go with bits"),
        ({"window": "auto", "patch": 8}, "window or patch"),
        ({"fine_tail": True, "scheme": "row"}, "fine_tail"),
        ({"curve": "sqrt"}, "sqrt curve needs the temporal"),
        ({"max_bits": 1.5}, "cannot be met: 2d can need 1.75"),
        ({"max_bits": float("nan")}, "max_bits must be"),
        ({"step": None, "max_bits": 3}, "give step too"),
        *(({"step": bad}, "step must be") for bad in (0, -1, np.inf, True, "fine", "0sigma", [2])),
    ],
)
def test_settings_that_cannot_work_are_refused_at_the_start(options, cause):
    with pytest.raises(sdcam.Error, match=cause):
        sdcam.Encoder(**{"step": "auto"} | options)


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (np.full((9, 9), np.nan), {"step": "auto"}, "NaN"),
        (np.where(ROWS == 7, np.inf, sky(1)), {"step": 1, "scheme": "msq"}, "infinite"),
        (np.where(ROWS == 7, 1e30, sky(1)), {"step": "auto"}, "replace wild values"),
        (sky(1), {"step": 1e-9}, "too fine"),
        (np.zeros((4, 4)), {"step": 1, "max_bits": 3}, "as small as 4x4"),
    ],
)
def test_an_image_that_cannot_be_held_is_refused(image, options, cause):
    with pytest.raises(sdcam.Error, match=cause):
        sdcam.encode(image, **options)


@pytest.mark.parametrize(("curve", "most_bits"), [("linear", 2.6), ("sqrt", 2.45)])
def test_a_stack_of_the_town_is_as_good_as_at_full_depth(curve, most_bits):
    source = SimSource(seed=3, frames=32)
    images = [shot.image for shot in source]
    encoder = sdcam.Encoder(step="auto", scheme="temporal", curve=curve, cfa=source.cfa)
    frames = [encoder.encode(image) for image in images]
    noise = np.sqrt(4 + (source.scene - 256) / 4)
    ours, full = (
        rms((each - source.scene) / noise) for each in (sdcam.stack(frames), np.mean(images, 0))
    )
    assert np.mean(list(map(bits_of, frames))) <= most_bits
    assert 20 * np.log10(ours / full) <= 0.1
    assert rms((frames[-1].values() - images[-1]) / noise) <= 1.1


def test_the_commands_take_a_step_and_info_reports_it(tmp_path, capsys):
    np.save(tmp_path / "in.npy", np.stack([sky(sigma) for sigma in (10, 10, 90)]).astype(np.uint16))
    encode = ["encode", str(tmp_path / "in.npy"), "-o", str(tmp_path / "a.sdc")]
    assert main([*encode, "--step", "20", "--window", "full"]) == 1
    assert "step does not go with window" in capsys.readouterr().err
    assert main([*encode, "--step", "20", "--max-bits", "2.5"]) == main(["info", encode[-1]]) == 0
    lines = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())
    assert lines["coarsened"].startswith("1 frame") and lines["step"].startswith("20 to ")
    assert list(map(float, lines["noise"].split(" to "))) == pytest.approx([10, 90], rel=0.1)


@pytest.mark.parametrize(("gradient", "notes"), [(0, 0), (5, 1)])
def test_a_coarse_fixed_rate_names_the_flag_once(tmp_path, caplog, gradient, notes):
    image = (sky(10, (40, 400)) + gradient * COLUMNS[:40]).astype(np.uint16)
    np.save(tmp_path / "in.npy", np.stack([image] * 102))
    assert main(["encode", str(tmp_path / "in.npy"), "-o", str(tmp_path / "a.sdc")]) == 0
    assert caplog.text.count("--scheme spacetime") == notes
