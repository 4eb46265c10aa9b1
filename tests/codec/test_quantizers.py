"""Every quantizer against the paper's recursion and its stability bound."""

from fractions import Fraction

import numpy as np
import pytest

import sdcam
from sdcam.native.library import allow_simd, simd_name
from tests.codec import oracle

SPATIAL = [("2d", 1), ("2d", 2), *((s, r) for s in ("column", "row") for r in (1, 2, 3))]
SIDES = [1, 2, 3, 7, 16, 33, 64, 65, 130]


@pytest.fixture(params=["simd", "plain"], autouse=True)
def kernels(request):
    before = simd_name()
    allow_simd(request.param == "simd")
    yield
    allow_simd(before != "plain")


def total_order(scheme, order):
    return sum(oracle.axis_orders(scheme, order))


def random_case(rng, dtype, sides=SIDES):
    """An image inside its window, often pinned at the ends, and its mosaic."""
    colour = rng.choice(["grey", "rgb", "mosaic"])
    shape = (*rng.choice(sides, 2), *([3] if colour == "rgb" else []))
    if np.issubdtype(dtype, np.integer):
        limits = np.iinfo(dtype)
        width = int(rng.integers(1, min(2 ** rng.integers(2, 17), limits.max - limits.min)))
        lo = int(rng.integers(limits.min, limits.max - width + 1))
    else:
        lo, width = rng.integers(-80, 80) / 8, rng.integers(1, 80) / 8
    pinned = rng.integers(0, 2, shape)
    share = [rng.random(shape), pinned, np.ones(shape), np.zeros(shape)][rng.integers(4)]
    image = (lo + share * width).astype(dtype)
    return image, (lo, lo + width), "GRBG" if colour == "mosaic" else None


@pytest.mark.parametrize(("scheme", "order"), SPATIAL)
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.int16, np.float32, np.float64])
def test_state_stays_within_half_a_step_of_nearly_optimal_size(scheme, order, dtype):
    rng = np.random.default_rng(1)
    least = total_order(scheme, order)
    for _ in range(25):
        image, window, cfa = random_case(rng, dtype)
        bits = int(rng.integers(least, 9))
        patch = tuple(rng.integers(1, 40, 2)) if rng.random() < 0.3 else None
        frame = sdcam.encode(image, bits, scheme, order, window, cfa=cfa, patch=patch)

        optimum = (window[1] - window[0]) / (2**bits - 2**least + 1)
        assert optimum * (1 - 1e-12) <= frame.step <= optimum * 1.01
        assert frame.packed_codes.size == -(-image.size * bits // 8)
        assert frame.nbytes == frame.packed_codes.size
        # Summing up to four times magnifies the rounding of values() itself.
        slack = 1e-16 * max(map(abs, window)) * max(image.shape) ** least + 1e-9 * frame.step
        for plane in oracle.planes(image - frame.values(), cfa):
            for error in oracle.patches(plane, patch):
                assert np.abs(oracle.states(error, scheme, order)).max() <= frame.step / 2 + slack


@pytest.mark.parametrize(("scheme", "order"), SPATIAL)
def test_codes_are_those_of_the_exact_recursion(scheme, order):
    rng = np.random.default_rng(2)
    for _ in range(12):
        image, window, cfa = random_case(rng, np.uint16, sides=[1, 5, 19])
        bits = int(rng.integers(total_order(scheme, order), 9))
        frame = sdcam.encode(image, bits, scheme, order, window, cfa=cfa)
        step = Fraction(2**32, round(2**32 / frame.step))
        for plane, codes in zip(
            oracle.planes(image, cfa), oracle.planes(frame.codes, cfa), strict=True
        ):
            expected = oracle.recursion(plane, window[0], step, bits, scheme, order)
            np.testing.assert_array_equal(codes, expected)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float64])
def test_msq_rounds_to_the_centres_of_equal_cells(dtype):
    rng = np.random.default_rng(3)
    for bits in list(range(1, 9)) * 4:
        image, (lo, hi), cfa = random_case(rng, dtype)
        frame = sdcam.encode(image, bits, "msq", window=(lo, hi), cfa=cfa)
        assert frame.step == pytest.approx((hi - lo) / 2**bits, rel=0.01)
        np.testing.assert_allclose(frame.values(), lo + (frame.codes + 0.5) * frame.step)
        assert np.abs(frame.values() - image).max() <= frame.step / 2 * (1 + 1e-9)


@pytest.mark.parametrize("window", [(10.25, 200.5), (-50, 300), (0, 100_000)])
def test_a_window_need_not_suit_the_sample_type(window):
    image = np.random.default_rng(4).integers(11, 200, (40, 70), dtype=np.uint8)
    frame = sdcam.encode(image, window=window)
    assert frame.step == pytest.approx((window[1] - window[0]) / 5)
    assert np.abs(oracle.states(image - frame.values(), "2d")).max() <= frame.step / 2 + 1e-6


@pytest.mark.parametrize("scheme", ["column", "row"])
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("dtype", [np.uint16, np.float64])
def test_a_fine_tail_cancels_the_last_states(scheme, order, dtype):
    rng = np.random.default_rng(5)
    for _ in range(10):
        image, window, cfa = random_case(rng, dtype, sides=[1, 2, 5, 40])
        frame = sdcam.encode(image, 4, scheme, order, window, cfa=cfa, fine_tail=True)
        for error in oracle.planes(image - frame.values(), cfa):
            states = oracle.states(error, scheme, order) / frame.step
            along_lines = states if scheme == "column" else states.T
            assert np.abs(along_lines).max(initial=0) <= 0.5 + 1e-6
            assert np.abs(along_lines[-order:]).max(initial=0) <= 1e-6


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_the_sqrt_curve_is_the_same_quantizer_on_roots(dtype):
    image = (100 + 3900 * np.random.default_rng(6).random((30, 150)) ** 4).astype(dtype)
    frame = sdcam.encode(image, 4, "column", window=(100, 4000), curve="sqrt")
    error = np.sqrt((image - 100.0) / 3900) - np.sqrt((frame.values() - 100) / 3900)
    assert np.abs(oracle.states(error, "column")).max() <= 0.5 / 15 + 30 / 65535


def raw_buffer(image, name, padding):
    """The image in a sensor's layout; a 16-bit one holds 12 bits at the high end."""
    size = image.shape[::-1]
    if name.endswith("CSI2P"):
        rows = oracle.pack_csi2p(image, int(name[-8:-6]), padding)
    else:
        words = image.astype(np.uint8) if name.endswith("8") else image << 4 * name.endswith("16")
        rows = np.pad(words.view(np.uint8), ((0, 0), (0, padding)), constant_values=0xA5)
    # The last row's padding is left off, so that reading past it would be caught.
    data = rows.tobytes()[: rows.size - padding]
    return sdcam.RawBuffer(data, size, name, rows.shape[1], 12 if name.endswith("16") else None)


@pytest.mark.parametrize(
    ("name", "depth"),
    [
        ("SRGGB8", 8),
        ("SBGGR10", 10),
        ("SGBRG16", 12),
        ("SBGGR10_CSI2P", 10),
        ("SGRBG12_CSI2P", 12),
        ("R10_CSI2P", 10),
        ("R16", 12),
    ],
)
@pytest.mark.parametrize("scheme", ["2d", "column", "row", "temporal", "msq"])
def test_sensor_layouts_give_the_frame_of_their_samples(name, depth, scheme):
    rng = np.random.default_rng(7)
    cfa = name[1:5] if name[0] == "S" else None
    for width in [*SIDES, 300]:
        image = rng.integers(0, 2**depth, (rng.integers(1, 9), width), dtype=np.uint16)
        raw = raw_buffer(image, name, padding=int(rng.integers(0, 35)))
        window = (3, 2**depth - 4)
        frame = sdcam.encode(raw, scheme=scheme, window=window)
        expected = sdcam.encode(image, scheme=scheme, window=window, cfa=cfa)
        assert frame.cfa == cfa
        assert sdcam.encode(raw).window == (0, 2**depth - 1)
        np.testing.assert_array_equal(frame.values(), expected.values())


def test_any_view_of_an_array_gives_the_frame_of_its_copy():
    image = np.random.default_rng(8).integers(0, 4096, (40, 90, 3), dtype=np.uint16)
    grey = image[..., 0].copy()
    views = [image[3:, 5:70], image[::-1], image[..., ::-1], image[..., 1], grey.T, grey[::3]]
    views += [grey.astype(">u2"), np.broadcast_to(grey[0], (9, 90)), grey[:1], grey[:, :1]]
    for view in views:
        expected = sdcam.encode(np.array(view, np.uint16, order="C"), window=(0, 4095))
        np.testing.assert_array_equal(sdcam.encode(view, window=(0, 4095)).codes, expected.codes)


def test_nothing_drifts_over_a_full_size_frame():
    image = np.full((3040, 4056), 1237, np.uint16)
    frame = sdcam.encode(image, window=(250, 3999))
    assert np.abs(oracle.states(image - frame.values(), "2d")).max() <= frame.step / 2 + 1e-4
