"""Runs the network that tools/train defines and trains."""

from collections.abc import Mapping, Sequence
from functools import cache
from importlib import resources

import numpy as np

from sdcam.codec.best import features
from sdcam.native.best import Floats, Layer

# Two halvings of the resolution.
_SIDE_MULTIPLE = 4


class Network:
    """A small U-Net that turns a plane's start into an estimate of the picture."""

    def __init__(self, weights: Mapping[str, Floats], scheme: str, colour: str) -> None:
        def layer(name: str, rectify: bool = False) -> Layer:
            return Layer(weights[f"{name}.weight"], weights[f"{name}.bias"], rectify)

        def blocks(stage: str) -> list[tuple[Layer, Layer]]:
            names = sorted({name.rsplit(".", 2)[0] for name in weights if name.startswith(stage)})
            return [(layer(f"{name}.first", True), layer(f"{name}.second")) for name in names]

        biases = weights[f"stem.{scheme}.bias"] + weights["colour"][features.COLOURS.index(colour)]
        self._stem = Layer(weights[f"stem.{scheme}.weight"], biases)
        self._before, self._coarse, self._after = map(blocks, ("before", "coarse", "after"))
        self._down, self._up, self._head = map(layer, ("down", "up", "head"))

    def estimate(self, planes: Sequence[features.Plane], index: int) -> Floats:
        plane = planes[index]
        rows, columns = plane.start.shape
        inputs = features.network_inputs(planes, index)
        if rows % _SIDE_MULTIPLE or columns % _SIDE_MULTIPLE:
            extra = (0, -rows % _SIDE_MULTIPLE), (0, -columns % _SIDE_MULTIPLE), (0, 0)
            inputs = np.pad(inputs, extra)
        outputs = self._run(inputs)[:rows, :columns].transpose(2, 0, 1).copy()
        # "Fast" with a correction competes with the start itself and with the blurred estimates.
        odds = np.exp(np.clip(outputs[1:] - 2, -30, 30))
        ways = features.alternatives(plane)
        change = ways[0] + outputs[0] / 4 + (odds[1:] * ways[1:]).sum(0)
        return np.asarray(plane.start + change / (1 + odds.sum(0)), np.float32)

    def _run(self, inputs: Floats) -> Floats:
        fine = _through(self._before, self._stem(_fold(inputs)))
        coarse = _through(self._coarse, self._down(_fold(fine[1:-1, 1:-1])))
        fine[1:-1, 1:-1] += _unfold(self._up(coarse))
        return _unfold(self._head(_through(self._after, fine)))


@cache
def trained_network(scheme: str, colour: str) -> Network:
    with (resources.files(__package__) / "weights.npz").open("rb") as file, np.load(file) as stored:
        return Network({name: stored[name].astype(np.float32) for name in stored}, scheme, colour)


def _through(blocks: Sequence[tuple[Layer, Layer]], image: Floats) -> Floats:
    for first, second in blocks:
        second(first(image), onto=image)
    return image


def _fold(image: Floats) -> Floats:
    """Moves each 2×2 cell into the channels, and adds the border that layers need."""
    rows, columns, channels = len(image) // 2, image.shape[1] // 2, image.shape[2]
    folded = np.zeros((rows + 2, columns + 2, 4 * channels), np.float32)
    folded[1:-1, 1:-1, : 2 * channels] = image[0::2].reshape(rows, columns, -1)
    folded[1:-1, 1:-1, 2 * channels :] = image[1::2].reshape(rows, columns, -1)
    return folded


def _unfold(folded: Floats) -> Floats:
    rows, columns = len(folded) - 2, folded.shape[1] - 2
    cells = folded[1:-1, 1:-1].reshape(rows, columns, 2, -1)
    return cells.swapaxes(1, 2).reshape(2 * rows, 2 * columns, -1)
