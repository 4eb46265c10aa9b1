import numpy as np
import pytest

import sdcam


def exact(raw):
    return sdcam.encode(raw, step=1).values()


@pytest.fixture
def padded():
    rows = np.full((12, 32), 0xEEEE, "<u2")
    rows[:, :20] = np.random.default_rng(1).integers(0, 4096, (12, 20))
    return rows


def test_an_array_of_rows_gives_its_own_stride(padded):
    for rows in padded, padded.view(np.uint8):
        np.testing.assert_array_equal(exact(sdcam.RawBuffer(rows, (20, 12), "R12")), padded[:, :20])


@pytest.mark.parametrize("tail", [0, 1000])
def test_padded_bytes_need_their_stride(padded, tail):
    data = padded.tobytes() + bytes(tail)
    with pytest.raises(sdcam.Error, match="give stride=64"):
        sdcam.RawBuffer(data, (20, 12), "R12")
    np.testing.assert_array_equal(exact(sdcam.RawBuffer(data, (20, 12), "R12", 64)), padded[:, :20])


def test_a_dict_is_no_metadata():
    with pytest.raises(sdcam.Error, match=r"not a dict.*extra="):
        sdcam.encode(np.zeros((8, 8)), metadata={"exposure_s": 0.1})
