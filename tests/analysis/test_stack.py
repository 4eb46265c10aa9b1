import logging
from dataclasses import replace
from fractions import Fraction
from itertools import repeat

import numpy as np
import pytest

import sdcam
from sdcam.analysis import sums
from sdcam.analysis.stack import MeanStack

CODECS = [
    {"scheme": "temporal", "bits": 1},
    {"scheme": "temporal", "bits": 8},
    {"scheme": "2d", "bits": 2},
    {"scheme": "2d", "bits": 5, "order": 2},
    {"scheme": "column", "bits": 3, "order": 2, "fine_tail": True},
    {"scheme": "msq", "bits": 3},
    {"scheme": "temporal", "bits": 3, "curve": "sqrt"},
]


def rising_sky(shape, count):
    rng = np.random.default_rng(1)
    images = rng.normal(300, 8, (count, *shape))
    images[count // 2 :] += 200
    images[:, 3, 4] = 3800
    return images.astype(np.uint16)


def stacked(frames):
    mean = MeanStack(frames[0])
    for frame in frames[1:]:
        mean.add(frame)
    return mean


@pytest.mark.parametrize("options", CODECS, ids=str)
@pytest.mark.parametrize(("shape", "cfa"), [((41, 53), "GRBG"), ((30, 20, 3), None)])
def test_a_stack_is_the_mean_of_the_values_as_the_window_moves(options, shape, cfa):
    encoder = sdcam.Encoder(window="auto", cfa=cfa, **options)
    frames = [encoder.encode(image) for image in rising_sky(shape, 90)]
    assert len({frame.windows for frame in frames}) > 1
    expected = np.mean([frame.values() for frame in frames], axis=0)

    result = sdcam.stack(iter(frames))
    assert type(result) is np.ndarray
    np.testing.assert_allclose(result, expected, rtol=1e-13)

    whole = stacked(frames[:7])
    whole.image()
    for part in (frames[7:50], frames[50:51], frames[51:]):
        whole.extend(stacked(part))
    np.testing.assert_allclose(whole.image(), expected, rtol=1e-13)
    assert whole.bound(0) == pytest.approx(stacked(frames).bound(0))


def test_a_million_frames_leave_no_rounding_drift():
    image = np.arange(12, dtype=np.uint16).reshape(3, 4) * 331
    frame = sdcam.encode(image, bits=8, scheme="msq", window=(0, 4001))
    thousand = stacked(list(repeat(frame, 1000)))
    million = stacked(list(repeat(frame, 1000)))
    for _ in range(999):
        million.extend(thousand)
    assert million.count == 10**6
    for code, value in zip(frame.codes.flat, million.image().flat, strict=True):
        exact = (int(code) + Fraction(1, 2)) * Fraction(frame.step)
        assert abs(Fraction(value) - exact) <= exact * Fraction(1, 2**52)


def test_codes_are_folded_before_their_sum_overflows():
    frame = sdcam.encode(np.full((2, 2), 255, np.uint8), bits=8, scheme="temporal")
    mean = MeanStack(frame)
    for _ in range(26):
        twin = MeanStack(frame)
        twin.extend(mean)
        mean.extend(twin)
    assert mean.count * 255 > sums._MOST_CODES
    assert (mean.image() == 255).all()


def test_changes_of_exposure_and_gain_are_reported(caplog):
    frame = sdcam.encode(np.zeros((4, 4), np.uint8))

    def taken(exposure_s, gain):
        return replace(frame, metadata=sdcam.Metadata(exposure_s=exposure_s, gain=gain))

    with caplog.at_level(logging.WARNING):
        sdcam.stack([taken(0.1, 2), taken(0.10001, 2), frame])
        assert not caplog.text
        sdcam.stack([taken(0.1, 2), taken(0.2, 2), taken(0.1, 4)])
    assert "exposure changes between 0.1 and 0.2 s" in caplog.text
    assert "gain changes between 2 and 4" in caplog.text


def test_what_cannot_be_stacked_is_named():
    image = np.zeros((4, 6), np.uint8)
    grey = sdcam.encode(image)
    for frames, cause in [
        ([], "no frames"),
        (grey, "list of frames"),
        ([image], "sdcam.encode"),
        ([grey, sdcam.encode(image.T)], "6x4 grey to 4x6 grey"),
        ([grey, sdcam.encode(image, cfa="RGGB")], "6x4 RGGB"),
    ]:
        with pytest.raises(sdcam.Error, match=cause):
            sdcam.stack(frames)
