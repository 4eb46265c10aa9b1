"""Deep frames against the exact mean of their frames."""

import numpy as np
import pytest

from sdcam import Metadata, RawBuffer, photometry
from sdcam.codec.coadd import DeepEncoder, FrameSum
from sdcam.codec.pixels import lend
from tools.soak import packed


def summed(images, cfa=None):
    total = FrameSum(lend(images[0], cfa), Metadata())
    for image in images:
        total.add(lend(image, cfa), image)
    return total


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int16", "float32", "float64"])
@pytest.mark.parametrize("shape", [(9, 70), (5, 33, 3)])
def test_the_mean_is_exact(dtype, shape):
    images = np.random.default_rng(0).integers(-30000, 30000, (7, *shape)).astype(dtype)
    assert np.array_equal(summed(images).mean(), images.mean(axis=0, dtype=np.float64))


def test_packed_buffers_are_summed_in_place():
    images = np.random.default_rng(0).integers(0, 4096, (3, 6, 200), np.uint16)
    buffers = [RawBuffer(packed(image, 320), (200, 6), "SBGGR12_CSI2P", 320) for image in images]
    assert np.array_equal(summed(buffers).mean(), images.mean(axis=0))


def test_no_sum_overflows_in_a_hundred_thousand_frames():
    bright, other = np.full((2, 4), 65535, np.uint16), np.full((2, 4), 65534, np.uint16)
    total, pixels = summed([other]), lend(bright, None)
    for _ in range(99_999):
        total.add(pixels, bright)
    frame = DeepEncoder({}).encode(total)
    assert frame.metadata.coadded == 100_000
    assert np.array_equal(total.mean(), np.full((2, 4), 6_553_499_999 / 100_000))
    assert frame.values() == pytest.approx(total.mean(), abs=0.002)


@pytest.mark.parametrize(
    ("keywords", "count"),
    [
        ({}, 64),
        ({"step": "auto", "scheme": "temporal"}, 16),
        ({"step": "auto", "scheme": "msq"}, 2),
        ({"scheme": "spacetime"}, 16),
        ({"step": "2sigma", "scheme": "column", "order": 2}, 16),
    ],
)
def test_texture_does_not_fool_the_step(keywords, count):
    """The fixed pattern is far above the noise, which follows the light and ends at saturation."""
    random = np.random.default_rng(1)
    light = random.uniform(0, 1, (96, 128)) ** 3 * 4500
    noise = np.sqrt(4 + light / 4)
    images = np.rint(random.normal(light + 64, noise, (2, count, 96, 128))).clip(0, 4095)
    encoder = DeepEncoder(keywords)
    for group in images.astype(np.uint16):
        frame = encoder.encode(summed(group, "RGGB"))
    errors = (frame.values() - group.mean(axis=0)) / noise * np.sqrt(count)
    assert 0.1 < 10 * np.log10(1 + np.mean(errors[light < 3900] ** 2)) < 0.4
    assert frame.run_position == (keywords.get("scheme") in ("temporal", "spacetime"))


def test_one_frame_is_kept_exactly_and_a_number_is_used_as_it_is():
    images = np.random.default_rng(2).integers(0, 50, (9, 32, 32), np.uint8)
    frame = DeepEncoder({}).encode(summed(images[:1]))
    assert np.array_equal(frame.values(), images[0])
    assert frame.metadata.white_level == 255
    encoder = DeepEncoder({"step": 12})
    assert (encoder.encode(summed(images)).step, encoder.too_coarse) == (12, True)


def test_a_deep_frames_bound_covers_its_cast_to_float32():
    """Every mean is 60000 and a third, which a float32 misses by the same 0.0013."""
    images = np.full((3, 200, 200), 60000, np.uint16)
    images[0] += 1
    frame = DeepEncoder({"step": 0.75}).encode(summed(images))
    found = photometry(frame, (0, 0, 200, 200))
    assert frame.dtype == "float32"
    assert 40 < abs(found.flux - images.sum(dtype=float) / 3) <= found.bound


def test_spacetime_takes_a_bright_mean_that_shows_no_noise():
    images = np.full((600, 4, 8), 65000, np.uint16)
    images[-1] += 1
    frame = DeepEncoder({"scheme": "spacetime"}).encode(summed(images))
    assert frame.values() == pytest.approx(images.mean(axis=0), abs=0.03)
