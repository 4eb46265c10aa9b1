import numpy as np
import pytest

import sdcam

IMAGE = np.zeros((8, 8), np.uint16)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bits": 1}, "at least 2 bits"),
        ({"bits": 3, "order": 2}, "at least 4 bits"),
        ({"bits": 2, "scheme": "row", "order": 3}, "at least 3 bits"),
        ({"bits": 9}, "from 1 to 8"),
        ({"bits": 2.5}, "whole number"),
        ({"bits": True}, "whole number"),
        ({"scheme": "3d"}, "choose one of 2d, column"),
        ({"scheme": "temporal", "order": 2}, "order must be 1"),
        ({"curve": "log"}, "linear, sqrt"),
        ({"cfa": "RGBG"}, "RGGB"),
        ({"window": (9, 3)}, "reversed"),
        ({"window": (3, 3)}, "empty"),
        ({"window": (0, np.inf)}, "finite"),
        ({"window": (0, 1e300)}, "window"),
        ({"window": "fitted"}, '"auto"'),
        ({"patch": 0}, "positive"),
        ({"patch": 4, "scheme": "msq"}, "no patches"),
        ({"fine_tail": True}, "column or row"),
    ],
)
def test_unusable_settings_are_named(options, message):
    with pytest.raises(sdcam.Error, match=message):
        sdcam.encode(IMAGE, **options)


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (np.zeros(5), r"signal\[:, None\]"),
        (np.zeros((4, 4, 4)), "H×W×3"),
        (np.zeros((0, 4)), "empty"),
        (np.zeros((4, 4), complex), "complex128"),
        (np.broadcast_to(np.uint8(0), (1 << 15, 1 << 15)), "too large"),
        ([[1.0, 2.0], [3.0]], "rectangular"),
        (None, "type object"),
    ],
)
def test_unusable_images_are_named(image, message):
    with pytest.raises(sdcam.Error, match=message):
        sdcam.encode(image)


@pytest.mark.parametrize("window", [None, "auto", (0.4, 0.5)])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_one_sample_that_is_not_finite_is_found_wherever_it_lies(window, value):
    image = np.random.default_rng(1).random((300, 301), np.float32)
    image[-1, -1] = value
    with pytest.raises(sdcam.Error, match="NaN"):
        sdcam.encode(image, window=window)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((bytes(99), (20, 4), "SBGGR10_CSI2P"), "holds 99 bytes.*needs 100"),
        ((bytes(100), (20, 4), "SBGGR10_CSI2P", 24), "at least 25"),
        ((bytes(100), (20, 4), "YUV420"), "unknown raw format"),
        ((bytes(100), (0, 4), "R8"), "width and height"),
        ((bytes(160), (20, 4), "R12", None, 10), "cannot hold"),
        (("text", (2, 2), "R8"), "bytes or a contiguous array"),
    ],
)
def test_a_raw_buffer_that_does_not_add_up_is_named(arguments, message):
    with pytest.raises(sdcam.Error, match=message):
        sdcam.RawBuffer(*arguments)
