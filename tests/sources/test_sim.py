import itertools

import numpy as np
import pytest

from sdcam.export import Picture, develop
from sdcam.sources.sim import BLACK_LEVEL, COUNTS_PER_ELECTRON, READ_NOISE, SimSource


def frames(**options):
    return np.array([shot.image for shot in SimSource(**options)])


def test_the_seed_fixes_the_pixels():
    first, again, other = (frames(size=(64, 48), seed=seed, frames=2) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert not np.array_equal(first[0], first[1])


def test_noise_grows_with_light_as_a_sensors_does():
    source = SimSource((96, 72), frames=200, brightness=0.5)
    stack = np.array([shot.image for shot in source], float)
    assert abs((stack.mean(axis=0) - source.scene).mean()) < 0.05
    light, variance = source.scene.ravel() - BLACK_LEVEL, stack.var(axis=0, ddof=1).ravel()
    slope, floor = np.polyfit(light, variance, 1, w=1 / (light + 16))
    assert slope == pytest.approx(COUNTS_PER_ELECTRON, rel=0.03)
    assert floor == pytest.approx(READ_NOISE**2 + 1 / 12, rel=0.05)


@pytest.mark.parametrize("cfa", ["RGGB", "BGGR", "GRBG", "GBRG"])
def test_its_metadata_develops_a_blue_sky_and_a_red_dusk(cfa):
    (shot,) = SimSource((160, 120), frames=1, cfa=cfa)
    rgb = develop(Picture(shot.image, shot.cfa, shot.metadata)).astype(float)
    sky, dusk = rgb[:15].mean(axis=(0, 1)), rgb[52:58, :40].mean(axis=(0, 1))
    assert sky[2] > sky[1] > sky[0]
    assert dusk[0] > dusk[1]


@pytest.mark.parametrize("size", [(1, 1), (2, 1), (1, 9), (7, 5), (301, 3)])
def test_any_size(size):
    assert frames(size=size, frames=1, cfa=None).shape == (1, size[1], size[0])


def test_it_runs_until_stopped():
    source = SimSource((8, 8))
    shots = iter(source)
    assert [shot.metadata.sequence for shot in itertools.islice(shots, 50)] == list(range(50))
    source.stop()
    assert list(shots) == []
