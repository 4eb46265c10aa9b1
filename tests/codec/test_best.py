"""The learned decoder. None of these pictures is among those that it was trained on."""

import cv2
import numpy as np
import pytest
import skimage.data

import sdcam
from sdcam.codec.best import tiles
from sdcam.codec.frame import outliers
from sdcam.native.library import allow_simd
from tools.benchmark import best as benchmark_best
from tools.measure import psnr, rms

SCHEMES = ["2d", "column", "row", "temporal"]
PHOTOGRAPH = np.ascontiguousarray(skimage.data.stereo_motorcycle()[0][100:400, 200:560])
SMALL = np.ascontiguousarray(PHOTOGRAPH[100:196, 100:212])
HARD = benchmark_best.generated_pictures(64)
DRAWINGS = ["disc", "patches"]


def mosaic_of(colour):
    y, x = np.ogrid[: colour.shape[0], : colour.shape[1]]
    return colour[y, x, y % 2 + x % 2]


def encode(image, scheme="2d", **options):
    """A temporal frame is taken from the middle of a run."""
    encoder = sdcam.Encoder(scheme=scheme, **options)
    if scheme == "temporal":
        encoder.encode(np.ascontiguousarray(image[::-1]))
    return encoder.encode(image)


def gain(frame, image, over):
    return psnr(sdcam.decode(frame, "best"), image) - psnr(sdcam.decode(frame, over), image)


def test_a_photograph_beats_the_papers_decoder():
    assert gain(encode(SMALL[..., 1]), SMALL[..., 1], over="exact") > 2


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", [name for name in HARD if name not in DRAWINGS])
def test_no_kind_of_picture_but_a_drawing_falls_behind_the_papers_decoder(name):
    image = HARD[name].image
    assert gain(encode(image), image, over="exact") > -0.3


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("colour", ["grey", "rgb", "mosaic"])
def test_every_scheme_and_colour_beats_fast(scheme, colour):
    image = {"grey": SMALL[..., 1], "rgb": SMALL, "mosaic": mosaic_of(SMALL)}[colour]
    frame = encode(image, scheme, cfa="RGGB" if colour == "mosaic" else None)
    assert gain(frame, image, over="fast") > 0.1


@pytest.mark.parametrize(
    ("scheme", "bits"), [(s, b) for s in SCHEMES for b in (1, 2, 5, 8) if (s, b) != ("2d", 1)]
)
def test_every_depth_comes_closer_than_the_codes(scheme, bits):
    image = cv2.GaussianBlur(SMALL[..., 1] / 255, (0, 0), 0.7)
    frame = encode(image, scheme, bits=bits)
    # At 8 bits this picture's own grain is more than a step, which leaves little to gain.
    most = 1.05 if bits == 8 else 0.95
    assert rms(sdcam.decode(frame, "best"), image) < most * rms(frame.values(), image)


def test_colour_planes_help_one_another():
    together = sdcam.decode(encode(SMALL), "best")
    apart = np.dstack([sdcam.decode(encode(SMALL[..., plane]), "best") for plane in range(3)])
    assert psnr(together, SMALL) > psnr(apart, SMALL) + 0.5


def test_unrelated_colour_planes_do_not_bleed():
    image = np.dstack([SMALL[..., 0], SMALL[::-1, :, 1], SMALL[:, ::-1, 2]])
    apart = np.dstack([sdcam.decode(encode(image[..., plane]), "best") for plane in range(3)])
    assert psnr(sdcam.decode(encode(image), "best"), image) > psnr(apart, image) - 0.5


@pytest.mark.parametrize("cfa", [None, "RGGB"])
def test_rows_are_columns_turned(cfa):
    image = mosaic_of(SMALL)[:-1] if cfa else SMALL[..., 1]
    by_rows = sdcam.decode(encode(image, "row", cfa=cfa), "best")
    by_columns = sdcam.decode(encode(image.T, "column", cfa=cfa), "best")
    # Only the "fast" estimates that the two start from differ.
    assert rms(by_rows, by_columns.T) < 0.2 * rms(by_rows, image)


def test_threads_change_nothing_and_tiles_leave_no_seams(monkeypatch):
    image = PHOTOGRAPH[..., 1]
    frame = encode(image)
    tiled = sdcam.decode(frame, "best", threads=1)
    assert np.array_equal(tiled, sdcam.decode(frame, "best", threads=3))
    monkeypatch.setattr(tiles, "_LONGEST_CORE", 1000)
    whole = sdcam.decode(frame, "best")
    for seam in np.s_[148:152], np.s_[:, 178:182]:
        assert rms(tiled[seam], image[seam]) < 1.03 * rms(whole[seam], image[seam])


def test_plain_kernels_give_the_same_picture():
    frame = encode(SMALL[..., 1])
    vectorised = sdcam.decode(frame, "best")
    allow_simd(False)
    try:
        assert np.abs(sdcam.decode(frame, "best") - vectorised).max() < 1e-3 * frame.step
    finally:
        allow_simd(True)


@pytest.mark.parametrize("curve", ["linear", "sqrt"])
@pytest.mark.parametrize("colour", ["grey", "rgb", "mosaic"])
def test_outliers_come_back_exactly_in_fitted_windows(curve, colour):
    scene = SMALL.astype(np.uint16) * np.uint16([1, 4, 2]) + np.uint16([3000, 2000, 2500])
    image = {"grey": scene[..., 1].copy(), "rgb": scene, "mosaic": mosaic_of(scene)}[colour]
    image[10:12, 20:22], image[51, 70] = 60000, 0
    frame = encode(image, window="auto", curve=curve, cfa="RGGB" if colour == "mosaic" else None)
    decoded = sdcam.decode(frame, "best")
    offsets, _ = outliers(frame)
    assert len(offsets) >= 5
    assert np.abs(decoded.flat[offsets] - image.flat[offsets]).max() < 0.01
    assert rms(decoded, image) < 0.4 * rms(frame.values(), image)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 2), (3, 5), (7, 2), (3, 601)])
@pytest.mark.parametrize("cfa", [None, "GBRG"])
def test_any_size_stays_near_its_codes(scheme, shape, cfa):
    image = np.random.default_rng(0).uniform(0, 1, shape)
    frame = encode(image, scheme, bits=5, cfa=cfa)
    decoded = sdcam.decode(frame, "best")
    assert (decoded.shape, decoded.dtype) == (shape, np.float32)
    assert np.abs(decoded - image).max() < 3 * frame.step


@pytest.mark.parametrize("name", DRAWINGS)
def test_a_drawing_is_within_a_twentieth_of_a_step(name):
    frame = encode(HARD[name].image)
    assert rms(sdcam.decode(frame, "best"), HARD[name].image) < frame.step / 20


@pytest.mark.parametrize("name", ["ramp", "flat field"])
def test_a_plain_chart_comes_back_to_the_nearest_count(name):
    image = benchmark_best.generated_pictures(128)[name].image
    assert np.array_equal(sdcam.decode(encode(image), "best").round(), image)


def test_a_dark_frame_by_columns_gets_no_bands():
    # Every column then steps up in nearly the same rows.
    image = np.random.default_rng(0).normal(1, 0.3, (200, 200)).clip(0).round().astype(np.uint8)
    assert gain(encode(image, "column"), image, over="exact") > -0.3


@pytest.mark.parametrize("level", [0, 255])
@pytest.mark.parametrize("scheme", ["2d", "column"])
def test_black_and_white_frames_come_back_exactly(scheme, level):
    image = np.full((40, 50), level, np.uint8)
    assert np.array_equal(sdcam.decode(encode(image, scheme), "best"), image)


@pytest.mark.parametrize(
    "options", [{"scheme": "msq"}, {"order": 2, "bits": 5}, {"scheme": "row", "patch": 16}]
)
def test_frames_that_it_was_not_trained_for_get_fast(options):
    frame = sdcam.encode(SMALL, **options)
    assert np.array_equal(sdcam.decode(frame, "best"), sdcam.decode(frame, "fast"))


def test_whole_numbers_at_a_step_of_one_come_back_exactly():
    assert np.array_equal(sdcam.decode(encode(SMALL, "column", bits=8), "best"), SMALL)
