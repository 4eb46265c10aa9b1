import dataclasses

import numpy as np
import pytest
import skimage.data

import sdcam
from sdcam.native.library import allow_simd
from sdcam.sources.sim import SimSource
from tests.codec import oracle
from tools.measure import grey_pictures, psnr, rms

SPATIAL = [
    {"scheme": "2d", "bits": 2},
    {"scheme": "2d", "bits": 3},
    {"scheme": "2d", "bits": 8},
    {"scheme": "2d", "order": 2, "bits": 5},
    {"scheme": "2d", "patch": (7, 13)},
    {"scheme": "2d", "order": 2, "bits": 5, "patch": 16},
    *(
        {"scheme": scheme, "order": order, "bits": order + 1, **extra}
        for scheme in ("column", "row")
        for order in (1, 2, 3)
        for extra in ({}, {"patch": (11, 19)}, {"fine_tail": True})
    ),
]
EVERY_KIND = [*SPATIAL, {"scheme": "temporal"}, {"scheme": "msq"}, {"curve": "sqrt"}]
WHOLE = (0, 1000)


def name(options):
    return ",".join(f"{key}={value}" for key, value in options.items())


def scene(height, width, noise=4.0, seed=0):
    """Waves, a disc and sensor noise, between 200 and 800."""
    y, x = np.mgrid[:height, :width]
    image = 420 + 150 * np.sin(x / 23) * np.cos(y / 17)
    image += 180 * (np.hypot(y - height / 2, x - width / 3) < min(height, width) / 4)
    return np.random.default_rng(seed).normal(image, noise).round().astype(np.uint16)


def gain(frame, image):
    """Decibels by which decoding beats the alphabet values."""
    return psnr(sdcam.decode(frame), image) - psnr(frame.values(), image)


@pytest.mark.parametrize("options", SPATIAL, ids=name)
def test_decoding_beats_the_values(options):
    image = scene(150, 230)
    least = 0 if options.get("bits") == 8 else 12
    assert gain(sdcam.encode(image, window=WHOLE, **options), image) > least


@pytest.mark.parametrize("options", SPATIAL[1:], ids=name)
def test_a_tile_is_consistent_with_its_codes(options):
    image = scene(70, 90) + 500
    frame = sdcam.encode(image, window=(0, 2000), **options)
    decoded = sdcam.decode(frame)
    assert 0 < decoded.min() < decoded.max() < 2000
    # Corrections are whole 1024ths of a step; rounding to them undoes float32's error.
    alphabet = (frame.codes - frame.codec.zero_code) * frame.step
    correction = np.round((decoded - alphabet) / frame.step * 1024) / 1024
    for patch in oracle.patches(correction, frame.codec.patch):
        states = oracle.states(patch, frame.codec.scheme, frame.codec.order)
        assert 0.25 < np.abs(states).max() <= 0.5 or patch.size < 30


@pytest.mark.parametrize("scheme", ["column", "row"])
def test_a_fine_tail_fixes_each_lines_sum(scheme):
    image = scene(60, 80)
    frame = sdcam.encode(image, scheme=scheme, window=WHOLE, fine_tail=True)
    sums = (sdcam.decode(frame) - image).sum(axis=int(scheme == "row"))
    assert np.abs(sums).max() < frame.step / 1000


def test_sums_over_many_tiles_stay_true():
    image = scene(500, 700)
    frame = sdcam.encode(image, window=WHOLE)
    error = sdcam.decode(frame).astype(float) - image
    assert np.abs(oracle.states(error, "2d")).max() < 1.1 * frame.step


@pytest.mark.parametrize("options", [{}, {"order": 2, "bits": 5}, {"scheme": "row"}], ids=name)
def test_tiles_leave_no_seams(options):
    image = np.random.default_rng(1).normal(500, 15, (600, 700))
    error = sdcam.decode(sdcam.encode(image, window=WHOLE, **options)) - image
    for axis in (0, 1):
        by_line = np.sqrt(np.mean(error[8:-8, 8:-8] ** 2, axis=axis))
        assert by_line.max() < 1.15 * np.median(by_line)


@pytest.mark.parametrize("options", EVERY_KIND, ids=name)
def test_threads_and_kernels_never_change_the_result(options):
    frame = sdcam.encode(scene(130, 215, noise=30), window=(300, 800), **options)
    expected = sdcam.decode(frame, threads=1)
    assert np.array_equal(sdcam.decode(frame, threads=3), expected)
    allow_simd(False)
    try:
        assert np.array_equal(sdcam.decode(frame), expected)
    finally:
        allow_simd(True)


@pytest.mark.parametrize("options", EVERY_KIND, ids=name)
def test_small_sizes_and_every_colour_layout(options):
    random = np.random.default_rng(2)
    for size in [(1, 1), (1, 2), (2, 1), (3, 3), (1, 250), (250, 1), (5, 17)]:
        for shape, cfa in [(size, None), (size, "GRBG"), ((*size, 3), None)]:
            image = random.integers(10, 90, shape, np.uint8)
            decoded = sdcam.decode(sdcam.encode(image, window=(10, 90), cfa=cfa, **options))
            assert (decoded.shape, decoded.dtype) == (shape, np.float32)
            assert 10 <= decoded.min() <= decoded.max() <= 90


@pytest.mark.parametrize("cfa", [None, "RGGB"])
def test_each_plane_decodes_as_an_image_of_its_own(cfa):
    image = np.zeros((251, 461) if cfa else (60, 230, 3), np.uint16)
    for index, plane in enumerate(oracle.planes(image, cfa)):
        plane[:] = scene(*plane.shape, seed=index) * (index + 1)
    frame = sdcam.encode(image, window="auto", cfa=cfa)
    assert len(set(frame.steps)) > 1
    decoded = oracle.planes(sdcam.decode(frame), cfa)
    for plane, result, window in zip(
        oracle.planes(image, cfa), decoded, frame.windows, strict=True
    ):
        alone = sdcam.decode(sdcam.encode(plane, window=window))
        assert rms(result, alone) < 0.1 * rms(alone, plane)


@pytest.mark.parametrize("curve", ["linear", "sqrt"])
def test_outliers_come_back_exactly_and_do_not_spread(curve):
    image = scene(60, 80)
    image[20, 30], image[40, 5] = 60000, 3
    decoded = sdcam.decode(sdcam.encode(image, window=(100, 900), curve=curve))
    expected = sdcam.decode(sdcam.encode(image.clip(100, 900), window=(100, 900), curve=curve))
    expected[20, 30], expected[40, 5] = 60000, 3
    assert np.array_equal(decoded, expected)


def test_the_square_root_curve_is_undone():
    image = scene(100, 100) - 200
    assert gain(sdcam.encode(image, window=WHOLE, curve="sqrt"), image) > 15


def test_rounding_decodes_to_its_values():
    frame = sdcam.encode(scene(130, 250), scheme="msq", window=(280, 740), cfa="BGGR")
    assert frame.outlier_count
    np.testing.assert_allclose(sdcam.decode(frame), frame.values(), rtol=2e-7)


def test_a_temporal_frame_decodes_alone_within_its_bound():
    encoder = sdcam.Encoder(bits=3, scheme="temporal", window=WHOLE)
    for position in range(6):
        image = scene(100, 120, noise=20, seed=position)
        frame = encoder.encode(image)
        change = np.abs(sdcam.decode(frame) - frame.values()).max()
        assert change <= frame.step * (1.0001 if position else 0.5001)
        assert gain(frame, image) > (5 if position else 1)


@pytest.mark.parametrize("options", [*SPATIAL[1:4], *SPATIAL[6:15:3]], ids=name)
@pytest.mark.parametrize("noise", [30, 100, 250])
def test_pure_noise_comes_to_no_harm(options, noise):
    image = np.random.default_rng(3).normal(500, noise, (120, 120)).clip(*WHOLE)
    assert gain(sdcam.encode(image, window=WHOLE, **options), image) > -0.1


@pytest.mark.parametrize(
    ("options", "window"),
    [
        ({"bits": 4}, (50, 63)),
        ({"bits": 4, "scheme": "temporal"}, (50, 65)),
        ({"bits": 6, "scheme": "row", "order": 2}, (0, 61)),
        ({"bits": 3, "scheme": "column"}, "auto"),
    ],
)
def test_a_step_of_one_count_is_lossless(options, window):
    image = np.random.default_rng(4).integers(55, 58, (40, 50)).astype(np.uint16)
    image[7, 9] = 900
    frame = sdcam.encode(image, window=window, cfa="RGGB", **options)
    assert np.array_equal(sdcam.decode(frame), image)


def test_floats_are_still_decoded_at_a_step_of_one():
    image = scene(60, 80) / 200
    assert gain(sdcam.encode(image, window=(0, 5)), image) > 15


@pytest.mark.parametrize("options", [*SPATIAL[1:6], *SPATIAL[6:15:3]], ids=name)
def test_no_ripple_grows_on_a_black_background(options):
    image = np.zeros((160, 160), np.uint16)
    image[64:96, 64:96] = scene(32, 32)
    frame = sdcam.encode(image, window=WHOLE, **options)
    assert sdcam.decode(frame)[:48].max() < frame.step / 20


def test_a_dark_flat_frame_loses_its_ripple():
    frame = sdcam.encode(np.full((200, 200), 7, np.uint8), bits=4, window=None)
    assert rms(sdcam.decode(frame), 7) < frame.step / 80


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "slow"}, "choose one of fast, exact, best"),
        ({"threads": 0}, "threads must be"),
        ({"threads": 1.5}, "threads must be"),
        ({"frame": np.zeros((4, 4))}, "not ndarray"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(sdcam.Error, match=message):
        sdcam.decode(**{"frame": sdcam.encode(scene(4, 4)), **arguments})


def test_a_frame_with_too_few_codes_is_refused():
    frame = sdcam.encode(scene(40, 40))
    with pytest.raises(sdcam.Error):
        sdcam.decode(dataclasses.replace(frame, packed_codes=frame.packed_codes[:-1]))


def test_a_photograph_at_three_bits():
    image = skimage.data.stereo_motorcycle()[0][..., 1]
    assert psnr(sdcam.decode(sdcam.encode(image, window=None)), image) >= 33.3


def test_a_simulated_frame_comes_closer_to_the_scene_than_it_was():
    source = SimSource((256, 192), brightness=0.005)
    raw = next(iter(source)).image
    frame = sdcam.encode(raw, bits=3, window="auto", cfa=source.cfa)
    assert rms(sdcam.decode(frame), source.scene) < 0.8 * rms(raw, source.scene)


def test_photographs_at_three_bits(real_data):
    pictures = grey_pictures(real_data / "photo").values()
    scores = [psnr(sdcam.decode(sdcam.encode(image, window=None)), image) for image in pictures]
    assert np.mean(scores) >= 33.3


def test_a_raw_frame_comes_closer_to_the_scene_than_it_was(real_data):
    rawpy = pytest.importorskip("rawpy")
    burst = []
    for path in sorted(real_data.glob("pi/imx296_burstA_*.dng")):
        with rawpy.imread(str(path)) as raw:
            burst.append(raw.raw_image.copy())
    frame = sdcam.encode(burst[0], bits=3, window="auto", cfa="BGGR")
    assert rms(sdcam.decode(frame), np.mean(burst[1:], axis=0)) <= 1.1
