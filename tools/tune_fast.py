"""Fits the fast decoder's schedules and writes csrc/src/fast/schedules.c. Needs PyTorch.

The decoder's steps are unrolled in floating point, and their few constants are fitted by gradient
descent to generated frames and crops of scikit-image's public-domain pictures.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import skimage.data
import torch
from numpy.typing import NDArray
from tqdm import trange

Image = NDArray[np.float64]

STEPS_A_STAGE = 4
PLATEAU = 0.2
LINKS = ((0, 1), (1, 0), (1, 1), (1, -1))
PICTURES = (
    *("astronaut", "brick", "camera", "cat", "coffee", "coins", "grass", "hubble_deep_field"),
    *("immunohistochemistry", "rocket", "shepp_logan_phantom", "text"),
    *("astronaut", "camera", "coffee"),  # everyday scenes count twice
)
SCENES = {"plain": 0.45, "dark": 0.15, "soft": 0.15, "stars": 0.1, "noise": 0.15}
CROP, BORDER, RUN_UP, BATCH = 40, 5, 24, 12
# Errors below this, in squared steps, are not worth a loss elsewhere.
GOOD_ENOUGH = 0.001
# Falling behind the undecoded values costs this many times more, up to a decibel.
HARM_PRICE = 8
# Where the picture is perfectly flat, a ripple may grow by at most this factor.
MOST_GROWTH = 1.5
HEADING = """\
/* Written by python -m tools.tune_fast. */
#include "schedules.h"

/* clang-format off */
"""


class Kind(NamedTuple):
    """Frames that share a schedule. Rows use the columns' schedules, turned."""

    name: str
    orders: tuple[int, int]
    stages: int
    bound: float = 0.5


KINDS = (
    Kind("first_2d", (1, 1), 4),
    Kind("second_2d", (2, 2), 10),
    Kind("first_column", (1, 0), 3),
    Kind("second_column", (2, 0), 4),
    Kind("third_column", (3, 0), 7),
    Kind("run_start", (0, 0), 3),
    Kind("mid_run", (0, 0), 3, bound=1.0),
)


def difference(u: torch.Tensor, orders: tuple[int, int], direction: int = 1) -> torch.Tensor:
    """D u Dᵀ, or its transpose for a direction of -1. Crops wrap around."""
    for axis, order in enumerate(orders, start=1):
        for _ in range(order):
            u = u - u.roll(direction, axis)
    return u


def blur(image: torch.Tensor) -> torch.Tensor:
    for axis in (1, 2):
        image = image + image.roll(1, axis)
        image = image + image.roll(-1, axis)
    return image / 16


class Schedule:
    """The constants of one kind; all but the momenta as logarithms."""

    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        stages, order = kind.stages, sum(kind.orders)
        noise = 1.2 * 1.55**order
        edges = np.append(np.geomspace(noise, 0.4, stages - 1), 1.0)
        count = np.arange(stages * STEPS_A_STAGE).reshape(stages, -1)
        pull = np.geomspace(1.3, 2.2, stages)[:, None] if order else np.full((stages, 1), 0.4)
        self.edge = self._free(np.log(edges))
        self.cap = self._free(np.full(stages, 0.3))
        self.pull = self._free(np.log(pull * np.ones(3) / (8 * 4**order)))
        self.step = self._free(np.zeros(count.shape))
        self.momentum = self._free(5 * np.minimum(0.5 + 0.1 * order, count / (count + 6)))

    @staticmethod
    def _free(start: Image) -> torch.Tensor:
        return torch.tensor(start, dtype=torch.float32, requires_grad=True)

    def parameters(self) -> list[torch.Tensor]:
        return [self.edge, self.cap, self.pull, self.step, self.momentum]

    def stage(self, index: int) -> tuple[torch.Tensor, ...]:
        """The fields of an sdc_stage."""
        pull = self.pull[index]
        along = 0 if self.kind.orders[0] == self.kind.orders[1] else 1
        return (
            self.edge[index].exp(),
            (self.edge[index] + self.cap[index]).exp(),
            pull[[0, along, 2, 2]].exp(),
            (self.step[index] / 2).exp(),
            (self.momentum[index] / 5).clamp(-0.99, 0.99),
        )

    def decode(self, q: torch.Tensor) -> torch.Tensor:
        orders, bound = self.kind.orders, self.kind.bound
        u = before = torch.zeros_like(q)
        for index in range(self.kind.stages):
            edge, cap, pulls, steps, momenta = self.stage(index)
            weights: list[torch.Tensor] = []
            for step, momentum in zip(steps, momenta, strict=True):
                z = q + difference(u, orders)
                jumps = [z.roll((-dy, -dx), (1, 2)) - z for dy, dx in LINKS]
                if not weights:
                    for jump, pull in zip(jumps, pulls, strict=True):
                        activity = blur(jump.abs().minimum(cap)).maximum(jump.abs() / 2)
                        room = (1 - activity / edge) / (1 - PLATEAU)
                        weights.append(pull * room.clamp(0, 1) ** 2)
                slope = torch.zeros_like(q)
                for link, weight, jump in zip(LINKS, weights, jumps, strict=True):
                    flux = weight * jump
                    slope = slope + flux.roll(link, (1, 2)) - flux
                moved = u + momentum * (u - before) - step * difference(slope, orders, -1)
                before, u = u, moved.clamp(-bound, bound)
        return q + difference(u, orders)

    def instability(self) -> torch.Tensor:
        """How far ripples outgrow MOST_GROWTH under full weights, which examples seldom reach."""
        down = torch.linspace(0, torch.pi, 17)[:, None]
        across, (vertical, horizontal) = down.T, self.kind.orders
        shaping = (2 - 2 * down.cos()) ** vertical * (2 - 2 * across.cos()) ** horizontal
        links = torch.stack([2 - 2 * (dy * down + dx * across).cos() for dy, dx in LINKS], dim=2)
        ripples = before = torch.ones(0, *shaping.shape)
        excess = torch.zeros(())
        for index in range(self.kind.stages):
            _, _, pulls, steps, momenta = self.stage(index)
            fresh, stiffness = torch.ones(1, *shaping.shape), shaping * (links @ pulls)
            ripples, before = torch.cat([ripples, fresh]), torch.cat([before, fresh])
            for step, momentum in zip(steps, momenta, strict=True):
                change = momentum * (ripples - before) - step * stiffness * ripples
                before, ripples = ripples, ripples + change
            excess = excess + (ripples.abs().max() / MOST_GROWTH).log().relu()
        return excess


def load_pictures() -> list[Image]:
    stored = [getattr(skimage.data, name)() for name in PICTURES]
    pictures = [picture / 255 if picture.dtype == np.uint8 else picture for picture in stored]
    return [picture.mean(axis=2) if picture.ndim == 3 else picture for picture in pictures]


def scene(pictures: list[Image], random: np.random.Generator) -> tuple[Image, float]:
    """A crop between about 0 and 1, and the sensor noise to add to it, in steps."""
    picture = pictures[random.integers(len(pictures))]
    picture = picture.T if random.random() < 0.5 else picture
    picture = picture[::2, ::2] if random.random() < 0.3 else picture
    side = CROP + RUN_UP
    y, x = (random.integers(length - side) for length in picture.shape)
    crop = picture[y : y + side, x : x + side]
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


def example(kind: Kind, pictures: list[Image], random: np.random.Generator) -> Image:
    """An input in steps and its state u; for a temporal frame, its whole error."""
    order = max(sum(kind.orders), 1)
    spare_bits = (0, 1, 1, 1, 1, 2, 2, 3, 5) if order > 1 else (0, 1, 1, 2, 2, 2, 3, 3, 5)
    top = 2 ** min(order + random.choice(spare_bits), 8) - 2**order + 1
    clean, noise = scene(pictures, random)

    def exposure() -> Image:
        return np.asarray(np.clip(clean * top + random.normal(0, noise, clean.shape), 0, top))

    sums = image = exposure()
    for axis, repeats in enumerate(kind.orders):
        for _ in range(repeats):
            sums = np.cumsum(sums, axis) % 1
    earlier = np.zeros_like(image)
    if kind.name == "mid_run":
        for _ in range(int(30 ** random.random())):
            earlier += exposure()
        earlier -= earlier.round()
        sums = image + earlier
    return np.array([image, sums - sums.round() - earlier])[:, RUN_UP:, RUN_UP:]


def decibels(errors: torch.Tensor) -> torch.Tensor:
    squares = errors[:, BORDER:-BORDER, BORDER:-BORDER].square().mean((1, 2))
    return 10 * (squares + GOOD_ENOUGH).log10()


def fit(kind: Kind, pictures: list[Image], rounds: int) -> Schedule:
    random = np.random.default_rng(0)
    schedule = Schedule(kind)
    optimiser = torch.optim.Adam(schedule.parameters(), betas=(0.85, 0.95))
    rates = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, 0.4 / max(kind.stages, 4), rounds, pct_start=0.1, cycle_momentum=False
    )
    for _ in trange(rounds, desc=kind.name, disable=None):
        examples = np.array([example(kind, pictures, random) for _ in range(BATCH)], np.float32)
        images, states = torch.from_numpy(examples).unbind(1)
        q = images - difference(states, kind.orders)
        change = decibels(schedule.decode(q) - images) - decibels(q - images)
        optimiser.zero_grad()
        loss = (change + HARM_PRICE * change.clamp(0, 1)).mean()
        torch.autograd.backward(loss + schedule.instability() / 4)
        torch.nn.utils.clip_grad_norm_(schedule.parameters(), 2.0)
        optimiser.step()
        rates.step()
    return schedule


def c_definition(schedule: Schedule) -> str:
    def literal(field: torch.Tensor) -> str:
        if field.ndim:
            return "{" + ", ".join(map(literal, field)) + "}"
        return f"{field.item():.3g}" if abs(field.item()) < 0.1 else f"{field.item():.2f}"

    name, stages = schedule.kind.name, schedule.kind.stages
    rows = (", ".join(map(literal, schedule.stage(index))) for index in range(stages))
    body = "".join(f"    {{{row}}},\n" for row in rows)
    return (
        f"static const sdc_stage {name}[] = {{\n{body}}};\n"
        f"const sdc_schedule sdc_{name}_schedule = {{{name}, {stages}}};\n"
    )


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="the C file to write")
    parser.add_argument("--rounds", type=int, default=220, help="batches for each schedule")
    arguments = parser.parse_args(argv)
    torch.set_num_threads(1)
    pictures = load_pictures()
    definitions = [c_definition(fit(kind, pictures, arguments.rounds)) for kind in KINDS]
    arguments.output.write_text("\n".join([HEADING, *definitions]), encoding="utf-8")


if __name__ == "__main__":
    main()
