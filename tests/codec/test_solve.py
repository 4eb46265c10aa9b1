"""`solve` against HiGHS: every class, order and β."""

import dataclasses

import numpy as np
import pytest

import sdcam
from sdcam.codec.frame import outliers
from tools import highs

pytestmark = pytest.mark.filterwarnings("error::sdcam.ConvergenceWarning")

LINES = [
    {"scheme": scheme, "order": order, "fine_tail": fine_tail, "bits": 4}
    for scheme, order in [("column", 1), ("column", 2), ("column", 3), ("row", 1), ("row", 3)]
    for fine_tail in (False, True)
]
PLANES = [{"bits": 2}, {"bits": 3}, {"bits": 5, "order": 2}]
PATCHES = [
    {"patch": (5, 7)},
    {"patch": 6, "order": 2, "bits": 4},
    {"patch": (5, 2), "scheme": "column"},
    {"patch": (2, 5), "scheme": "row", "order": 2},
]
BOXES = [{"scheme": "msq"}, {"scheme": "temporal", "bits": 2}]


def scene(shape, seed=0):
    """Blocks, a slope and some noise, from 0 to 1."""
    rng = np.random.default_rng(seed)
    y, x = np.indices(shape)[:2]
    blocks = rng.random((4, 4))[y * 4 // shape[0], x * 4 // shape[1]]
    return np.clip(0.6 * blocks + 0.3 * y / shape[0] + rng.normal(0.05, 0.03, shape), 0, 1)


def assert_certified(frame, tv_order, solution):
    """The image is feasible, the objective is its own, and the gap is true. Gives the optimum."""
    programmes = list(highs.programmes(frame, tv_order))
    error = solution.image - frame.values()
    for programme in programmes:
        assert np.all(np.abs(programme.states(error)) <= programme.radii + 1e-9)
    objective = sum(programme.objective(solution.image) for programme in programmes)
    assert solution.objective == pytest.approx(objective, rel=1e-10, abs=1e-10)
    _, optimum = highs.solve(frame, tv_order)
    least = 1e-6 * frame.step * solution.image.size
    assert objective - optimum <= solution.gap * max(optimum, least) + 1e-12 * optimum
    return optimum


def assert_solved(frame, tv_order):
    solution = sdcam.solve(frame, tv_order, tol=1e-4)
    assert solution.converged
    assert 0 <= solution.gap <= 1e-4
    optimum = assert_certified(frame, tv_order, solution)
    assert solution.objective == pytest.approx(optimum, rel=2e-4, abs=1e-9)


@pytest.mark.parametrize("tv_order", [1, 2])
@pytest.mark.parametrize("options", LINES + PLANES + PATCHES + BOXES, ids=str)
def test_matches_highs(options, tv_order):
    shape = {"column": (37, 3), "row": (3, 37)}.get(options.get("scheme"), (11, 13))
    assert_solved(sdcam.encode(scene(shape), **options), tv_order)


@pytest.mark.parametrize("tv_order", [1, 2])
@pytest.mark.parametrize(
    "options",
    [{}, {"order": 2}, {"scheme": "column"}, {"scheme": "row", "order": 2}, {"scheme": "msq"}],
    ids=str,
)
def test_a_lattice_of_thousands_of_steps_matches_highs(options, tv_order):
    image = (60 * scene((11, 13)) + 300).astype(np.uint16)
    image[2:4, 5:7] = 65535
    assert_solved(sdcam.encode(image, step=5, **options), tv_order)


def test_a_temporal_lattice_allows_for_the_step_before():
    encoder = sdcam.Encoder(step=0.125, scheme="temporal")
    frame = [encoder.encode(scene((11, 13), seed)) for seed in range(2)][-1]
    assert_solved(frame, 1)
    assert_solved(dataclasses.replace(frame, prior_steps=(0.5,)), 1)


@pytest.mark.parametrize("tv_order", [1, 2])
@pytest.mark.parametrize("window", [(-0.4, 0.6), (3, 4), (-7, -6), (50000, 50001)])
@pytest.mark.parametrize("scheme", ["2d", "column"])
def test_the_last_sample_is_measured_from_zero(scheme, window, tv_order):
    frame = sdcam.encode(scene((9, 4)) + window[0], scheme=scheme, window=window)
    solution = sdcam.solve(frame, tv_order, tol=1e-4)
    assert solution.objective == pytest.approx(assert_certified(frame, tv_order, solution), 2e-4)


@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (3, 1), (2, 2), (1, 9), (4, 3)])
@pytest.mark.parametrize("options", [*LINES[:2], *LINES[4:6], *PLANES[1:]], ids=str)
def test_tiny_frames(options, shape):
    for tv_order in (1, 2):
        assert_solved(sdcam.encode(scene(shape, seed=1), **options), tv_order)


@pytest.mark.parametrize("options", [{}, {"scheme": "row", "order": 2, "fine_tail": True}], ids=str)
@pytest.mark.parametrize(("shape", "cfa"), [((3, 8, 3), None), ((5, 9), "GRBG"), ((1, 7), "RGGB")])
def test_each_plane_is_its_own_programme(shape, cfa, options):
    assert_solved(sdcam.encode(scene(shape), cfa=cfa, **options), 1)


def test_planes_with_their_own_steps():
    gains = np.tile([[200, 3000], [3000, 900]], (6, 6))
    frame = sdcam.encode((scene((12, 12)) * gains).astype(np.uint16), cfa="RGGB", window="auto")
    assert len(set(frame.steps)) > 1
    solution = sdcam.solve(frame, tol=1e-4)
    offsets, excess = outliers(frame)
    assert not offsets.size + excess.size
    assert_certified(frame, 1, solution)


def test_a_later_temporal_frame_has_a_box_of_a_whole_step():
    encoder = sdcam.Encoder(bits=3, scheme="temporal")
    frame = [encoder.encode(scene((8, 9))) for _ in range(3)][-1]
    assert_solved(frame, 1)
    assert np.abs(sdcam.solve(frame).image - frame.values()).max() == pytest.approx(frame.step)


@pytest.mark.parametrize("seed", range(8))
def test_taut_string_is_exact(seed):
    rng = np.random.default_rng(seed)
    walk = np.cumsum(rng.normal(0, 0.05, (60, 2)), axis=0) * rng.integers(0, 2, (60, 1))
    frame = sdcam.encode(np.clip(walk, -1, 1), scheme="column", bits=1 + seed, window=(-1, 1))
    solution = sdcam.solve(frame)
    assert solution.gap < 1e-8
    assert solution.objective == pytest.approx(assert_certified(frame, 1, solution), rel=1e-8)


@pytest.mark.parametrize("options", [{}, {"order": 2, "bits": 4}], ids=str)
def test_small_planes_reach_tolerances_beyond_float32(options):
    frame = sdcam.encode(scene((9, 12)), **options)
    solution = sdcam.solve(frame, tol=1e-9)
    assert solution.gap <= 1e-9
    assert_certified(frame, 1, solution)


@pytest.mark.parametrize("iterations", [1, 3, 5])
@pytest.mark.parametrize("options", [{}, {"scheme": "column", "order": 2}], ids=str)
def test_stopping_short_warns_and_the_gap_is_still_true(options, iterations):
    frame = sdcam.encode(scene((14, 3)), **options)
    with pytest.warns(sdcam.ConvergenceWarning, match="short of tol=1e-08"):
        solution = sdcam.solve(frame, tol=1e-8, max_iterations=iterations)
    assert not solution.converged
    assert solution.gap > 1e-8
    assert_certified(frame, 1, solution)


@pytest.mark.parametrize("options", [{}, {"scheme": "column"}, {"scheme": "row", "order": 3}])
@pytest.mark.parametrize("window", [(0, 1), (-0.3, 1)])
def test_black_has_an_objective_of_zero(options, window):
    solution = sdcam.solve(sdcam.encode(np.zeros((20, 30)), window=window, **options))
    assert solution.converged
    assert solution.objective == pytest.approx(0, abs=1e-4)
    assert np.abs(solution.image).max() < 1e-4


def test_a_constant_line_converges_though_its_circulant_optimum_is_zero():
    frame = sdcam.encode(np.full((500, 2), 0.37), scheme="column", order=3, fine_tail=True)
    solution = sdcam.solve(frame, tv_order=2, tol=1e-4)
    assert solution.converged
    assert np.abs(solution.image - 0.37).max() < 1e-6


@pytest.mark.parametrize("tv_order", [1, 2])
@pytest.mark.parametrize("fine_tail", [False, True])
def test_long_third_order_lines_converge(fine_tail, tv_order):
    steps = np.random.default_rng(5).random((8, 4)).repeat(500, axis=0)
    frame = sdcam.encode(steps, scheme="column", order=3, fine_tail=fine_tail)
    assert sdcam.solve(frame, tv_order, tol=1e-6).converged
