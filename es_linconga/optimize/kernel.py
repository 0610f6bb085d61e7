"""The kernel for tuning: RBF or Matern 5/2, over numbers and categories."""

from typing import Any

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from es_linconga.acquisition.feasible import Values


def embed(points: Tensor, categories: Values) -> tuple[Tensor, list[int]]:
    """Coordinates in which any two categories are 1 apart, and the input behind each of them."""
    dimension = points.shape[-1]
    if not categories:
        return points, list(range(dimension))
    source = [dim for dim in range(dimension) if dim not in categories]
    parts = [points[..., source]]
    for dim, values in categories.items():
        parts.append((points[..., dim, None] == points.new_tensor(values)).to(points) / 2**0.5)
        source += [dim] * len(values)
    return torch.cat(parts, -1), source


def squared_distances(first: Tensor, second: Tensor) -> Tensor:
    """Between the rows of `n x d` and `m x d` points, kept above zero for the square root."""
    norms = first.square().sum(-1)[..., :, None] + second.square().sum(-1)[..., None, :]
    return (first @ second.mT).mul_(-2).add_(norms).clamp_min_(1e-30)


def correlation(squared: Tensor, is_smooth: bool) -> Tensor:
    """RBF if `is_smooth`, else Matern 5/2, at squared distances in lengthscales."""
    if is_smooth:
        return (-0.5 * squared).exp()
    scaled = (5 * squared).sqrt()
    return (1 + scaled + 5 / 3 * squared) * (-scaled).exp()


def correlation_slope(squared: Tensor, value: Tensor, is_smooth: bool) -> Tensor:
    """The derivative of `correlation` by the squared distance, given its `value`."""
    if is_smooth:
        return -0.5 * value
    linear = 1 + (5 * squared).sqrt()
    return -5 / 6 * value * linear / (linear + 5 / 3 * squared)


class FittedKernel(Kernel):
    """That kernel with fixed hyperparameters, for a BoTorch model."""

    def __init__(
        self, lengthscales: Tensor, variance: float, is_smooth: bool, categories: Values
    ) -> None:
        super().__init__()
        self._lengthscales, self._variance = lengthscales, variance
        self._is_smooth, self._categories = is_smooth, categories

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        (first, source), (second, _) = embed(x1, self._categories), embed(x2, self._categories)
        first, second = ((x - 0.5) / self._lengthscales[source] for x in (first, second))
        if diag:
            squared = (first - second).square().sum(-1).clamp_min(1e-30)
        else:
            squared = squared_distances(first, second)
        return self._variance * correlation(squared, self._is_smooth)
