"""Errors cancel over rectangles and over runs of frames, outliers or not."""

import numpy as np
import pytest

import sdcam
from sdcam.codec.frame import outliers
from tests.codec import oracle

WINDOW = (200, 460)


def scene(rng, shape, dtype, stray_share=0.004):
    """Samples across the window, and a few far outside both of its ends."""
    image = rng.uniform(*WINDOW, shape)
    stray = rng.random(shape) < stray_share
    image[stray] = rng.uniform(0, 65535, stray.sum()) * (rng.random(stray.sum()) < 0.7)
    return image.astype(dtype)


def worst_rectangle(error):
    """The largest sum over any rectangle, by trying every pair of rows."""
    table = np.pad(error.cumsum(0).cumsum(1), ((1, 0), (1, 0)))
    return np.ptp(table[:, None] - table[None], axis=2).max()


@pytest.mark.parametrize("dtype", [np.uint16, np.float32, np.float64])
@pytest.mark.parametrize(
    ("shape", "cfa"), [((45, 131), None), ((31, 70, 3), None), ((61, 99), "RGGB")]
)
def test_any_rectangle_sums_to_within_two_steps(dtype, shape, cfa):
    rng = np.random.default_rng(1)
    for bits in range(2, 9):
        image = scene(rng, shape, dtype)
        frame = sdcam.encode(image, bits, window=WINDOW, cfa=cfa)
        assert frame.outlier_count > 0
        assert frame.clipped == 0
        for error in oracle.planes(image - frame.values(), cfa):
            assert worst_rectangle(error) <= 2 * frame.step * (1 + 1e-6)


@pytest.mark.parametrize("dtype", [np.uint16, np.float64])
@pytest.mark.parametrize("bits", range(1, 9))
def test_any_run_of_frames_sums_to_within_one_step(dtype, bits):
    rng = np.random.default_rng(2)
    images = scene(rng, (60, 13, 71), dtype, stray_share=0.02)
    images[20:30, 0], images[20:30, 1] = WINDOW
    encoder = sdcam.Encoder(bits, "temporal", window=WINDOW, cfa="BGGR")
    frames = [encoder.encode(image) for image in images]

    assert [frame.run_position for frame in frames] == list(range(60))
    assert len({frame.run_id for frame in frames}) == 1
    assert all(frame.outlier_count and not frame.clipped for frame in frames)
    step = frames[0].step
    assert step <= 1.01 * (WINDOW[1] - WINDOW[0]) / (2**bits - 1)
    states = np.cumsum(images - [frame.values() for frame in frames], axis=0)
    assert np.abs(states).max() <= step / 2 * (1 + 1e-6)
    assert np.ptp(states, axis=0).max() <= step * (1 + 1e-6)


def test_temporal_is_the_column_scheme_along_time():
    images = scene(np.random.default_rng(3), (40, 1, 150), np.uint16, stray_share=0)
    encoder = sdcam.Encoder(2, "temporal", window=WINDOW)
    codes = np.concatenate([encoder.encode(image).codes for image in images])
    np.testing.assert_array_equal(
        codes, sdcam.encode(images[:, 0], 2, "column", window=WINDOW).codes
    )


def test_a_restart_a_new_shape_or_a_refused_image_starts_a_new_run():
    image = np.full((8, 8), 0.3)
    encoder = sdcam.Encoder(1, "temporal")
    frames = [encoder.encode(image), encoder.encode(image)]
    encoder.restart()
    frames += [encoder.encode(image), encoder.encode(image[:4])]
    with pytest.raises(sdcam.Error, match="NaN"):
        encoder.encode(image[:4] * np.nan)
    frames.append(encoder.encode(image[:4]))

    assert [frame.run_position for frame in frames] == [0, 1, 0, 0, 0]
    assert len({frame.run_id for frame in frames}) == 4
    np.testing.assert_array_equal(frames[4].codes, frames[3].codes)


@pytest.mark.parametrize("dtype", [np.uint16, np.int16, np.float64])
@pytest.mark.parametrize("shape", [(90, 201), (40, 77, 3)])
def test_every_outlier_keeps_its_exact_excess(dtype, shape):
    image = scene(np.random.default_rng(4), shape, np.float64, stray_share=0.002)
    image.flat[[0, 1, 2, -1]] = 461, 199, 30000.5, 0
    image = (np.minimum(image, 32767) - 40 * (dtype == np.int16) * (image == 0)).astype(dtype)
    frame = sdcam.encode(image, window=WINDOW)
    expected = (image - np.clip(image.astype(float), *WINDOW)).ravel()

    offsets, excess = outliers(frame)
    assert sorted(offsets) == list(np.flatnonzero(expected))
    np.testing.assert_array_equal(excess, expected[offsets])


def test_a_fixed_window_counts_what_exceeds_the_budget():
    image = scene(np.random.default_rng(5), (300, 400), np.uint16, stray_share=0.2)
    frame = sdcam.encode(image, window=WINDOW)
    outside = np.count_nonzero((image < WINDOW[0]) | (image > WINDOW[1]))

    assert frame.window == WINDOW
    assert frame.outlier_count > 0
    assert frame.outlier_count + frame.clipped == outside
    assert frame.packed_outliers.size <= image.size / 28
