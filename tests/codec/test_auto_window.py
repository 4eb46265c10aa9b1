"""The automatic window, on single frames and through a night."""

from itertools import pairwise

import numpy as np
import pytest

import sdcam
from tests.codec import oracle

BLACK = 256


def exposure(rng, electrons, shape=(96, 128)):
    light = electrons * np.linspace(0.6, 1.4, shape[1]) * np.ones(shape)
    image = BLACK + rng.poisson(light) + rng.normal(0, 3, shape)
    return np.clip(image.round(), 0, 4095).astype(np.uint16)


def follow(levels):
    """Each frame's step against that of a fresh fit, and the number of changes of window."""
    rng = np.random.default_rng(1)
    encoder = sdcam.Encoder(2, "temporal", window="auto", cfa="RGGB")
    images = [exposure(rng, level) for level in levels]
    frames = [encoder.encode(image) for image in images]
    fresh = [sdcam.encode(image, 2, "temporal", window="auto", cfa="RGGB") for image in images]

    assert not any(frame.clipped for frame in frames)
    changes = [later for earlier, later in pairwise(frames) if later.windows != earlier.windows]
    assert all(frame.run_position == 0 for frame in changes)
    return np.array([a.step / b.step for a, b in zip(frames, fresh, strict=True)]), len(changes)


def test_a_still_scene_keeps_its_first_window():
    waste, changes = follow([20] * 120)
    assert changes == 0
    assert waste.max() < 1.3


@pytest.mark.parametrize(("first", "last"), [(2500, 1), (1, 2500)])
def test_it_follows_dusk_and_dawn(first, last):
    waste, changes = follow(np.geomspace(first, last, 400))
    assert changes <= 20
    assert waste.mean() < 2


def test_it_recovers_from_headlights():
    waste, changes = follow([10] * 20 + [2000] * 10 + [10] * 40)
    assert changes <= 5
    assert waste[-15:].max() < 1.3


def test_a_beacon_does_not_change_it_at_every_flash():
    _, changes = follow(([10] * 18 + [2000] * 2) * 20)
    assert changes < 20


def test_noise_below_the_black_level_survives():
    image = exposure(np.random.default_rng(2), 0)
    frame = sdcam.encode(image, window="auto")
    assert frame.window[0] < BLACK - 6
    assert frame.values().mean() == pytest.approx(image.mean(), abs=2 * frame.step / image.size)


def test_each_plane_of_a_mosaic_gets_its_own_window():
    levels = np.tile([[300, 1500], [1500, 3600]], (64, 64))
    image = np.random.default_rng(3).normal(levels, 5).round().astype(np.uint16)
    frame = sdcam.encode(image, window="auto", cfa="RGGB")
    assert frame.step < 12
    for (lo, hi), level in zip(frame.windows, (300, 1500, 1500, 3600), strict=True):
        assert lo < level < hi


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_stars_neither_clip_nor_coarsen_the_sky(dtype):
    rng = np.random.default_rng(4)
    y, x = np.mgrid[:400, :400]
    stars = rng.integers(8, 392, (25, 2))
    sky = rng.normal(300, 8, y.shape)
    for (row, column), peak in zip(stars, np.linspace(100, 3500, 25), strict=True):
        sky += peak * np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * 1.5**2))
    image = sky.round().astype(dtype)
    frame = sdcam.encode(image, window="auto")

    assert frame.step < 40
    assert frame.packed_outliers.size < 0.1 * frame.packed_codes.size
    error = image - frame.values()
    for row, column in stars:
        assert abs(error[row - 6 : row + 7, column - 6 : column + 7].sum()) <= 2 * frame.step


def awkward_images():
    rng = np.random.default_rng(5)
    unsampled = np.full((700, 900), 100, np.uint16)
    unsampled[rng.random(unsampled.shape) < 0.013] = 60000
    yield from (unsampled, rng.standard_cauchy((200, 300)), rng.normal(-3e9, 1e-3, (40, 50)))
    yield rng.normal(0, 1e-20, (40, 50)).astype(np.float32)
    yield rng.integers(0, 2, (50, 50)).astype(np.float64)
    for dtype in (np.uint8, np.uint16, np.int16):
        limits = np.iinfo(dtype)
        yield rng.integers(limits.min, limits.max + 1, (33, 65)).astype(dtype)
        yield from (np.full((9, 9), end, dtype) for end in (limits.min, limits.max))
    yield from (np.zeros((5, 5)), np.full((1, 1), 7.5), np.arange(9.0)[None], np.ones((9, 1)))


@pytest.mark.parametrize("cfa", [None, "GBRG"])
@pytest.mark.parametrize("bits", [2, 8])
def test_it_never_clips(bits, cfa):
    for image in awkward_images():
        frame = sdcam.encode(image, bits, window="auto", cfa=cfa)
        assert frame.clipped == 0
        slack = 1e-15 * np.abs(image.astype(float)).max() * image.size
        for error in oracle.planes(image - frame.values(), cfa):
            state = np.abs(oracle.states(error, "2d")).max(initial=0)
            assert state <= frame.step / 2 * (1 + 1e-6) + slack
