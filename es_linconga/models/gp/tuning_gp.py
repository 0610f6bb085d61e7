"""The tuning GP: an exact Gaussian process with fixed hyperparameters.

Shapes: n observations of d inputs, and m points to predict at.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.linalg import solve_triangular

from es_linconga._core.closed_form import with_slopes
from es_linconga.gaussian.backend import is_compiled
from es_linconga.models.gp.compiled.marginals import linearise
from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.kernel import Kernel
from es_linconga.models.gp.sites import with_sites
from es_linconga.models.lookup import settings_of
from es_linconga.models.noise import add_shared
from es_linconga.models.observations import Observations


class Hyperparameters(NamedTuple):
    """For standardised observations."""

    kernel: Kernel
    lengthscales: Tensor  # d
    signal_variance: float
    variances: tuple[float, ...]  # of the noise's terms
    constant: float = 0.0  # the prior mean
    discrepancy: float = 0.0  # the variance of each point's deviation from the smooth function


class _Features(NamedTuple):
    """What the prior covariance needs to know of `m x d` points."""

    scaled: Tensor  # m x e, in lengthscales
    trend: Tensor  # m x t


class TuningGP:
    """The posterior in a few dense operations, which is far faster than GPyTorch at these sizes.

    `joint` and `marginals` are those of the smooth function. The numbers behind any inequalities
    are drawn exactly if `num_draws` is given, and are otherwise replaced by their sites.

    Attributes:
        data: The observations, all as numbers. Of several draws, it has the first.
        draws: `num_draws x n`, or `1 x n` if there is nothing to draw.
        noise: The variances of the readings' noise.
        next_noise: That of a new observation. By default it is the median of the old ones.
    """

    def __init__(
        self,
        data: Observations,
        embedding: Embedding,
        hyperparameters: Hyperparameters,
        next_noise: float | None = None,
        *,
        num_draws: int = 0,
        seed: int = 0,
    ) -> None:
        self.data = data
        self.hyperparameters = hyperparameters
        self.embedding = embedding
        self._lengthscales = hyperparameters.lengthscales[embedding.input_of]
        self._observed = self._features(data.X)
        self.noise = data.noise.diagonal(hyperparameters.variances)
        self.next_noise = next_noise or float(self.noise.median())
        mean, covariance = self.prior_moments()
        self.draws = data.y[None]
        if not data.is_number.all():
            if num_draws:
                self.draws = data.completed(mean, covariance, num_draws, seed)
                self.data = data = data.with_values(self.draws[0])
            else:
                self.data = data = with_sites(data, mean, covariance)
                self.draws = data.y[None]
        if data.blur is not None:
            covariance.diagonal().add_(data.blur)
        self._factor = _cholesky(covariance.mT)  # column-major saves a copy
        self._residual = (data.y - mean)[:, None]
        self._whitened = solve_triangular(self._factor, self._residual, upper=False)[:, 0]

    def prior_moments(self) -> tuple[Tensor, Tensor]:
        """The `n` mean and `n x n` covariance of the observations, with their noise."""
        data, (*_, variances, constant, discrepancy) = self.data, self.hyperparameters
        covariance = self._prior(self._observed, self._observed)
        if discrepancy:
            add_shared(covariance, settings_of(data.X), discrepancy)
        data.noise.add_to(covariance, variances)
        mean = data.observe(data.X.new_full((len(data.X),), constant))
        return mean, data.observe(data.observe(covariance).T).T

    def _features(self, X: Tensor) -> _Features:
        return _Features(self.embedding(X) / self._lengthscales, self.embedding.trend(X))

    def _prior(self, first: _Features, second: _Features) -> Tensor:
        correlation = self.hyperparameters.kernel.between(first.scaled, second.scaled)
        signal = self.hyperparameters.signal_variance
        covariance = signal * correlation if correlation.requires_grad else correlation.mul_(signal)
        return covariance + first.trend @ second.trend.mT if first.trend.numel() else covariance

    def _condition(self, features: _Features) -> tuple[Tensor, Tensor]:
        """The `m` means, and a `n x m` root of the covariance that the data explain."""
        cross = self.data.observe(self._prior(features, self._observed)).T
        explained = solve_triangular(self._factor, cross, upper=False)
        return self.hyperparameters.constant + self._whitened @ explained, explained

    def joint(self, X: Tensor, *, noisy: bool = False) -> tuple[Tensor, Tensor]:
        """The `m` mean and `m x m` covariance at `m x d` points."""
        features = self._features(X)
        mean, explained = self._condition(features)
        covariance = self._prior(features, features).sub_(explained.mT @ explained)
        if noisy:
            covariance.diagonal(dim1=-2, dim2=-1).add_(self.next_noise)
        return mean, covariance

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The `m` means and variances at `m x d` points."""
        features = self._features(X)
        if features.scaled.requires_grad and is_compiled(X) and self.data.pairs is None:
            return self._linearised(features)
        mean, explained = self._condition(features)
        prior = self.hyperparameters.signal_variance + features.trend.square().sum(-1)
        return mean, prior - explained.square().sum(0)

    def contrasts(self, X: Tensor, anchor: Tensor) -> tuple[Tensor, Tensor]:
        """The same means, but the variances of the differences from the value at one point."""
        features, own = self._features(X), self._features(anchor[None])
        mean, explained = self._condition(features)
        signal, trend = self.hyperparameters.signal_variance, features.trend - own.trend
        correlation = self.hyperparameters.kernel.between(own.scaled, features.scaled)[0]
        prior = 2 * signal * (1 - correlation) + trend.square().sum(-1)
        return mean, prior - (explained - self._condition(own)[1]).square().sum(0)

    def _linearised(self, features: _Features) -> tuple[Tensor, Tensor]:
        """The same from a kernel, which finds the gradients along with the values."""
        inputs = torch.cat(features, -1) if features.trend.numel() else features.scaled
        points = np.ascontiguousarray(inputs.detach().numpy())
        values, gradients = np.empty((2, len(points))), np.zeros((2, *points.shape))
        kernel, _, signal, *_ = self.hyperparameters
        scratch = np.empty((3, len(self._factor)))
        linearise(kernel.coefficients, signal, points, *self._as_arrays, scratch, values, gradients)
        values[0] += self.hyperparameters.constant
        found = with_slopes(torch.from_numpy(values), inputs, torch.from_numpy(gradients))
        mean, variance = found.unbind()
        return mean, variance

    @cached_property
    def _as_arrays(self) -> tuple[tuple[np.ndarray, ...], tuple[np.ndarray, ...]]:
        weights = self.solve(self._residual)[:, 0]
        solved = (self._factor, self._whitened, weights)
        return (
            tuple(np.ascontiguousarray(part.T.numpy()) for part in self._observed),
            tuple(np.ascontiguousarray(part.numpy()) for part in solved),
        )

    def solve(self, columns: Tensor) -> Tensor:
        """`n x k` columns, multiplied by the inverse of the observations' covariance."""
        # `cholesky_solve` would copy the factor first.
        halfway = solve_triangular(self._factor, columns, upper=False)
        return solve_triangular(self._factor.mT, halfway, upper=True)

    def held_out(self) -> tuple[Tensor, Tensor]:
        """The `n` errors of predicting each observation from the others, and their variances."""
        precision = torch.cholesky_inverse(self._factor)
        variance = 1 / precision.diagonal()
        return variance * (precision @ self._residual[:, 0]), variance

    def expecting(self, pending: Tensor) -> "TuningGP":
        """The GP that has also seen `p x d` points, each at the value that it now expects there."""
        if not len(pending):
            return self
        data = self.data.extended(pending, self.marginals(pending)[0], self.next_noise)
        return TuningGP(data, self.embedding, self.hyperparameters, self.next_noise)


def _cholesky(covariance: Tensor) -> Tensor:
    """The factor, with more noise added for as long as rounding leaves the matrix indefinite."""
    for exponent in range(-12, 0):
        factor, failed = torch.linalg.cholesky_ex(covariance)
        if not failed:
            return factor
        covariance = covariance + covariance.diagonal().diag() * 10.0**exponent
    return torch.linalg.cholesky(covariance)
