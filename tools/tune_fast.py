"""Refits one of the fast decoder's schedules, and rewrites it in csrc/src/fast/schedules.c.

It takes Gauss-Newton steps from the constants that are built in, and runs the decoder itself on
generated frames and crops of scikit-image's public-domain pictures. Zeros stay zero.
"""

import argparse
import re
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
import skimage.data
from numpy.typing import NDArray
from tqdm import trange

import sdcam
from sdcam.codec.frame import borrow
from sdcam.native.decode import decode_scheduled
from sdcam.native.library import ffi, lib

Image = NDArray[np.float64]

PICTURES = (
    *("astronaut", "brick", "camera", "cat", "coffee", "coins", "grass", "hubble_deep_field"),
    *("immunohistochemistry", "rocket", "shepp_logan_phantom", "text"),
    *("astronaut", "camera", "coffee"),  # everyday scenes count twice
)
SCENES = {"plain": 0.6, "dark": 0.12, "soft": 0.12, "stars": 0.06, "noise": 0.1}
# A batch is a square of crops. It lies high in the window, clear of the stages for dark tiles.
CROP, BORDER, CROPS_A_SIDE, LEVEL = 48, 4, 8, 110
# Errors below this, in squared steps, are not worth a loss elsewhere.
GOOD_ENOUGH = 0.0002
# Falling behind the undecoded values costs this many times more.
HARM_PRICE = 8
# Where the picture is perfectly flat, a ripple may grow by at most this factor.
MOST_GROWTH = 1.5
# A narrower box suits texture, but leaves a ripple on wide flat areas, which crops hardly show.
LEAST_LAST_BOUND = 0.93
# The change by which slopes are measured is well above the decoder's rounding.
NUDGE, DAMPING, LONGEST_MOVE = 0.03, 0.002, 0.2

# A stage's numbers, in the order of an sdc_stage.
EDGE, CAP, PLATEAU, OWN, BOUND = range(5)
PULLS, STEPS, MOMENTA = slice(5, 9), slice(9, 13), slice(13, 17)
LINKS = ((0, 1), (1, 0), (1, 1), (1, -1))


class Kind(NamedTuple):
    """Frames that share a schedule. Rows use the columns' schedules, turned."""

    scheme: str
    orders: tuple[int, int]
    exposures: int = 1


KINDS = {
    "first_2d": Kind("2d", (1, 1)),
    "quick_2d": Kind("2d", (1, 1)),
    "second_2d": Kind("2d", (2, 2)),
    "first_column": Kind("column", (1, 0)),
    "second_column": Kind("column", (2, 0)),
    "third_column": Kind("column", (3, 0)),
    "run_start": Kind("temporal", (0, 0)),
    "mid_run": Kind("temporal", (0, 0), exposures=7),
}


def built_in(name: str) -> tuple[Image, int]:
    """A schedule's stages, a row for each, and its halo."""
    schedule = getattr(lib, f"sdc_{name}_schedule")
    numbers = np.frombuffer(ffi.buffer(schedule.stages, schedule.count * ffi.sizeof("sdc_stage")))
    return numbers.reshape(schedule.count, -1).copy(), schedule.halo


def load_pictures() -> list[Image]:
    stored = [getattr(skimage.data, name)() for name in PICTURES]
    pictures = [picture / 255 if picture.dtype == np.uint8 else picture for picture in stored]
    return [picture.mean(axis=2) if picture.ndim == 3 else picture for picture in pictures]


def scene(pictures: list[Image], random: np.random.Generator) -> tuple[Image, float]:
    """A crop between about 0 and 1, and the sensor noise to add to it, in steps."""
    picture = pictures[random.integers(len(pictures))]
    picture = picture.T if random.random() < 0.5 else picture
    zoom = random.choice([0.5, 1, 1, 1.5])
    picture = picture[::2, ::2] if zoom < 1 else picture
    side = round(CROP / max(zoom, 1))
    y, x = (random.integers(length - side) for length in picture.shape)
    cut = picture[y : y + side, x : x + side]
    crop = np.asarray(cv2.resize(cut, (CROP, CROP), interpolation=cv2.INTER_CUBIC), np.float64)
    match random.choice(list(SCENES), p=list(SCENES.values())):
        case "dark":
            return crop * random.uniform(0.05, 0.3), random.uniform(0, 0.1)
        case "soft":
            soft = np.asarray(cv2.GaussianBlur(crop, (0, 0), random.uniform(0.5, 4)), np.float64)
            return soft * random.uniform(0.3, 1), 0.04 * 15 ** random.random()
        case "stars":
            seeing = random.uniform(0.2, 1.5)
            stars = (random.random(crop.shape) < 0.006) * random.exponential(1, crop.shape)
            sky = 0.1 + 0.2 * np.asarray(cv2.GaussianBlur(crop, (0, 0), 4), np.float64)
            sky += (1 + 2 * seeing**2) * cv2.GaussianBlur(stars, (0, 0), seeing)
            return sky, random.uniform(0.03, 0.3)
        case "noise":
            return 0.4 + crop / 5, 0.4 * 10 ** random.random()
    return crop, 0.0


class Batch:
    def __init__(self, kind: Kind, pictures: list[Image], random: np.random.Generator) -> None:
        order = max(sum(kind.orders), 1)
        spare_bits = (0, 1, 1, 1, 1, 1, 1, 2, 2, 4) if order > 1 else (0, 1, 1, 2, 2, 2, 3, 3, 5)
        clean, noise = np.empty((2, CROPS_A_SIDE, CROP, CROPS_A_SIDE, CROP))
        for row, column in np.ndindex(CROPS_A_SIDE, CROPS_A_SIDE):
            top = 2 ** min(order + random.choice(spare_bits), 7) - 2**order + 1
            crop, noise[row, :, column] = scene(pictures, random)
            clean[row, :, column] = LEVEL + top * crop.clip(0, 1)
        window = 0, 2**8 - 2**order + 1
        encoder = sdcam.Encoder(8, kind.scheme, order=max(kind.orders[0], 1), window=window)
        for _ in range(kind.exposures):
            self._image = random.normal(clean, noise).reshape(CROPS_A_SIDE * CROP, -1)
            frame = encoder.encode(self._image)
        self._frame = borrow(frame)
        self.undecoded = np.mean(self._by_crop(frame.values()) ** 2, axis=1)

    def errors(self, stages: Image, halo: int) -> NDArray[np.float32]:
        """In steps, with a row for each crop."""
        numbers = ffi.from_buffer("sdc_stage[]", np.ascontiguousarray(stages))
        schedule = ffi.new("sdc_schedule *", [numbers, len(stages), halo])
        return self._by_crop(decode_scheduled(self._frame, 1, schedule))

    def _by_crop(self, image: NDArray[Any]) -> NDArray[np.float32]:
        crops = (image - self._image).reshape(CROPS_A_SIDE, CROP, -1, CROP).swapaxes(1, 2)
        inner = crops[..., BORDER:-BORDER, BORDER:-BORDER].astype(np.float32)
        return np.asarray(inner.reshape(CROPS_A_SIDE**2, -1))


def instability(stages: Image, orders: tuple[int, int]) -> Image:
    """How far ripples outgrow MOST_GROWTH under full weights, which examples seldom reach."""
    down = np.linspace(0, np.pi, 13)[:, None]
    shaping = (2 - 2 * np.cos(down)) ** orders[0] * (2 - 2 * np.cos(down.T)) ** orders[1]
    links = np.stack([2 - 2 * np.cos(dy * down + dx * down.T) for dy, dx in LINKS], axis=2)
    ripples = before = np.ones((0, *shaping.shape))
    growths = []
    for stage in stages:
        fresh, stiffness = np.ones((1, *shaping.shape)), shaping * (links @ stage[PULLS])
        ripples, before = np.concatenate([ripples, fresh]), np.concatenate([before, fresh])
        for step, momentum in zip(stage[STEPS], stage[MOMENTA], strict=True):
            if step:
                change = momentum * (ripples - before) - step * stiffness * ripples
                before, ripples = ripples, ripples + change
        growths.append(np.abs(ripples).max())
    return np.asarray(np.log(np.array(growths) / MOST_GROWTH).clip(0))


def directions(stages: Image, kind: Kind) -> Image:
    """For each free constant, the numbers that it moves. Links that are alike share a pull."""
    found = []
    for stage, place in np.ndindex(stages.shape):
        if stages[stage, place if place < MOMENTA.start else place - len(LINKS)]:
            link = place - PULLS.start
            if not (link == 3 or (link == 1 and kind.orders[0] == kind.orders[1])):
                found.append(np.zeros_like(stages))
            found[-1][stage, place] = 1
    return np.array(found)


def moved(stages: Image, change: Image) -> Image:
    """Momenta move by sums, and the rest by factors."""
    result = stages * np.exp(change)
    result[:, MOMENTA] = (stages + change)[:, MOMENTA].clip(-0.99, 0.99)
    result[:, PLATEAU : BOUND + 1] = result[:, PLATEAU : BOUND + 1].clip(0, (0.9, 0.99, 1))
    result[-2:, BOUND] = result[-2:, BOUND].clip(LEAST_LAST_BOUND, 1)
    return result


def fit(kind: Kind, stages: Image, halo: int, pictures: list[Image], rounds: int) -> Image:
    """Lowers the mean over crops of the logarithm of their squared error."""
    random, ways = np.random.default_rng(0), directions(stages, kind)
    curvature = np.zeros((len(ways), len(ways)))
    for done in trange(rounds, disable=None):
        batch = Batch(kind, pictures, random)
        errors = batch.errors(stages, halo)
        squares = np.mean(errors**2, axis=1)
        prices = (1 + HARM_PRICE * (squares > batch.undecoded)) / (squares + GOOD_ENOUGH)
        weights = np.sqrt(prices / errors.size, dtype=np.float32)[:, None]
        # Nudges go down, since a bound cannot go up.
        trials = [stages, *(moved(stages, -NUDGE * way) for way in ways)]
        residuals = np.array(
            [
                np.append(weights * batch.errors(t, halo), instability(t, kind.orders) / 2)
                for t in trials
            ],
            np.float32,
        )
        slopes = (residuals[0] - residuals[1:]) / NUDGE
        curvature += (slopes @ slopes.T - curvature) * (0.6 if done else 1)
        move = np.linalg.solve(curvature + DAMPING * np.eye(len(ways)), slopes @ residuals[0])
        move *= min(1, LONGEST_MOVE / np.abs(move).max()) * min(1, 2 * (1 - done / rounds) ** 1.5)
        stages = moved(stages, -np.tensordot(move, ways, 1))
    return stages


def rewritten(source: str, name: str, stages: Image) -> str:
    def listed(numbers: Image) -> str:
        return ", ".join(f"{number:.3g}" for number in numbers)

    groups = PULLS, STEPS, MOMENTA
    rows = "".join(
        f"    {{{listed(stage[: PULLS.start])}, "
        + ", ".join(f"{{{listed(stage[group])}}}" for group in groups)
        + "},\n"
        for stage in stages
    )
    return re.sub(rf"(?<= {name}\[\] = {{\n).*?(?=}};)", rows, source, count=1, flags=re.DOTALL)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="the C file to rewrite")
    parser.add_argument("schedule", choices=KINDS)
    parser.add_argument("--rounds", type=int, default=60, help="batches to fit to")
    arguments = parser.parse_args(argv)
    name, source = arguments.schedule, arguments.file.read_text(encoding="utf-8")
    stages = fit(KINDS[name], *built_in(name), load_pictures(), arguments.rounds)
    arguments.file.write_text(rewritten(source, name, stages), encoding="utf-8")


if __name__ == "__main__":
    main()
