"""The fast decoder against its recipe in floating point, without the PyTorch that tunes it."""

import numpy as np

import sdcam
from tools.neon_cycles import CSRC

LINKS = ((0, 1), (1, 0), (1, 1), (1, -1))
PLATEAU = 0.2


def difference(field, direction=1):
    for axis in (0, 1):
        field = field - np.roll(field, direction, axis)
    return field


def blur(field):
    for axis in (0, 1):
        field = (np.roll(field, 1, axis) + 2 * field + np.roll(field, -1, axis)) / 4
    return field


def jumps(image):
    return np.array([np.roll(image, (-dy, -dx), (0, 1)) - image for dy, dx in LINKS])


def decoded(values, stages):
    """Projected gradient steps on the state, with weights renewed at each stage. Edges wrap."""
    state = before = np.zeros_like(values)
    for stage in stages:
        edge, cap, pulls, steps, momenta = np.split(stage, [1, 2, 6, 10])
        sizes = np.abs(jumps(values + difference(state)))
        activity = np.maximum([blur(np.minimum(size, cap)) for size in sizes], sizes / 2)
        weights = pulls[:, None, None] * ((1 - activity / edge) / (1 - PLATEAU)).clip(0, 1) ** 2
        for step, momentum in zip(steps, momenta, strict=True):
            fluxes = zip(weights * jumps(values + difference(state)), LINKS, strict=True)
            slope = sum(np.roll(flux, link, (0, 1)) - flux for flux, link in fluxes)
            moved = state + momentum * (state - before) - step * difference(slope, -1)
            before, state = state, moved.clip(-0.5, 0.5)
    return values + difference(state)


def test_the_committed_2d_schedule_does_in_c_what_it_does_in_numpy():
    source = (CSRC / "src/fast/schedules.c").read_text()
    body = source.split("first_2d[] = {")[1].split("};")[0]
    stages = np.array(body.translate(str.maketrans("{},", "   ")).split(), float).reshape(-1, 14)
    y, x = np.mgrid[:80, :80]
    image = np.random.default_rng(0).normal(2.5 + np.sin(x / 5) + (y > 40), 0.05)
    frame = sdcam.encode(image, window=(0, 5))

    def distance(stages):
        return np.abs(sdcam.decode(frame) - decoded(frame.values(), stages))[20:-20, 20:-20].mean()

    assert distance(stages) < 0.004 < distance(stages[:-1])
