"""Training examples: parts of pictures, exposed at random and passed through the real encoder."""

from collections.abc import Callable
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

import sdcam
from sdcam.codec.best import features
from sdcam.codec.frame import borrow, plane_slices
from sdcam.native.best import Floats
from sdcam.native.decode import decode_scheduled
from tools.train import pictures
from tools.train.pictures import log_uniform

SIDE = 48

Scene = NDArray[np.floating[Any]]

_COLOUR_SHARES = (0.6, 0.22, 0.18)
_DEPTH_SHARES = {
    "2d": (0, 0.12, 0.6, 0.16, 0.05, 0.03, 0.02, 0.02),
    "other": (0.12, 0.25, 0.38, 0.14, 0.05, 0.02, 0.02, 0.02),
}
# The chance that a generated picture is replaced after use: they cost more than an example does.
_TURNOVER = 0.005


class Example(NamedTuple):
    colour: int
    inputs: Floats
    alternatives: Floats
    wanted: Floats
    """The truth less the start."""
    room: Floats
    """The window's two ends less the start."""


class Gallery:
    """An endless, seeded supply of examples. `variety` generated pictures of a kind are at hand."""

    def __init__(self, random: Generator, variety: int = 24) -> None:
        self._random = random
        self._variety = variety
        self._photographs = [pictures.load(name) for name in pictures.PHOTOGRAPHS]
        self._textures = [pictures.load(name) for name in pictures.TEXTURES]
        self._science = [pictures.load(name) for name in pictures.SCIENCE]
        self._painted: dict[tuple[str, int], Floats] = {}

    def example(self, scheme: str) -> Example:
        random = self._random
        colour = int(random.choice(len(features.COLOURS), p=_COLOUR_SHARES))
        cfa = "RGGB" if features.COLOURS[colour] == "mosaic" else None
        scene, natural = self._scene(SIDE * 2 if cfa else SIDE)
        scene = _expose(random, _sense(random, scene, features.COLOURS[colour]), natural)
        image, frame = _record(random, scene, scheme, cfa, natural)
        places = plane_slices(frame.shape, cfa)
        positions = frame.codes.astype(np.float32) - frame.codec.zero_code
        top, fast = 1 / frame.step, decode_scheduled(borrow(frame), 1) / np.float32(frame.step)
        planes = [features.prepare(positions[place], top, fast[place], scheme) for place in places]
        index = int(random.integers(len(planes)))
        start = planes[index].start
        return Example(
            colour,
            features.network_inputs(planes, index),
            features.alternatives(planes[index]),
            image[places[index]] / frame.step - start,
            np.stack([-start, planes[index].top - start]),
        )

    def _scene(self, side: int) -> tuple[Floats, bool]:
        """A square of some picture, and whether a camera could have taken it."""
        random = self._random
        sources: list[tuple[float, bool, Callable[[], Floats]]] = [
            (0.33, True, lambda: self._photograph(self._photographs, side)),
            (0.08, True, lambda: self._photograph(self._textures, side)),
            (0.04, True, lambda: self._photograph(self._science, side)),
            (0.25, True, lambda: self._generated(self._leaves, side)),
            (0.13, False, lambda: self._generated(pictures.cartoon, side)),
            (0.08, False, lambda: self._generated(pictures.writing, side)),
            (0.04, True, lambda: self._generated(pictures.stars, side)),
            (0.05, True, lambda: self._generated(pictures.haze, side)),
        ]
        _, natural, source = sources[random.choice(len(sources), p=[s[0] for s in sources])]
        scene = np.rot90(source(), int(random.integers(4)))
        return scene[:: random.choice([-1, 1]), :, random.permutation(3)], natural

    def _leaves(self, random: Generator) -> Floats:
        return pictures.dead_leaves(random, self._textures + self._photographs)

    def _photograph(self, choices: list[Floats], side: int) -> Floats:
        random = self._random
        zoom = 1 if random.random() < 0.3 else log_uniform(random, 0.8, 2.6)
        angle = random.uniform(0, 90) if zoom > 1.3 and random.random() < 0.4 else 0
        return pictures.cut_out(random, choices[random.integers(len(choices))], side, zoom, angle)

    def _generated(self, painter: pictures.Painter, side: int) -> Floats:
        key = painter.__name__, int(self._random.integers(self._variety))
        if key not in self._painted or self._random.random() < _TURNOVER:
            self._painted[key] = painter(self._random)
        return pictures.cut_out(self._random, self._painted[key], side, 1, 0)


def _sense(random: Generator, scene: Scene, colour: str) -> Floats:
    """The scene as a grey, RGB or mosaic sensor has it."""
    if colour == "grey":
        return np.asarray(scene @ random.dirichlet([2, 2, 2]), np.float32)
    if random.random() < 0.5:
        scene = scene * random.uniform(0.9, 1.1, 3) + random.uniform(-0.15, 0.15, 3)
    if random.random() < (0.7 if colour == "mosaic" else 0.15):
        scene = scene * random.uniform(0.4, 1.2, 3)
    if colour == "rgb":
        return np.asarray(scene, np.float32)
    # Either diagonal may hold the greens.
    channels = np.array([[0, 1], [1, 2]] if random.random() < 0.5 else [[1, 0], [2, 1]])
    y, x = np.ogrid[: len(scene), : len(scene)]
    if random.random() < 0.6:
        scene = np.asarray(cv2.GaussianBlur(scene, (0, 0), random.uniform(0.4, 1.2)))
    return np.asarray(scene[y, x, channels[y % 2, x % 2]], np.float32)


def _expose(random: Generator, scene: Scene, natural: bool) -> Floats:
    if natural and random.random() < 0.4:
        scene = np.maximum(scene, 0) ** log_uniform(random, 0.6, 2.2)
    if random.random() < (0.12 if natural else 0.05):
        scene = np.asarray(cv2.GaussianBlur(scene, (0, 0), log_uniform(random, 0.6, 3)))
    if random.random() < 0.2:
        pedestal = random.choice([0, log_uniform(random, 0.01, 0.8)])
        scene = scene * log_uniform(random, 0.01, 0.6) + pedestal
    elif natural:
        scene = (scene - 0.5) * log_uniform(random, 0.7, 1.5) + random.normal(0.5, 0.08)
    return np.asarray(1 - scene if random.random() < 0.15 else scene, np.float32)


def _record(
    random: Generator, scene: Floats, scheme: str, cfa: str | None, natural: bool
) -> tuple[Floats, sdcam.Frame]:
    """The last noisy image that the encoder was given, and its frame."""
    bits = 1 + int(random.choice(8, p=_DEPTH_SHARES.get(scheme, _DEPTH_SHARES["other"])))
    encoder = sdcam.Encoder(bits, "temporal" if scheme == "rounding" else scheme, cfa=cfa)
    noise = 0.0
    if random.random() < (0.5 if natural else 0.15):
        noise = log_uniform(random, 0.0005, 0.02 if random.random() < 0.65 else 0.2)
    shot = np.sqrt(np.clip(2 * scene, 0.05, 2)) if random.random() < 0.5 else 1

    def capture() -> Floats:
        noisy = scene + noise * shot * random.standard_normal(scene.shape, np.float32)
        return np.asarray(np.clip(noisy, 0, 1), np.float32)

    if scheme == "temporal" and random.random() < 0.6:
        # A long run, or a moving scene, leaves states that say nothing of this picture.
        encoder.encode(random.random(scene.shape, np.float32))
    elif scheme == "temporal":
        for _ in range(int(log_uniform(random, 1, 12))):
            encoder.encode(capture())
    image = capture()
    return image, encoder.encode(image)
