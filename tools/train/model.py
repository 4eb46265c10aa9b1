"""The network in torch. sdcam/codec/best/network.py runs the same one without it."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from sdcam.codec.best.features import COLOURS, INPUTS, SCHEMES

FINE, COARSE = 32, 48


def fold(image: Tensor) -> Tensor:
    """Moves each 2×2 cell into the channels. In memory, channels always come last."""
    count, channels, rows, columns = image.shape
    cells = image.permute(0, 2, 3, 1).reshape(count, rows // 2, 2, columns // 2, 2 * channels)
    return cells.transpose(2, 3).reshape(count, rows // 2, columns // 2, -1).permute(0, 3, 1, 2)


def unfold(image: Tensor) -> Tensor:
    count, _, rows, columns = image.shape
    cells = image.permute(0, 2, 3, 1).reshape(count, rows, columns, 2, -1)
    return cells.transpose(2, 3).reshape(count, 2 * rows, 2 * columns, -1).permute(0, 3, 1, 2)


class Block(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.first = nn.Conv2d(channels, channels, 3, padding=1)
        self.second = nn.Conv2d(channels, channels, 3, padding=1)

    def forward(self, image: Tensor) -> Tensor:
        change: Tensor = self.second(self.first(image).relu_())
        return image + change


class Network(nn.Module):
    """A U-Net at a half and a quarter of the resolution, with a first layer for each scheme."""

    def __init__(self) -> None:
        super().__init__()
        self.stem = nn.ModuleDict({s: nn.Conv2d(4 * INPUTS, FINE, 3, padding=1) for s in SCHEMES})
        self.colour = nn.Parameter(torch.zeros(len(COLOURS), FINE))
        self.before = nn.Sequential(Block(FINE))
        self.down = nn.Conv2d(4 * FINE, COARSE, 1)
        self.coarse = nn.Sequential(Block(COARSE), Block(COARSE))
        self.up = nn.Conv2d(COARSE, 4 * FINE, 1)
        self.after = nn.Sequential(Block(FINE), Block(FINE))
        self.head = nn.Conv2d(FINE, 16, 3, padding=1)
        nn.init.normal_(self.head.weight, std=0.003)

    def forward(
        self, groups: Sequence[tuple[str, int]], colours: Tensor, inputs: Tensor, ways: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The change to the start, and the correction that is one part of it.

        `groups` gives the batch's schemes in order, with their counts.
        """
        parts = fold(inputs).split([count for _, count in groups])
        stems = [self.stem[scheme](part) for (scheme, _), part in zip(groups, parts, strict=True)]
        fine = self.before(torch.cat(stems) + self.colour[colours][..., None, None])
        fine = self.after(fine + unfold(self.up(self.coarse(self.down(fold(fine))))))
        outputs = unfold(self.head(fine)).contiguous()
        odds = (outputs[:, 1:] - 2).clamp(-30, 30).exp()
        correction = ways[:, 0] + outputs[:, 0] / 4
        return (correction + (odds[:, 1:] * ways[:, 1:]).sum(1)) / (1 + odds.sum(1)), correction

    def export(self) -> dict[str, NDArray[np.float16]]:
        return {name: array.numpy().astype(np.float16) for name, array in self.state_dict().items()}
