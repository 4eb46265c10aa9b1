"""What surrounds the programmes: `exact`, curves, outliers, threads, progress, bad arguments."""

import io
import signal
import threading

import numpy as np
import pytest

import sdcam
from sdcam.codec import solve as solve_module
from sdcam.native.library import allow_simd, simd_name


def picture(shape, seed=0):
    y, x = np.indices(shape)[:2]
    noise = np.random.default_rng(seed).normal(0, 12, shape)
    return np.clip(128 + 70 * np.sin(y / 9) * np.sign(np.sin(x / 7)) + noise, 0, 255).astype("u1")


CASES = [
    ((330, 170), {}),
    ((400, 90), {"order": 2, "bits": 5}),
    ((300, 130), {"scheme": "temporal"}),
    ((40, 50), {"patch": 16}),
    ((40, 50), {"cfa": "RGGB"}),
    ((150, 130), {"scheme": "column"}),
    ((50, 19), {"scheme": "column", "order": 3, "fine_tail": True}),
]


@pytest.mark.parametrize("tv_order", [1, 2])
@pytest.mark.parametrize(("shape", "options"), CASES, ids=str)
def test_threads_and_vector_code_change_no_bit(shape, options, tv_order):
    frame = sdcam.encode(picture(shape), **options)
    vectors = simd_name() != "plain"
    try:
        allow_simd(False)
        reference = sdcam.solve(frame, tv_order, tol=0.2, threads=1)
    finally:
        allow_simd(vectors)
    for threads in (1, 2, 5):
        solution = sdcam.solve(frame, tv_order, tol=0.2, threads=threads)
        assert np.array_equal(solution.image, reference.image)
        assert (solution.objective, solution.gap) == (reference.objective, reference.gap)


def test_a_large_solve_is_feasible_and_its_bound_holds_against_a_tighter_one():
    frame = sdcam.encode(picture((230, 150)))
    loose, tight = sdcam.solve(frame, tol=1e-2), sdcam.solve(frame, tol=3e-4)
    assert tight.objective < loose.objective <= (1 + loose.gap) * tight.objective / (1 + 1e-12)
    states = (loose.image - frame.values()).cumsum(0).cumsum(1)
    assert np.abs(states).max() <= frame.step * (0.5 + 1e-9)
    total = sum(np.abs(np.diff(loose.image, axis=axis, append=0)).sum() for axis in (0, 1))
    assert loose.objective == pytest.approx(total, rel=1e-12)


@pytest.mark.parametrize("scheme", ["2d", "column", "temporal"])
def test_outliers_are_added_back_after_solving(scheme):
    sky = picture((20, 24)).astype(np.uint16) + 100
    stars, clamped = sky.copy(), sky.copy()
    stars[5, 6], stars[11, 3] = 4000, 7
    clamped[5, 6], clamped[11, 3] = 355, 100
    with_stars, without = (
        sdcam.encode(image, scheme=scheme, window=(100, 355)) for image in (stars, clamped)
    )
    first, second = sdcam.solve(with_stars), sdcam.solve(without)
    assert first.objective == second.objective
    assert first.image - second.image == pytest.approx(stars - clamped.astype(float), abs=1e-9)
    decoded = sdcam.decode(with_stars, method="exact")
    assert (decoded[5, 6], decoded[11, 3]) == (4000, 7)
    others = stars == clamped
    assert np.array_equal(decoded[others], sdcam.decode(without, method="exact")[others])


def test_sqrt_is_solved_along_the_curve():
    frame = sdcam.encode(picture((20, 24)) / 255, curve="sqrt")
    solution = sdcam.solve(frame)
    z, q = (np.sign(image) * np.sqrt(np.abs(image)) for image in (solution.image, frame.values()))
    assert np.abs((z - q).cumsum(0).cumsum(1)).max() <= frame.step * (0.5 + 1e-6)
    total = sum(np.abs(np.diff(z, axis=axis, append=0)).sum() for axis in (0, 1))
    assert solution.objective == pytest.approx(total, rel=1e-6)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((21, 30), {}),
        ((21, 30), {"order": 2, "bits": 5, "patch": 8, "curve": "sqrt"}),
        ((21, 30, 3), {"scheme": "row", "order": 2}),
        ((21, 31), {"scheme": "column", "fine_tail": True, "cfa": "BGGR"}),
        ((21, 30), {"scheme": "temporal", "bits": 1}),
        ((1, 1), {"cfa": "RGGB"}),
    ],
    ids=str,
)
def test_exact_is_the_solution_within_the_window(shape, options):
    frame = sdcam.encode(picture(shape), **options)
    decoded = sdcam.decode(frame, method="exact")
    assert decoded.dtype == np.float32
    assert np.array_equal(decoded, np.clip(sdcam.solve(frame).image, 0, 255).astype(np.float32))


def test_exact_leaves_rounding_alone():
    frame = sdcam.encode(picture((9, 9)), scheme="msq")
    assert np.array_equal(sdcam.decode(frame, method="exact"), frame.values().astype(np.float32))


def test_exact_warns_when_its_budget_runs_out(monkeypatch):
    monkeypatch.setattr(solve_module, "EXACT_SAMPLE_ITERATIONS", 1)
    with pytest.warns(sdcam.ConvergenceWarning, match="flat to within a step"):
        decoded = sdcam.decode(sdcam.encode(np.full((100, 100), 0.3)), method="exact")
    assert np.abs(decoded - 0.3).mean() < 1e-3


class Terminal(io.StringIO):
    """Presses Ctrl-C once it has been shown some progress."""

    pressed = False

    def isatty(self):
        return True

    def write(self, text):
        if "solving" in text and " 0%" not in text and not self.pressed:
            self.pressed = True
            signal.raise_signal(signal.SIGINT)
        return super().write(text)


@pytest.fixture
def ctrl_c_raises():
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread takes signals")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
    assert not [thread for thread in threading.enumerate() if "sdcam-solve" in thread.name]


@pytest.mark.usefixtures("ctrl_c_raises")
def test_a_terminal_sees_progress_and_ctrl_c_stops_the_solve(monkeypatch):
    monkeypatch.setattr(solve_module, "QUIET_SECONDS", 0)
    monkeypatch.setattr("sys.stderr", Terminal())
    with pytest.raises(KeyboardInterrupt):
        sdcam.solve(sdcam.encode(picture((400, 400))), tol=1e-12)


@pytest.mark.usefixtures("ctrl_c_raises")
def test_without_a_terminal_it_is_silent_and_still_stops(monkeypatch, capsys):
    monkeypatch.setattr(solve_module, "QUIET_SECONDS", 0)
    frame = sdcam.encode(picture((400, 400)))
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
        sdcam.solve(frame, tol=1e-12)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("tv_order", value) for value in (0, 3, 1.0, True, "1")],
        *[("tol", value) for value in (0, -1, float("nan"), float("inf"), None, "tight")],
        *[(name, value) for name in ("threads", "max_iterations") for value in (0, -2, 1.5)],
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(sdcam.Error, match=name):
        sdcam.solve(sdcam.encode(picture((4, 4))), **{name: value})


def test_an_image_is_not_a_frame():
    with pytest.raises(sdcam.Error, match="encode"):
        sdcam.solve(picture((4, 4)))
