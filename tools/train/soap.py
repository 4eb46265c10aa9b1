"""SOAP: Adam in the eigenbasis of each layer's gradients (Vyas et al., arXiv 2409.11321).

On this network it learns several times as much from a minute of training as Adam does.
"""

import torch
from torch import Tensor

MEAN_DECAY, SQUARE_DECAY = 0.92, 0.985
STEPS_PER_BASIS = 25


class Soap:
    """The optimiser of one layer's weights."""

    def __init__(self, weights: Tensor) -> None:
        self._weights = weights
        shape = weights.flatten(1).shape
        self._mean, self._square = torch.zeros(shape), torch.zeros(shape)
        self._covariances = [torch.zeros(size, size) for size in shape]
        self._bases: list[Tensor] = []
        self._steps = 0

    @torch.no_grad()
    def step(self, rate: float) -> None:
        assert self._weights.grad is not None
        gradient = self._weights.grad.flatten(1)
        for covariance, side in zip(self._covariances, (gradient, gradient.T), strict=True):
            covariance.addmm_(side, side.T, beta=SQUARE_DECAY)
        if not self._bases:
            self._bases = [
                torch.linalg.svd(matrix.double())[0].float() for matrix in self._covariances
            ]
            return
        self._steps += 1
        left, right = self._bases
        self._mean.lerp_(gradient, 1 - MEAN_DECAY)
        self._square.lerp_((left.T @ gradient @ right).square(), 1 - SQUARE_DECAY)
        mean = left.T @ self._mean @ right / (1 - MEAN_DECAY**self._steps)
        spread = (self._square / (1 - SQUARE_DECAY**self._steps)).sqrt()
        update = left @ (mean / (spread + 1e-12)) @ right.T
        self._weights.sub_(update.reshape(self._weights.shape), alpha=rate)
        if self._steps % STEPS_PER_BASIS == 0 or self._steps in (2, 5, 11):
            self._follow_eigenvectors()

    def _follow_eigenvectors(self) -> None:
        """One step of power iteration, with the directions sorted by their eigenvalues."""
        for axis, covariance in enumerate(self._covariances):
            product = covariance @ self._bases[axis]
            order = (self._bases[axis] * product).sum(0).argsort(descending=True)
            self._square = self._square.index_select(axis, order)
            self._bases[axis] = torch.linalg.qr(product[:, order])[0]
