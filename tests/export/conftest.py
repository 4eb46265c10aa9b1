from dataclasses import replace

import numpy as np
import pytest

from sdcam.export import Picture
from sdcam.sources.sim import SimSource


@pytest.fixture
def night():
    """A noiseless 12-bit picture, with fractions of a count. Keywords change its metadata."""

    def make(cfa="BGGR", frames=1, size=(96, 64), **changes):
        source = SimSource(size, cfa=cfa)
        metadata = replace(source.metadata, **{"timestamp_ns": 1_755_039_662_500_000_000} | changes)
        return Picture(source.scene, cfa, metadata, "uint16", frames)

    return make


@pytest.fixture
def random():
    return np.random.default_rng(3)
