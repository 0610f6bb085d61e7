"""Hyperparameters at their posterior mode, with the gradient written out.

`fit_gpytorch_mll` takes longer than a whole suggestion should, and draws on the global generator.
The search runs over a vector of logarithms: of the d lengthscales, and then of the signal, noise
and misfit variances.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy.linalg import blas, lapack

from es_linconga._core.lbfgs import lbfgs
from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.kernel import Kernel
from es_linconga.models.gp.posterior import Hyperparameters, TrainingData

_UNFACTORABLE_LOSS = 1e10  # large, but finite so that the line search can step back


class _LogNormal(NamedTuple):
    """The prior of one hyperparameter, and the bounds of the search for it."""

    median: float
    log_deviation: float
    lowest: float
    highest: float


_LENGTHSCALE = _LogNormal(median=0.3, log_deviation=1.0, lowest=0.01, highest=100)
_SIGNAL = _LogNormal(median=1.0, log_deviation=1.5, lowest=0.01, highest=1e3)
_NOISE = _LogNormal(median=1e-4, log_deviation=4.0, lowest=1e-8, highest=4)
_MISFIT = _NOISE._replace(median=1e-8)
# Between any two log lengthscales. A few trials show how rough the objective is sooner than they
# show which inputs matter.
_LENGTHSCALE_CORRELATION = 0.64


class Fit(NamedTuple):
    """The outcome of `fit`."""

    hyperparameters: Hyperparameters
    loss: float  # the negative log posterior density; infinite if the fit failed


class Factored(NamedTuple):
    """The kernel matrix K of n observations, under one setting of the hyperparameters."""

    squared: np.ndarray  # for each pair of points, their squared distance in lengthscales
    pair_covariances: np.ndarray
    root: np.ndarray  # n x n, lower triangular
    weights: np.ndarray  # n: K^-1 (y - constant)
    constant: float  # the prior mean: the given one, or else the likeliest
    constant_precision: float
    data_loss: float  # the negative log likelihood


def _priors(dimension: int) -> list[_LogNormal]:
    # Lengthscales grow with the diagonal of the unit cube.
    lengthscale = _LENGTHSCALE._replace(median=_LENGTHSCALE.median * math.sqrt(dimension))
    return [lengthscale] * dimension + [_SIGNAL, _NOISE, _MISFIT]


def first_guess(dimension: int, kernel: Kernel) -> Hyperparameters:
    """The prior's medians, but with enough noise that the kernel matrix factors."""
    return Hyperparameters(
        kernel,
        lengthscales=torch.full((dimension,), _priors(dimension)[0].median, dtype=torch.float64),
        signal_variance=_SIGNAL.median,
        noise_variance=1e-2,
        misfit_variance=1e-6,
    )


def to_logs(hyperparameters: Hyperparameters) -> np.ndarray:
    """The vector that the search runs over."""
    variances = [
        hyperparameters.signal_variance,
        hyperparameters.noise_variance,
        hyperparameters.misfit_variance,
    ]
    return np.log(hyperparameters.lengthscales.tolist() + variances)


def from_logs(logs: np.ndarray, kernel: Kernel, constant: float) -> Hyperparameters:
    """The inverse of `to_logs`."""
    signal, noise, misfit = np.exp(logs[-3:]).tolist()
    return Hyperparameters(
        kernel, torch.from_numpy(np.exp(logs[:-3])), signal, noise, misfit, constant
    )


class Loss:
    """The negative log posterior density of the hyperparameters. It keeps the best that it sees."""

    def __init__(self, data: TrainingData, embedding: Embedding, start: Hyperparameters) -> None:
        self._y = data.y.numpy()
        self._y_and_ones = np.stack([self._y, np.ones_like(self._y)], 1)
        # The matrices are symmetric, so each pair of points is held once.
        self._pairs = np.tril_indices(len(self._y), -1)
        self._flat_pairs = np.ravel_multi_index(self._pairs[::-1], (len(self._y),) * 2)
        coordinates = embedding(data.X)
        by_coordinate = (coordinates[self._pairs[0]] - coordinates[self._pairs[1]]).square_().T
        by_input = by_coordinate.new_zeros(embedding.dimension, by_coordinate.shape[1])
        self._squared_steps = by_input.index_add_(0, embedding.input_of, by_coordinate).numpy()
        trend = embedding.trend(data.X)
        self._trend_covariance = (trend @ trend.T).numpy().ravel()
        self._start = start
        self._prior_mean = data.prior_mean
        self._is_stated = ~data.stated_variance.isnan().numpy()
        self._stated_variance = data.stated_variance.nan_to_num(0.0).numpy()
        priors = _priors(embedding.dimension)
        self.prior_centre = np.log([prior.median for prior in priors])
        correlation = np.zeros((len(priors), len(priors)))
        correlation[:-3, :-3] = _LENGTHSCALE_CORRELATION
        np.fill_diagonal(correlation, 1)
        deviations = np.array([prior.log_deviation for prior in priors])
        self.prior_covariance = correlation * np.outer(deviations, deviations)
        self.prior_precision = np.linalg.inv(self.prior_covariance)
        self.bounds = np.log([(prior.lowest, prior.highest) for prior in priors])
        self._best = (math.inf, to_logs(start), start.constant)

    @property
    def best(self) -> Fit:
        loss, logs, constant = self._best
        return Fit(from_logs(logs, self._start.kernel, constant), loss)

    def factor(self, logs: np.ndarray) -> Factored | None:
        """The kernel matrix and what follows from it, or `None` if it cannot be factored."""
        signal, noise, misfit = np.exp(logs[-3:])
        squared = np.exp(-2 * logs[:-3]) @ self._squared_steps
        pair_covariances = signal * self._start.kernel.correlation(squared)
        count = len(self._y)
        matrix = self._trend_covariance.copy()
        matrix[self._flat_pairs] += pair_covariances
        matrix[:: count + 1] += signal + np.where(
            self._is_stated, self._stated_variance + misfit, noise
        )
        root, failed = lapack.dpotrf(matrix.reshape(count, count).T, lower=True, overwrite_a=True)
        if failed:
            return None
        # The best constant mean has a closed form.
        for_y, for_ones = lapack.dpotrs(root, self._y_and_ones, lower=True)[0].T
        constant_precision = for_ones.sum()
        constant = (
            for_y.sum() / constant_precision if self._prior_mean is None else self._prior_mean
        )
        weights = for_y - constant * for_ones
        data_loss = weights @ (self._y - constant) / 2 + np.log(root.diagonal()).sum()
        return Factored(
            squared, pair_covariances, root, weights, constant, constant_precision, data_loss
        )

    def __call__(self, logs: np.ndarray) -> tuple[float, np.ndarray]:
        """The loss and its gradient."""
        found = self.factor(logs)
        if found is None:
            return _UNFACTORABLE_LOSS, np.zeros_like(logs)
        prior_gradient = self.prior_precision @ (logs - self.prior_centre)
        loss = float(found.data_loss + prior_gradient @ (logs - self.prior_centre) / 2)
        if loss < self._best[0]:
            self._best = (loss, logs.copy(), float(found.constant))

        # The gradient by the covariance matrix K is (K^-1 - weights weights') / 2.
        inverse = lapack.dpotri(found.root, lower=True, overwrite_c=True)[0]
        twice = blas.dsyr(-1.0, found.weights, lower=True, a=inverse, overwrite_a=True)
        by_log_entry = twice.ravel("F")[self._flat_pairs] * found.pair_covariances
        by_squared = by_log_entry * self._start.kernel.log_slope(found.squared)
        by_diagonal = twice.diagonal() / 2
        signal, noise, misfit = np.exp(logs[-3:])
        by_log_variances = [
            by_log_entry.sum() + signal * by_diagonal.sum(),
            noise * (by_diagonal @ ~self._is_stated),
            misfit * (by_diagonal @ self._is_stated),
        ]
        by_log_lengthscales = -2 * np.exp(-2 * logs[:-3]) * (self._squared_steps @ by_squared)
        return loss, np.append(by_log_lengthscales, by_log_variances) + prior_gradient


def fit(
    data: TrainingData, embedding: Embedding, start: Hyperparameters, *, max_evaluations: int
) -> Fit:
    """Improve on `start`, keeping its kernel."""
    loss = Loss(data, embedding, start)
    lbfgs(loss, to_logs(start), loss.bounds, maxfun=max_evaluations, ftol=1e-4, gtol=1e-2, maxls=8)
    return loss.best
