"""Hyperparameters at their posterior mode, with the gradient written out.

`fit_gpytorch_mll` takes longer than a whole suggestion should, and draws on the global generator.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from es_linconga.acquisition.feasible import Values
from es_linconga.optimize.kernel import correlation, correlation_slope, embed, squared_distances
from es_linconga.optimize.lbfgs import lbfgs

# For the logs of a lengthscale, the signal variance and the noise variance, on standardised data:
# the prior's mean and deviation, and the bounds.
_LENGTHSCALE = (math.log(0.3), 1.0, math.log(0.01), math.log(100))
_SIGNAL = (0.0, 1.5, math.log(0.01), math.log(1e3))
_NOISE = (math.log(1e-4), 4.0, math.log(1e-8), math.log(4))


class Fit(NamedTuple):
    """Hyperparameters for standardised outputs."""

    logs: Tensor  # d + 2: of the lengthscales, the signal variance and the noise variance
    constant: float  # the prior mean
    is_smooth: bool
    loss: float  # the negative log posterior density; infinite if the fit failed


def _prior(dimension: int) -> Tensor:
    """The `4 x (d + 2)` table above. Lengthscales grow with the cube's diagonal."""
    table = torch.tensor([_LENGTHSCALE] * dimension + [_SIGNAL, _NOISE], dtype=torch.float64).T
    table[0, :dimension] += math.log(dimension) / 2
    return table


def default_fit(dimension: int, is_smooth: bool = False) -> Fit:
    """The prior's guess, with enough noise that its kernel matrix always factors."""
    logs = _prior(dimension)[0].clone()
    logs[-1] = math.log(1e-2)
    return Fit(logs, 0.0, is_smooth, math.inf)


def fit(X: Tensor, y: Tensor, categories: Values, start: Fit, max_evaluations: int) -> Fit:
    """Improve on `start`, for `n x d` points and `n` standardised values."""
    centre, deviation, lowest, highest = _prior(X.shape[1])
    coordinates, source = embed(X, categories)
    coordinates, inputs = coordinates - 0.5, torch.tensor(source)
    best = start._replace(loss=math.inf)

    def loss_and_gradient(array: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best
        logs = torch.tensor(array)
        scaled = coordinates / logs[inputs].exp()
        signal, noise = math.exp(array[-2]), math.exp(array[-1])
        squared = squared_distances(scaled, scaled)
        kernel = signal * correlation(squared, start.is_smooth)
        covariance = kernel.clone()
        covariance.diagonal().add_(noise)
        factor, failed = torch.linalg.cholesky_ex(covariance)
        if failed:
            return 1e10, np.zeros_like(array)
        precision = torch.cholesky_inverse(factor)
        solved = torch.cholesky_solve(torch.stack([y, torch.ones_like(y)], 1), factor)
        constant = float(solved[:, 0].sum() / solved[:, 1].sum())
        weights = solved[:, 0] - constant * solved[:, 1]
        surprise = (logs - centre) / deviation
        loss = float(
            (weights @ (y - constant) + surprise @ surprise) / 2 + factor.diagonal().log().sum()
        )
        if loss < best.loss:
            best = Fit(logs, constant, start.is_smooth, loss)

        by_covariance = precision.addr_(weights, weights, beta=0.5, alpha=-0.5)
        by_squared = by_covariance * correlation_slope(squared, kernel, start.is_smooth)
        spread = by_squared.sum(1, keepdim=True) * scaled - by_squared @ scaled
        gradient = (surprise / deviation).index_add_(0, inputs, -4 * (spread * scaled).sum(0))
        gradient[-2] += (by_covariance * kernel).sum()
        gradient[-1] += noise * by_covariance.trace()
        return loss, gradient.numpy()

    bounds = torch.stack([lowest, highest], 1).numpy()
    first = start.logs.numpy()
    lbfgs(loss_and_gradient, first, bounds, maxfun=max_evaluations, ftol=1e-4, gtol=1e-2, maxls=8)
    return best
