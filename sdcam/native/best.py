"""The C kernels of the learned decoder."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdcam.native.library import check, ffi, lib, pointer

Floats = NDArray[np.float32]

_GROUP = 16


class Noise(NamedTuple):
    """A first-order scheme's error: differences, along these axes, of a state within ±radius."""

    vertical: bool
    horizontal: bool
    radius: float


class Effort(NamedTuple):
    """The settings of sdc_smooth_tile."""

    pull: float
    steps: int
    overshoot: float = 0


def smooth(
    positions: Floats, noise: Noise, cut: tuple[bool, bool], effort: Effort
) -> tuple[Floats, Floats]:
    """Feasible samples of low total variation, and their state.

    `cut` says whether the plane goes on above the tile, and to its left.
    """
    samples, state = np.empty((2, *positions.shape), np.float32)
    lent = pointer("float", np.ascontiguousarray(positions, np.float32))
    shape = [*positions.shape, noise.vertical, noise.horizontal, *cut, noise.radius]
    tile = ffi.new("sdc_cutout *", [*shape, lent])
    check(lib.sdc_smooth_tile(tile, *effort, pointer("float", samples), pointer("float", state)))
    return samples, state


class Layer:
    """A convolution, from weights shaped (outputs, inputs, size, size)."""

    def __init__(self, weights: Floats, biases: Floats, rectify: bool = False) -> None:
        self.outputs, self.inputs, size, _ = weights.shape
        grouped = weights.reshape(-1, _GROUP, self.inputs, size, size).transpose(0, 3, 4, 2, 1)
        self._buffers = [
            pointer("float", np.ascontiguousarray(array, np.float32))
            for array in (grouped, biases.reshape(self.outputs))
        ]
        self._layer = ffi.new(
            "sdc_layer *", [self.inputs, self.outputs, size, rectify, *self._buffers]
        )

    def __call__(self, image: Floats, onto: Floats | None = None) -> Floats:
        """Images are (rows, columns, channels) with a border of zeros. Adds to `onto` in place."""
        rows, columns, _ = image.shape
        if onto is None:
            onto = np.zeros((rows, columns, self.outputs), np.float32)
        for array, channels in (image, self.inputs), (onto, self.outputs):
            if array.shape != (rows, columns, channels) or array.dtype != np.float32:
                raise ValueError(f"a layer cannot take {array.dtype} shaped {array.shape}")
        source, target = pointer("float", image), pointer("float", onto)
        check(lib.sdc_convolve(self._layer, rows - 2, columns - 2, source, target))
        return onto
