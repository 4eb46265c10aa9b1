"""Pictures to train on: generated ones, and photographs that are free of copyright.

Each is float32 RGB, from 0 to 1.
"""

import string
from collections.abc import Callable, Sequence

import cv2
import numpy as np
import skimage.data
from numpy.random import Generator

from sdcam.native.best import Floats

# scikit-image's documentation gives each of these as CC0 or as in the public domain.
PHOTOGRAPHS = ("astronaut", "camera", "chelsea", "coffee", "rocket")
TEXTURES = ("brick", "grass", "gravel")
SCIENCE = ("cell", "clock", "hubble_deep_field", "retina")

SIDE = 256
Painter = Callable[[Generator], Floats]


def load(name: str) -> Floats:
    stored = getattr(skimage.data, name)()
    picture = np.asarray(stored / 255 if stored.dtype == np.uint8 else stored, np.float32)
    return picture if picture.ndim == 3 else np.dstack([picture] * 3)


def log_uniform(random: Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def cut_out(random: Generator, picture: Floats, side: int, zoom: float, angle: float) -> Floats:
    """A square from anywhere in a picture, turned by `angle` degrees and shrunk `zoom` times."""
    span = min(round(side * zoom), *picture.shape[:2])
    top, left = (int(random.integers(size - span + 1)) for size in picture.shape[:2])
    if angle:
        turn = cv2.getRotationMatrix2D((left + span / 2, top + span / 2), angle, 1)
        turn[:, 2] -= left, top
        part = cv2.warpAffine(
            picture, turn, (span, span), flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT
        )
    else:
        part = picture[top : top + span, left : left + span]
    way = cv2.INTER_AREA if span >= side else cv2.INTER_CUBIC
    return np.asarray(cv2.resize(part, (side, side), interpolation=way), np.float32)


def clouds(random: Generator, side: int, slope: float) -> Floats:
    """One channel of unit variance, whose amplitude falls as this power of the frequency."""
    stretch = log_uniform(random, 0.4, 2.5)
    radius = np.hypot(np.fft.fftfreq(side)[:, None] * stretch, np.fft.rfftfreq(side) / stretch)
    radius[0, 0] = np.inf
    field = np.fft.irfft2(np.fft.rfft2(random.normal(size=(side, side))) / radius**slope)
    return np.asarray(field / field.std(), np.float32)[..., None]


def _colour(random: Generator, saturation: float) -> Floats:
    colour = random.uniform(0, 1) + saturation * random.normal(size=3)
    return np.asarray(np.clip(colour, 0, 1), np.float32)


def _draw_shape(random: Generator, mask: np.ndarray, size: float, tilt: float | None) -> None:
    """Fills a shape in the middle of a mask. Boxes lean by `tilt` degrees, or any way for None."""
    centre = len(mask) / 2, len(mask) / 2
    sides = size, max(size * log_uniform(random, 0.03, 1), 1)
    angle = random.uniform(0, 180)
    kind = random.random()
    if kind < (0.4 if tilt is None else 0.85):
        angle = angle if tilt is None else tilt + 90 * int(random.integers(2))
        corners = cv2.boxPoints((centre, sides, angle))
        cv2.fillConvexPoly(mask, corners.round().astype(np.int32), (1,))
    elif kind < 0.55:
        cv2.fillPoly(mask, [random.integers(len(mask), size=(4, 2), dtype=np.int32)], (1,))
    else:
        outline = int(random.integers(1, 7)) if random.random() < 0.2 else cv2.FILLED
        cv2.ellipse(mask, (centre, (size, size * random.uniform(0.3, 1)), angle), (1,), outline)


def _scatter(
    random: Generator, side: int, sizes: Sequence[float], fill: Callable[[int], Floats]
) -> Floats:
    """Shapes of these sizes, each hiding those before it."""
    margin = int(max(sizes) * 1.2) + 4
    canvas = np.zeros((side + 2 * margin, side + 2 * margin, 3), np.float32)
    canvas[margin:-margin, margin:-margin] = fill(side)
    tilt = (None, None, 0, random.normal(0, 4))[random.integers(4)]
    for size in sizes:
        mask = np.zeros((int(size * 1.2) + 3,) * 2, np.uint8)
        _draw_shape(random, mask, size, tilt)
        top, left = random.integers(side, size=2) + margin - len(mask) // 2
        place = canvas[top : top + len(mask), left : left + len(mask)]
        np.copyto(place, fill(len(mask)), where=mask[..., None] > 0)
    return canvas[margin:-margin, margin:-margin].copy()


def _shrink(picture: Floats) -> Floats:
    return np.asarray(cv2.resize(picture, (SIDE, SIDE), interpolation=cv2.INTER_AREA), np.float32)


def _stripes(random: Generator, side: int) -> Floats:
    angle = random.choice([random.uniform(0, np.pi), random.normal(0, 0.04), np.pi / 2])
    y, x = np.ogrid[:side, :side]
    phase = (x * np.cos(angle) + y * np.sin(angle)) * 2 * np.pi / log_uniform(random, 5, 40)
    wave = np.tanh(log_uniform(random, 1, 6) * (np.sin(phase) + random.uniform(-0.7, 0.7)))
    return np.asarray(wave, np.float32)[..., None]


def dead_leaves(random: Generator, textures: Sequence[Floats]) -> Floats:
    """Shaded and textured shapes of every size, whose statistics are near a photograph's."""
    saturation, contrast = log_uniform(random, 0.02, 0.2), random.uniform(0.4, 1)

    def fill(side: int) -> Floats:
        if random.random() < 0.15:
            pattern = _stripes(random, side)
        else:
            texture = textures[int(random.integers(len(textures)))]
            pattern = cut_out(random, texture, side, log_uniform(random, 0.4, 1.2), 0)
            pattern = (pattern - pattern.mean()) * 6
        return _colour(random, saturation) + log_uniform(random, 0.01, 0.2) * pattern

    smallest = log_uniform(random, 5, 30)
    sizes = np.minimum(smallest * (1 + random.pareto(1.3, int(6000 / smallest))), 300)
    picture = _scatter(random, 2 * SIDE, sorted(sizes, key=lambda _: random.random()), fill)
    softened = cv2.GaussianBlur(picture, (0, 0), log_uniform(random, 0.4, 1.6))
    return _shrink(np.asarray(0.5 + (softened - 0.5) * contrast, np.float32))


def cartoon(random: Generator) -> Floats:
    """Flat shapes or a board of squares, with hard or anti-aliased edges."""
    side = SIDE * int(random.choice([1, 1, 3]))
    saturation = log_uniform(random, 0.02, 0.4)
    if random.random() < 0.2:
        palette = np.array([_colour(random, saturation) for _ in range(random.choice([2, 2, 9]))])
        height, width = (int(log_uniform(random, 2, 40) * side / SIDE),) * 2
        y, x = np.ogrid[:side, :side]
        row, column = y // (height if random.random() < 0.7 else side), x // width
        shuffled = random.integers(len(palette), size=(side, side))[row, column]
        return _shrink(palette[shuffled if random.random() < 0.5 else (row + column) % 2])
    sizes = [side * log_uniform(random, 0.03, 1) for _ in range(int(log_uniform(random, 10, 150)))]
    return _shrink(
        _scatter(random, side, sorted(sizes)[::-1], lambda _: _colour(random, saturation))
    )


def writing(random: Generator) -> Floats:
    """Lines of text, or a drawing of thin strokes."""
    zoom = int(random.choice([1, 1, 2]))
    ink = np.zeros((SIDE * zoom, SIDE * zoom), np.uint8)
    if random.random() < 0.7:
        font, scale = int(random.integers(8)), log_uniform(random, 0.3, 1.3) * zoom
        thickness = int(random.integers(1, int(2 + 1.5 * scale)))
        for y in range(0, len(ink), int(scale * random.uniform(26, 50))):
            text = "".join(random.choice(list(string.ascii_letters + "0123456789.,      "), 60))
            cv2.putText(ink, text, (0, y), font, scale, (255,), thickness, cv2.LINE_AA)
    else:
        for _ in range(int(log_uniform(random, 8, 60))):
            points = random.integers(len(ink), size=(3, 2), dtype=np.int32)
            if random.random() < 0.4:
                points[1] = points[0, 0], points[2, 1]
            cv2.polylines(ink, [points], False, (255,), int(random.integers(1, 3)), cv2.LINE_AA)
    cover = (ink > 127 if random.random() < 0.4 else ink / 255)[..., None]
    dark, light = _colour(random, 0.1) * 0.4, 1 - _colour(random, 0.1) * 0.4
    if random.random() < 0.3:
        dark, light = np.zeros_like(dark), np.ones_like(light)
    paper, pen = (light, dark) if random.random() < 0.6 else (dark, light)
    return _shrink(np.asarray(paper + (pen - paper) * cover, np.float32))


def stars(random: Generator) -> Floats:
    count = int(log_uniform(random, 30, 1000))
    sky = np.zeros((2 * SIDE, 2 * SIDE, 3), np.float32)
    fluxes = random.pareto(1, (count, 1)) * random.uniform(0.6, 1, (count, 3))
    sky[tuple(random.integers(2 * SIDE, size=(2, count)))] = fluxes * log_uniform(random, 0.3, 5)
    seen = np.asarray(cv2.GaussianBlur(sky, (0, 0), log_uniform(random, 0.5, 5)), np.float32)
    glow = log_uniform(random, 1e-4, 0.02) * clouds(random, SIDE, 2)
    return np.clip(_shrink(seen) + glow + log_uniform(random, 0.005, 0.3), 0, 1)


def haze(random: Generator) -> Floats:
    """Anything from a flat field or a gradient to white noise."""
    y, x = np.ogrid[:SIDE, :SIDE]
    ramp = (y * random.normal() + x * random.normal())[..., None] / SIDE
    field = ramp if random.random() < 0.3 else clouds(random, SIDE, random.uniform(0, 3.5))
    picture = _colour(random, 0.1) + log_uniform(random, 0.002, 0.4) * field
    return np.asarray(np.clip(picture, 0, 1), np.float32)
