"""The layout and the prior of the tuning GP's hyperparameters.

A setting is a vector of h logarithms: of the d lengthscales, of the signal's variance, and of the
variances of the noise's T terms.
"""

import math

import numpy as np
import torch

from es_linconga.models.gp.kernel import Kernel
from es_linconga.models.gp.tuning_gp import Hyperparameters
from es_linconga.models.noise import LogNormal, Noise

_LENGTHSCALE = LogNormal(median=0.3, log_deviation=1.0, lowest=0.01, highest=100)
_SIGNAL = LogNormal(median=1.0, log_deviation=1.5, lowest=0.01, highest=1e3)
# Between any two log lengthscales. A few trials show how rough the objective is sooner than they
# show which inputs matter.
_LENGTHSCALE_CORRELATION = 0.64


class Prior:
    """A normal distribution of h logarithms, cut off at `lowest` and `highest`."""

    def __init__(self, dimension: int, noise: Noise) -> None:
        self._dimension = dimension
        # Lengthscales grow with the diagonal of the unit cube.
        lengthscale = _LENGTHSCALE._replace(median=_LENGTHSCALE.median * math.sqrt(dimension))
        parts = np.array([lengthscale] * dimension + [_SIGNAL, *(one.prior for one in noise.terms)])
        medians, self.deviations, lowest, highest = parts.T
        self.centre, self.lowest, self.highest = np.log([medians, lowest, highest])
        # The share of each one's variance that is common to all.
        self._shared = _LENGTHSCALE_CORRELATION * (np.arange(len(medians)) < dimension)

    def loss(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `S` negative log densities of `S x h` settings, and their gradients."""
        standard = (logs - self.centre) / self.deviations
        # The covariance is diagonal but for one shared factor, so its inverse has a closed form.
        loadings = np.sqrt(self._shared) / (1 - self._shared)
        common = (standard * loadings).sum(1, keepdims=True)
        common /= 1 + (self._shared / (1 - self._shared)).sum()
        pull = standard / (1 - self._shared) - common * loadings
        return (pull * standard).sum(1) / 2, pull / self.deviations

    def allows(self, logs: np.ndarray) -> np.ndarray:
        """Which of `S x h` settings are within the bounds."""
        return ((self.lowest <= logs) & (logs <= self.highest)).all(1)

    def sample(self, count: int, source: np.random.Generator) -> np.ndarray:
        """`count x h` settings."""
        logs = np.empty((0, len(self.centre)))
        while len(logs) < count:
            own = source.normal(size=(4 * count, len(self.centre)))
            common = source.normal(size=(4 * count, 1))
            standard = np.sqrt(1 - self._shared) * own + np.sqrt(self._shared) * common
            drawn = self.centre + self.deviations * standard
            logs = np.concatenate([logs, drawn[self.allows(drawn)]])
        return logs[:count]

    def first_guess(self, kernel: Kernel) -> Hyperparameters:
        """The medians, but with enough noise that the kernel matrix factors."""
        medians = self.from_logs(self.centre, kernel, constant=0.0)
        return medians._replace(variances=tuple(100 * one for one in medians.variances))

    def from_logs(self, logs: np.ndarray, kernel: Kernel, constant: float) -> Hyperparameters:
        """The inverse of `to_logs`."""
        lengthscales = torch.from_numpy(np.exp(logs[: self._dimension]))
        signal, *variances = np.exp(logs[self._dimension :]).tolist()
        return Hyperparameters(kernel, lengthscales, signal, tuple(variances), float(constant))


def to_logs(hyperparameters: Hyperparameters) -> np.ndarray:
    """Their setting."""
    _, lengthscales, signal, variances, *_ = hyperparameters
    return np.log([*lengthscales.tolist(), signal, *variances])
