"""The paper's theorems, with the constants that their proofs give.

The proofs need only a feasible image whose objective is at most the signal's. One that exceeds it
by e adds e to the bound on ‖Dᵀ(x̂ − x)‖₁, and the tests allow exactly that.
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdcam
from tools.highs import difference

examples = settings(max_examples=40, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 2**32 - 1).map(np.random.default_rng)
orders = st.sampled_from([(1, 1), (2, 1), (2, 2), (3, 1), (3, 2)])


def sparse_line(rng, length, pieces, tv_order):
    """Piecewise constant or piecewise linear, with its breaks anywhere, even side by side."""
    breaks = np.sort(rng.choice(length, min(pieces, length), replace=False))
    if tv_order == 1:
        return rng.random(len(breaks) + 1)[np.searchsorted(breaks, np.arange(length))]
    return np.interp(np.arange(length), breaks, rng.random(len(breaks)))


def rectangles(rng, shape, count):
    image = np.full(shape, rng.random())
    for _ in range(count):
        rows, columns = (slice(*np.sort(rng.integers(0, side + 1, 2))) for side in shape)
        image[rows, columns] = rng.random()
    return image


def sparsity(differences):
    return np.count_nonzero(np.abs(differences) > 1e-12)


def tails(differences):
    """σ_s for s = 0, 1, ...: the sum of all but the s largest."""
    return np.append(np.cumsum(np.sort(np.abs(differences).ravel()))[::-1], 0)


def solve_line(signal, bits, order, tv_order, **options):
    frame = sdcam.encode(signal[:, None], bits, "column", order, **options)
    solution = sdcam.solve(frame, tv_order)
    return frame.step, solution.image[:, 0] - signal, solution.gap * solution.objective


@examples
@given(seeds, st.integers(2, 8), st.integers(1, 40), st.integers(1, 40), st.booleans())
def test_proposition_2_1_the_2d_state_is_bounded(rng, bits, height, width, at_the_ends):
    a = int(rng.integers(0, 1000))
    b = a + (2**bits - 3) * 2 ** int(rng.integers(0, 7))
    image = rng.integers(a, b + 1, (height, width))
    if at_the_ends:
        image = np.where(image > (a + b) / 2, b, a)
    frame = sdcam.encode(image.astype(np.uint16), bits, window=(a, b))
    bound = (b - a) / (2 * (2**bits - 3))
    assert frame.step == 2 * bound
    assert np.array_equal(frame.values(), a - 2 * bound + 2 * bound * frame.codes)
    assert np.abs((image - frame.values()).cumsum(0).cumsum(1)).max() <= bound


@examples
@given(seeds, orders, st.integers(3, 8), st.integers(1, 3000), st.integers(1, 8))
def test_theorem_3_1_sparse_columns(rng, both_orders, bits, length, pieces):
    order, tv_order = both_orders
    signal = sparse_line(rng, length, pieces, tv_order)
    s = sparsity(difference(length, tv_order).T @ signal)
    step, error, slack = solve_line(signal, bits, order, tv_order)
    bound = 2 ** (2 * order + 1) * s * step**2 + 2 ** (order - tv_order) * step * slack
    assert error @ error <= bound


@examples
@given(seeds, orders, st.integers(3, 6), st.integers(1, 2000))
def test_theorem_3_4_any_column(rng, both_orders, bits, length):
    order, tv_order = both_orders
    noise = rng.normal(0, 10 ** rng.uniform(-5, -1), length)
    signal = np.clip(sparse_line(rng, length, 4, tv_order) + noise, 0, 1)
    sigma = tails(difference(length, tv_order).T @ signal)
    step, error, slack = solve_line(signal, bits, order, tv_order)
    sparse_part = 2 ** (2 * order + 1) * np.arange(len(sigma)) * step**2
    assert error @ error <= np.min(
        sparse_part + 2 ** (order - tv_order) * step * (2 * sigma + slack)
    )


@settings(examples, max_examples=16)
@given(seeds, st.integers(2, 6), st.integers(1, 72), st.integers(1, 72), st.booleans())
def test_theorems_3_5_and_3_6_images(rng, bits, height, width, noisy):
    image = rectangles(rng, (height, width), 3)
    image = np.clip(image + noisy * rng.normal(0, 1e-3, image.shape), 0, 1)
    differences = np.stack([np.diff(image, axis=axis, append=0) for axis in (0, 1)])
    frame = sdcam.encode(image, bits)
    solution = sdcam.solve(frame, tol=1e-2)
    step, slack = frame.step, solution.gap * solution.objective
    squared_error = np.sum((solution.image - image) ** 2)
    assert squared_error <= 32 * sparsity(differences) * step**2 + 2 * step * slack
    sigma = tails(differences)
    bounds = 32 * np.arange(len(sigma)) * step**2 + 2 * step * (2 * sigma + slack)
    assert squared_error <= bounds.min()


def test_the_column_bound_is_one_that_the_raw_values_break():
    signal = np.repeat([0.21, 0.64, 0.36], 1000)
    step, error, _ = solve_line(signal, 3, 1, 1)
    raw_error = sdcam.encode(signal[:, None], 3, "column").values()[:, 0] - signal
    assert error @ error < 8 * 3 * step**2 < raw_error @ raw_error


def test_the_2d_bound_is_one_that_the_raw_values_break():
    image = np.zeros((256, 256))
    image[:8, :8] = 0.4321
    frame = sdcam.encode(image, window=(-0.1, 0.9))
    with pytest.warns(sdcam.ConvergenceWarning):
        solution = sdcam.solve(frame, tol=1e-9, max_iterations=500)
    bound = 32 * 16 * frame.step**2
    assert np.sum((solution.image - image) ** 2) < bound < np.sum((frame.values() - image) ** 2)


@examples
@given(seeds, st.sampled_from([2, 3]), st.sampled_from([1, 2]), st.integers(4, 300))
def test_theorem_3_7_the_fine_tail_pins_the_sum(rng, order, tv_order, length):
    signal = rng.integers(0, 2**16, length, np.uint16)
    step, error, _ = solve_line(signal, 4, order, tv_order, fine_tail=True)
    assert abs(error.sum()) <= step / length**order


@pytest.mark.parametrize("order", [2, 3])
def test_theorem_3_7_the_error_falls_with_length(order):
    """At fixed separation and resolution the bound is proportional to N^-r; its C is not given."""

    def low_frequency_error(length, seed):
        signal = np.random.default_rng(seed).random(4).repeat(length // 4)
        _, error, _ = solve_line(signal, 5, order, 1, fine_tail=True)
        return np.abs(np.fft.irfft(np.fft.rfft(error)[:9], length)).max()

    short, long = (
        np.median([low_frequency_error(n, seed) for seed in range(7)]) for n in (64, 512)
    )
    assert long < 2 * short / 8**order


@pytest.mark.parametrize("seed", range(5))
def test_class_3_recovers_eight_separated_levels(seed):
    signal = np.random.default_rng(seed).random(8).repeat(125)
    _, error, _ = solve_line(signal, 3, 3, 1, fine_tail=True)
    assert 20 * np.log10(np.linalg.norm(signal) / np.linalg.norm(error)) >= 70
