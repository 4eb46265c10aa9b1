"""The experiments on 1D signals. The paper gives neither its signals nor their length."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import sdcam
from tools.measure import markdown_table
from tools.paper.figures import Array, panels

BITS, LENGTH, PIECES, NOISE = 3, 1000, 8, 0.01
OTHER_LENGTHS = (128, 256, 512, LENGTH, 2000)


def steps(rng: np.random.Generator, length: int) -> Array:
    breaks = np.sort(rng.choice(np.arange(1, length), PIECES - 1, replace=False))
    return rng.random(PIECES)[np.searchsorted(breaks, np.arange(length), side="right")]


def ramps(rng: np.random.Generator, length: int) -> Array:
    bends = np.sort(rng.choice(np.arange(1, length - 1), PIECES - 1, replace=False))
    return np.interp(np.arange(length), [0, *bends, length - 1], rng.random(PIECES + 1))


def separated_steps(rng: np.random.Generator, length: int) -> Array:
    return rng.random(PIECES)[np.arange(length) * PIECES // length]


def separated_ramps(rng: np.random.Generator, length: int) -> Array:
    """Periodic, as class 3 assumes: a jump at the ends would be two spikes side by side."""
    bends = np.arange(PIECES) * length // PIECES
    return np.interp(np.arange(length), bends, rng.random(PIECES), period=length)


class Decoder(NamedTuple):
    order: int
    tv_order: int
    fine_tail: bool
    paper_db: str = ""

    def __str__(self) -> str:
        return f"class {3 if self.fine_tail else 1}, r = {self.order}, β = {self.tv_order}"

    def decode(self, columns: Array) -> Array:
        frame = sdcam.encode(columns, BITS, "column", self.order, fine_tail=self.fine_tail)
        return sdcam.solve(frame, self.tv_order).image


class Experiment(NamedTuple):
    name: str
    signal: Callable[[np.random.Generator, int], Array]
    noise: float
    paper_rounding_db: str
    decoders: Sequence[Decoder]

    def signals(self, seeds: int, length: int = LENGTH) -> tuple[Array, Array]:
        """A column for each seed: the clean signal, and what the quantizer gets."""
        generators = [np.random.default_rng(seed) for seed in range(seeds)]
        clean = np.stack([self.signal(rng, length) for rng in generators], axis=1)
        noise = np.stack([rng.normal(0, self.noise, length) for rng in generators], axis=1)
        return clean, np.clip(clean + noise, 0, 1)


UNSEPARATED = [
    Experiment("constant pieces", steps, 0, "21.95", [Decoder(1, 1, False, "37.00")]),
    Experiment("linear pieces", ramps, 0, "27.33", [Decoder(2, 2, False, "37.30")]),
    Experiment("constant pieces, noisy", steps, NOISE, "20.93", [Decoder(1, 1, False, "33.40")]),
]
# The paper has no class 3 of order 2. It is here to tell the order's share from the class's.
SEPARATED = [
    Experiment(
        "separated constant pieces",
        separated_steps,
        0,
        "27.28",
        [Decoder(1, 1, False, "43.90"), Decoder(2, 1, True), Decoder(3, 1, True, "56.36")],
    ),
    Experiment(
        "separated linear pieces",
        separated_ramps,
        0,
        "25.70",
        [Decoder(2, 2, False, "31.95"), Decoder(2, 2, True), Decoder(3, 2, True, "48.83")],
    ),
]


def snr(clean: Array, decoded: Array) -> Array:
    ratios = np.linalg.norm(clean, axis=0) / np.linalg.norm(decoded - clean, axis=0)
    return np.asarray(20 * np.log10(ratios))


def run(experiment: Experiment, seeds: int, top: Any, bottom: Any) -> list[list[str]]:
    """The experiment's rows of the table. Draws the first seed's signal, and its errors below."""
    clean, observed = experiment.signals(seeds)
    rounded = sdcam.encode(observed, BITS, "msq").values()
    rounding = [f"{np.median(snr(clean, rounded)):.2f}", experiment.paper_rounding_db]
    top.plot(observed[:, 0], color="0.75", linewidth=3, label="input")
    rows = []
    curves = {"rounding": rounded}
    for decoder in experiment.decoders:
        curves[str(decoder)] = decoder.decode(observed)
        ratios = snr(clean, curves[str(decoder)])
        ours = [f"{np.median(ratios):.2f}", f"{ratios.min():.1f} to {ratios.max():.1f}"]
        rows.append([experiment.name, str(decoder), *ours, decoder.paper_db, *rounding])
    for label, decoded in curves.items():
        top.plot(decoded[:, 0], linewidth=1, label=f"{label}: {snr(clean, decoded)[0]:.1f} dB")
        bottom.semilogy(np.abs(decoded - clean)[:, 0].clip(1e-9), linewidth=1)
    top.set(title=experiment.name, ylim=(-0.1, 1.7), yticks=[0, 0.5, 1])
    top.legend(fontsize="small", loc="upper left")
    bottom.set(xlabel="sample", ylabel="absolute error")
    return rows


def length_rows(experiment: Experiment, seeds: int) -> list[list[str]]:
    signals = [experiment.signals(seeds, length) for length in OTHER_LENGTHS]
    return [
        [
            experiment.name,
            str(decoder),
            *(f"{np.median(snr(clean, decoder.decode(seen))):.1f}" for clean, seen in signals),
            decoder.paper_db,
        ]
        for decoder in experiment.decoders
    ]


def report(seeds: int, folder: Path) -> str:
    rows = []
    for name, experiments in (("signals", UNSEPARATED), ("separated_signals", SEPARATED)):
        figure, grid = panels(2, len(experiments), height=0.75)
        for experiment, (top, bottom) in zip(experiments, grid.T, strict=True):
            rows += run(experiment, seeds, top, bottom)
        figure.savefig(folder / f"{name}.png")
    header = ["signal", "decoder", "ΣΔ", "range", "ΣΔ, paper", "rounding", "rounding, paper"]
    by_length = [row for each in UNSEPARATED + SEPARATED for row in length_rows(each, seeds)]
    return "\n\n".join(
        [
            f"SNR in dB at {BITS} bits: the median of {seeds} signals of {LENGTH} samples.",
            markdown_table(header, rows),
            "The same at other lengths.",
            markdown_table(["signal", "decoder", *map(str, OTHER_LENGTHS), "paper"], by_length),
        ]
    )
