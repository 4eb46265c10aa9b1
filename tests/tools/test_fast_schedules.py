"""The fast decoder against its recipe in floating point."""

import numpy as np

import sdcam
from tools.tune_fast import built_in

LINKS = ((0, 1), (1, 0), (1, 1), (1, -1))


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
        (edge, cap, plateau, own, bound), pulls, steps, momenta = np.split(stage, [5, 9, 13])
        sizes = np.abs(jumps(values + difference(state)))
        activity = np.maximum([blur(np.minimum(size, cap)) for size in sizes], own * sizes)
        weights = pulls[:, None, None] * ((1 - activity / edge) / (1 - plateau)).clip(0, 1) ** 2
        for step, momentum in zip(steps[steps > 0], momenta, strict=False):
            fluxes = zip(weights * jumps(values + difference(state)), LINKS, strict=True)
            slope = sum(np.roll(flux, link, (0, 1)) - flux for flux, link in fluxes)
            moved = state + momentum * (state - before) - step * difference(slope, -1)
            before, state = state, moved.clip(-bound / 2, bound / 2)
    return values + difference(state)


def test_the_committed_2d_schedule_does_in_c_what_it_does_in_numpy():
    stages, _ = built_in("quick_2d")
    y, x = np.mgrid[:80, :80]
    image = np.random.default_rng(0).normal(2.5 + np.sin(x / 5) + (y > 40), 0.05)
    frame = sdcam.encode(image, window=(0, 5))

    def distance(stages):
        return np.abs(sdcam.decode(frame) - decoded(frame.values(), stages))[20:-20, 20:-20].mean()

    assert distance(stages) < 0.004 < distance(stages[:-1])
