"""The training loop."""

from collections.abc import Iterable, Iterator

import numpy as np
import torch
from torch import Tensor

from tools.train.examples import Gallery
from tools.train.model import Network
from tools.train.soap import Soap

BATCH = (("2d", 10), ("column", 3), ("temporal", 2), ("rounding", 1))
HIGHEST_RATE = 0.002
WARM_UP_STEPS = 30


def batch_loss(network: Network, gallery: Gallery) -> Tensor:
    examples = [gallery.example(scheme) for scheme, count in BATCH for _ in range(count)]
    colours, inputs, ways, wanted, room = (
        torch.from_numpy(np.stack(field)) for field in zip(*examples, strict=True)
    )
    change, correction = network(BATCH, colours, inputs.permute(0, 3, 1, 2), ways)

    def loss(change: Tensor, floor: float) -> Tensor:
        # The decoder clips to the window, so overshooting its ends costs little.
        clipped = torch.lerp(change.clamp(room[:, 0], room[:, 1]), change, 0.1)
        errors: Tensor = (clipped - wanted).square().mean((1, 2))
        # With this power, smooth and busy pictures pull on the weights about equally hard.
        return (errors + floor**2).pow(0.45).mean()

    # Without a loss of its own, a correction that is outvoted early on never gets to learn.
    return loss(change, floor=0.002) + 0.1 * loss(correction, floor=0.04)


def learning_rate(step: int, steps: int) -> float:
    """Level for the first 40% of the steps, then falling to zero."""
    return HIGHEST_RATE * min((step + 1) / WARM_UP_STEPS, 1, (1 - step / steps) / 0.6)


def fit(network: Network, gallery: Gallery, rates: Iterable[float]) -> Iterator[float]:
    """Takes one step at each learning rate, and yields its loss."""
    kernels = [Soap(weights) for weights in network.parameters() if weights.ndim == 4]
    biases = torch.optim.Adam([b for b in network.parameters() if b.ndim < 4], betas=(0.9, 0.99))
    for rate in rates:
        network.zero_grad()
        loss = batch_loss(network, gallery)
        torch.autograd.backward(loss)
        torch.nn.utils.clip_grad_norm_(network.parameters(), 0.5)
        for kernel in kernels:
            kernel.step(rate)
        biases.param_groups[0]["lr"] = rate
        biases.step()
        yield loss.item()
