"""The decoders on lattice frames, against the scene before its noise."""

import cv2
import numpy as np
import pytest
import skimage.data

import sdcam
from sdcam.native.library import allow_simd
from sdcam.sources.files import FileSource
from sdcam.sources.sim import SimSource
from tools.measure import rms

SIGMA = 10
FIRST_ORDER = [{"scheme": scheme} for scheme in ("2d", "column", "row", "temporal")]
CURVED = [{"scheme": scheme, "curve": "sqrt"} for scheme in ("column", "temporal")]
HIGHER = [{"scheme": "2d", "order": 2}, {"scheme": "row", "order": 3}]
EVERY_KIND = [*FIRST_ORDER, *CURVED, *HIGHER, {"scheme": "msq"}]


def expose(scene, seed=0):
    """With SIGMA counts of noise at a level of 400, and more above."""
    noisy = np.random.default_rng(seed).normal(scene, SIGMA * np.sqrt(scene / 400))
    return noisy.clip(0, 65535).round().astype(np.uint16)


def last_frame(images, cfa=None, **options):
    encoder = sdcam.Encoder(**options)
    return [encoder.encode(image, cfa=cfa) for image in images][-1]


def scenes():
    """Each one's truth, three exposures and mosaic."""
    random = np.random.default_rng(0)
    sky = np.zeros((64, 80))
    sky.flat[random.integers(sky.size, size=40)] = np.geomspace(100, 3e5, 40)
    stars = 400 + cv2.GaussianBlur(sky, (0, 0), 1)
    photograph = 200 + 8.0 * skimage.data.stereo_motorcycle()[0][200:248, 300:364]
    town = SimSource((128, 96), frames=3)
    return {
        "stars": (stars, [expose(stars, seed) for seed in range(3)], None),
        "photograph": (photograph, [expose(photograph, seed) for seed in range(3)], None),
        "town": (town.scene, [shot.image for shot in town], town.cfa),
    }


SCENES = scenes()


@pytest.mark.parametrize("name", SCENES)
@pytest.mark.parametrize("options", EVERY_KIND[:-1], ids=str)
def test_decoding_ends_closer_to_the_scene_than_the_values(name, options):
    scene, images, cfa = SCENES[name]
    for sigmas, most in (1, 1), (2, 1), (10, 0.85):
        frame = last_frame(images, cfa, step=f"{sigmas}sigma", **options)
        for method in "fast", "best":
            assert rms(sdcam.decode(frame, method), scene) < most * rms(frame.values(), scene)


@pytest.mark.parametrize("step", [2, 3, 4])
@pytest.mark.parametrize("options", FIRST_ORDER, ids=str)
def test_a_still_picture_without_noise_comes_to_no_harm(options, step):
    image = skimage.data.stereo_motorcycle()[0][:64, :96, 1].copy()
    encoder = sdcam.Encoder(step=step, **options)
    for _ in range(step if options["scheme"] == "temporal" else 1):
        frame = encoder.encode(image)
        for method in "fast", "best":
            assert rms(sdcam.decode(frame, method), image) <= rms(frame.values(), image)


@pytest.mark.parametrize("options", FIRST_ORDER, ids=str)
def test_best_beats_fast_on_a_photograph(options):
    scene, images, _ = SCENES["photograph"]
    frame = last_frame(images, step=12 * SIGMA, **options)
    assert rms(sdcam.decode(frame, "best"), scene) < 0.97 * rms(sdcam.decode(frame), scene)


@pytest.mark.parametrize("method", ["fast", "best"])
@pytest.mark.parametrize("options", FIRST_ORDER, ids=str)
def test_a_faint_star_keeps_its_flux(options, method):
    y, x = np.mgrid[:144, :144] % 18 - 9
    aperture = np.hypot(y, x) <= 4
    scene = 403 + 4 * SIGMA * np.exp(-(y**2 + x**2) / 3)
    noise = SIGMA * np.sqrt(aperture.sum() / 64)
    for sigmas in 2, 4:
        frame = last_frame([expose(scene, k) for k in range(3)], step=sigmas * SIGMA, **options)
        before, after = (
            ((image - scene) * aperture).reshape(8, 18, 8, 18).sum((1, 3))
            for image in (frame.values(), sdcam.decode(frame, method))
        )
        assert abs(after.mean()) < 0.6 * noise
        assert rms(after, 0) < 1.05 * rms(before, 0)


@pytest.mark.parametrize("method", ["fast", "best"])
@pytest.mark.parametrize("options", FIRST_ORDER, ids=str)
@pytest.mark.parametrize("jump", [64, 128, 65536, 2**20])
def test_a_jump_at_which_sixteen_bits_wrap_is_an_edge_like_any_other(jump, options, method):
    right = np.arange(64) >= 32
    ripple = np.random.default_rng(0).normal(0.6 * right, 0.05, (48, 64))

    def error(height):
        image = ripple + height * right
        return sdcam.decode(sdcam.encode(image, step=1, **options), method)[:, :32] - image[:, :32]

    assert np.abs(error(jump) - error(jump + 25)).max() <= (0.06 if method == "best" else 0)


@pytest.mark.parametrize("method", ["fast", "best"])
def test_a_bright_level_changes_nothing(method):
    image = SCENES["stars"][1][0] // 2
    dark, bright = (sdcam.encode(image + lift, step=8) for lift in (0, 32000))
    assert np.abs(sdcam.decode(bright, method) - sdcam.decode(dark, method) - 32000).max() < 0.05


def test_the_square_root_curve_keeps_a_flat_fields_level():
    scene = np.tile(np.repeat([100.0, 400, 1600, 6400], 64), (192, 1))
    images = [expose(scene, seed) for seed in range(3)]
    frame = last_frame(images, step="8sigma", scheme="column", curve="sqrt")
    growth = frame.bends[0][0]
    for method in "fast", "best":
        bias = (sdcam.decode(frame, method) - frame.values())[:, 136:184].mean()
        assert abs(bias) < 0.06 * growth


@pytest.mark.parametrize("method", ["fast", "exact", "best"])
@pytest.mark.parametrize("options", [*FIRST_ORDER, *HIGHER, {"scheme": "msq"}], ids=str)
def test_a_lossless_frame_comes_back_exactly(options, method):
    _, images, cfa = SCENES["town"]
    frame = last_frame(images, cfa, step=1, **options)
    assert np.array_equal(sdcam.decode(frame, method), images[-1])


def test_floats_are_still_decoded_at_a_step_of_one():
    scene = SCENES["photograph"][0] / 200
    frame = sdcam.encode(scene, step=1)
    assert rms(sdcam.decode(frame), scene) < 0.5 * rms(frame.values(), scene)


@pytest.mark.parametrize("options", EVERY_KIND, ids=str)
def test_threads_and_kernels_never_change_the_result(options):
    scene = np.tile(SCENES["stars"][0], (2, 3))
    frame = last_frame([expose(scene)] * 2, step="auto", **options)
    expected = sdcam.decode(frame, threads=1)
    allow_simd(False)
    try:
        assert np.array_equal(sdcam.decode(frame, threads=3), expected)
    finally:
        allow_simd(True)


@pytest.mark.parametrize("method", ["fast", "exact", "best"])
@pytest.mark.parametrize("scheme", ["2d", "row", "temporal", "msq"])
def test_small_sizes_and_every_colour_layout(scheme, method):
    random = np.random.default_rng(2)
    for size in [(1, 1), (2, 1), (3, 3), (5, 17)]:
        for shape, cfa in [(size, None), (size, "GRBG"), ((*size, 3), None)]:
            image = random.integers(-32768, 32768, shape, np.int16)
            decoded = sdcam.decode(sdcam.encode(image, step=3, scheme=scheme, cfa=cfa), method)
            assert (decoded.shape, decoded.dtype) == (shape, np.float32)
            assert np.abs(decoded - image).max() <= 4 * 3 + 0.01


@pytest.mark.parametrize("options", [*FIRST_ORDER, *CURVED], ids=str)
def test_a_real_frame_comes_closer_to_the_rest_of_its_burst(real_data, options):
    shots = FileSource(sorted(real_data.glob("pi/imx296_burstA_*.dng")))
    burst = [np.array(shot.image[400:656, 600:856]) for shot in shots]
    frame = last_frame(burst[:3], "BGGR", step="auto", **options)
    scene = np.mean(burst[3:], axis=0)
    for method in "fast", "best":
        assert rms(sdcam.decode(frame, method), scene) < 0.9 * rms(frame.values(), scene)
