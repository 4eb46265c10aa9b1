"""Noise shaping: the paper's figures 1 and 2."""

from pathlib import Path

import numpy as np

import sdcam
from tools.highs import difference
from tools.paper.figures import panels

BITS, LENGTH, SEQUENCES = 4, 1024, 200
SINUSOID_LENGTH = 200


def draw(folder: Path) -> None:
    figure, ((errors, gains),) = panels(1, 2)
    sequences = np.random.default_rng(0).random((LENGTH, SEQUENCES))
    for scheme, order in [("column", 1), ("column", 2), ("column", 3), ("msq", 1)]:
        frame = sdcam.encode(sequences, BITS, scheme, order)
        spectra = np.abs(np.fft.rfft((sequences - frame.values()) / frame.step, axis=0))
        errors.plot(
            np.fft.rfftfreq(LENGTH),
            np.sqrt(np.mean(spectra**2, axis=1) / LENGTH),
            label="rounding" if scheme == "msq" else f"ΣΔ, order {order}",
            linewidth=1,
        )
    errors.set(title="Error on random sequences", xlabel="cycles a sample", ylabel="rms, in steps")

    frequencies = np.arange(1, SINUSOID_LENGTH // 2)
    times = np.linspace(0, 2 * np.pi, SINUSOID_LENGTH, endpoint=False)
    sinusoids = np.sin(np.outer(times, frequencies))
    for order in (1, 2, 3):
        shaped = difference(SINUSOID_LENGTH, order) @ sinusoids
        ratios = np.linalg.norm(shaped, axis=0) / np.linalg.norm(sinusoids, axis=0)
        gains.plot(frequencies, ratios, label=f"r = {order}")
    gains.set(title=f"Gain of $D^r$ on sin(wt), N = {SINUSOID_LENGTH}", xlabel="w", ylabel="gain")
    errors.legend()
    gains.legend()
    figure.savefig(folder / "noise_shaping.png")
