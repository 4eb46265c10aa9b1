"""The low-light claims, on the benchmark's own measurements."""

import numpy as np
import pytest

import sdcam
from sdcam.sources.files import FileSource
from tools.benchmark import lowlight

FOUND_SIGMAS = 5


@pytest.mark.parametrize(("bits", "most"), [(3, 0.35), (2, 0.8)])
def test_a_burst_stacks_close_to_full_depth(burst, bits, most):
    shots = list(FileSource(burst))
    encoder = sdcam.Encoder(bits=bits, scheme="temporal", window="auto", cfa=shots[0].cfa)
    error = sdcam.stack(encoder.encode(shot.image) for shot in shots)
    error -= np.mean([shot.image for shot in shots], axis=0)
    assert np.sqrt(np.mean(error**2)) < most


@pytest.mark.parametrize("seed", range(2))
def test_two_bits_stack_as_deep_as_twelve(seed):
    one, full, ours = lowlight.stack_depths(256, seed).values()
    assert full.snr_db - ours.snr_db < 0.5
    assert one.faint_sigmas < FOUND_SIGMAS < min(full.faint_sigmas, ours.faint_sigmas)


@pytest.mark.parametrize("side", [256, 512])
@pytest.mark.parametrize("seed", range(3))
def test_bright_stars_cost_neither_the_step_nor_their_sums(side, seed):
    stars = lowlight.star_sums(side, seed)
    assert stars.step < 40
    assert stars.worst_steps <= 2
    assert stars.outlier_share < 0.1
    assert not stars.clipped


def test_the_benchmark_prints_its_tables(capsys):
    lowlight.main(["--quick"])
    assert capsys.readouterr().out.count("\n| --- |") == 4
