"""The prior of the tuning GP's hyperparameters, over the settings that `Likelihood` takes."""

import math
from typing import NamedTuple

import numpy as np
import torch

from es_linconga.models.gp.kernel import Kernel
from es_linconga.models.gp.posterior import Hyperparameters


class _LogNormal(NamedTuple):
    """The prior of one hyperparameter, and the bounds of the search for it."""

    median: float
    log_deviation: float
    lowest: float
    highest: float


_LENGTHSCALE = _LogNormal(median=0.3, log_deviation=1.0, lowest=0.01, highest=100)
_SIGNAL = _LogNormal(median=1.0, log_deviation=1.5, lowest=0.01, highest=1e3)
_NOISE = _LogNormal(median=1e-4, log_deviation=4.0, lowest=1e-8, highest=4)
# The search does best by expecting little noise. An assessment expects more, or it would trust
# lucky trials.
_OPEN_NOISE = _NOISE._replace(median=1e-2)
_MISFIT = _NOISE._replace(median=1e-8)
# Between any two log lengthscales. A few trials show how rough the objective is sooner than they
# show which inputs matter.
_LENGTHSCALE_CORRELATION = 0.64


class Prior:
    """A normal distribution of h logarithms, cut off at `lowest` and `highest`."""

    def __init__(self, dimension: int, *, is_open_to_noise: bool = False) -> None:
        # Lengthscales grow with the diagonal of the unit cube.
        lengthscale = _LENGTHSCALE._replace(median=_LENGTHSCALE.median * math.sqrt(dimension))
        noise = _OPEN_NOISE if is_open_to_noise else _NOISE
        parts = np.array([lengthscale] * dimension + [_SIGNAL, noise, _MISFIT]).T
        medians, self.deviations, lowest, highest = parts
        self.centre, self.lowest, self.highest = np.log([medians, lowest, highest])
        self._is_lengthscale = np.arange(len(medians)) < dimension
        self._shared = _LENGTHSCALE_CORRELATION * self._is_lengthscale  # of each one's variance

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


def first_guess(dimension: int, kernel: Kernel) -> Hyperparameters:
    """The prior's medians, but with enough noise that the kernel matrix factors."""
    medians = from_logs(Prior(dimension).centre, kernel, constant=0.0)
    return medians._replace(noise_variance=1e-2, misfit_variance=1e-6)


def to_logs(hyperparameters: Hyperparameters) -> np.ndarray:
    """Their setting of h logarithms."""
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
        kernel, torch.from_numpy(np.exp(logs[:-3])), signal, noise, misfit, float(constant)
    )
