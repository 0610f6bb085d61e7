"""The kernels of the tuning GP."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy import special
from torch import Tensor
from torch.autograd.functional import vjp

from es_linconga.gaussian.backend import is_compiled
from es_linconga.models.gp.compiled.correlations import correlate_all, pull_all

_LEAST_SQUARED_DISTANCE = 1e-30  # at zero, the square root has no gradient


def squared_distances(first: Tensor, second: Tensor) -> Tensor:
    """The `(b) x n x m` squared distances between `(b) x n x e` and `(b) x m x e` coordinates."""
    norms = first.square().sum(-1)[..., :, None] + second.square().sum(-1)[..., None, :]
    return (first @ second.mT).mul_(-2).add_(norms)


class Kernel(ABC):
    """A correlation as a function of the squared distance q, measured in lengthscales.

    Attributes:
        coefficients: For compiled code, `a, b, c, u, v`. With `r = sqrt(a q)`, the correlation is
            `(1 + r + b q) exp(-r - c q)`, and its derivative by q is `(u + v r) exp(-r - c q)`.
    """

    coefficients: np.ndarray

    @abstractmethod
    def correlation(self, squared: Tensor) -> Tensor: ...

    @abstractmethod
    def frequency_above(self, tail: np.ndarray, size: int) -> np.ndarray:
        """The frequency above which a share `tail` of the `size`-dimensional spectrum lies."""

    def between(self, first: Tensor, second: Tensor) -> Tensor:
        """The `m x n` correlations of `m x e` and `n x e` coordinates. It is fastest if m < n."""
        if not is_compiled(first):
            return _correlate_in_torch(self, first, second)
        if torch.is_grad_enabled() and (first.requires_grad or second.requires_grad):
            return _Correlations.apply(first, second, self)
        return _correlate(first, second, self.coefficients, num_slopes=1)[0]


class RBF(Kernel):
    """The radial basis function kernel, for very smooth objectives."""

    coefficients = np.array([0, 0, 0.5, -0.5, 0])

    def correlation(self, squared: Tensor) -> Tensor:
        return (-0.5 * squared).exp()

    def frequency_above(self, tail: np.ndarray, size: int) -> np.ndarray:
        return np.sqrt(special.chdtri(size, tail))


class Matern52(Kernel):
    """The Matern 5/2 kernel, for rougher ones."""

    coefficients = np.array([5, 5 / 3, 0, -5 / 6, -5 / 6])

    def correlation(self, squared: Tensor) -> Tensor:
        scaled = (5 * squared.clamp_min(_LEAST_SQUARED_DISTANCE)).sqrt()
        return (1 + scaled + 5 / 3 * squared) * (-scaled).exp()

    def frequency_above(self, tail: np.ndarray, size: int) -> np.ndarray:
        return _student_length(tail, size, degrees=5)


class Matern32(Kernel):
    """The Matern 3/2 kernel, for the roughest."""

    coefficients = np.array([3, 0, 0, -1.5, 0])

    def correlation(self, squared: Tensor) -> Tensor:
        scaled = (3 * squared.clamp_min(_LEAST_SQUARED_DISTANCE)).sqrt()
        return (1 + scaled) * (-scaled).exp()

    def frequency_above(self, tail: np.ndarray, size: int) -> np.ndarray:
        return _student_length(tail, size, degrees=3)


def _student_length(tail: np.ndarray, size: int, degrees: int) -> np.ndarray:
    """A Matern spectrum is a Student distribution. These are quantiles of its vectors' lengths."""
    return np.sqrt(degrees * (1 / special.betaincinv(degrees / 2, size / 2, tail) - 1))


def _correlate_in_torch(kernel: Kernel, first: Tensor, second: Tensor) -> Tensor:
    return kernel.correlation(squared_distances(first, second))


def _correlate(
    first: Tensor, second: Tensor, coefficients: np.ndarray, num_slopes: int
) -> tuple[Tensor, np.ndarray]:
    values, slopes = np.empty((len(first), len(second))), np.empty((num_slopes, len(second)))
    correlate_all(coefficients, *_as_arrays(first, second), values, slopes)
    return torch.from_numpy(values), slopes


def _as_arrays(points: Tensor, others: Tensor) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = points.detach().numpy(), others.detach().numpy().T
    return np.ascontiguousarray(rows), np.ascontiguousarray(columns)


class _Correlations(torch.autograd.Function):
    """The compiled correlations, with their gradients in closed form."""

    @staticmethod
    def forward(ctx: Any, first: Tensor, second: Tensor, kernel: Kernel) -> Tensor:
        ctx.save_for_backward(first, second)
        ctx.kernel = kernel
        values, ctx.slopes = _correlate(first, second, kernel.coefficients, num_slopes=len(first))
        return values

    @staticmethod
    def backward(ctx: Any, by_value: Tensor) -> tuple[Tensor | None, Tensor | None, None]:
        def gradient(points: Tensor, others: Tensor, by_squared: np.ndarray) -> Tensor:
            found = np.zeros(points.shape)
            pull_all(*_as_arrays(points, others), np.ascontiguousarray(by_squared), found)
            return torch.from_numpy(found)

        first, second = ctx.saved_tensors
        if torch.is_grad_enabled():  # a second derivative is wanted, which needs the twin's graph
            twin = partial(_correlate_in_torch, ctx.kernel)
            _, (by_first, by_second) = vjp(twin, (first, second), by_value, create_graph=True)
            return by_first, by_second, None
        by_squared = by_value.numpy() * ctx.slopes
        return (
            gradient(first, second, by_squared) if ctx.needs_input_grad[0] else None,
            gradient(second, first, by_squared.T) if ctx.needs_input_grad[1] else None,
            None,
        )
