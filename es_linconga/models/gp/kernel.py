"""The kernels of the tuning GP."""

from typing import Protocol, TypeVar

import numpy as np
from scipy import special
from torch import Tensor

Array = TypeVar("Array", Tensor, np.ndarray)

_LEAST_SQUARED_DISTANCE = 1e-30  # at zero, the square root has no gradient


def squared_distances(first: Tensor, second: Tensor) -> Tensor:
    """The `(b) x n x m` squared distances between `(b) x n x e` and `(b) x m x e` coordinates."""
    norms = first.square().sum(-1)[..., :, None] + second.square().sum(-1)[..., None, :]
    return (first @ second.mT).mul_(-2).add_(norms).clamp_min_(_LEAST_SQUARED_DISTANCE)


class Kernel(Protocol):
    """A correlation as a function of the squared distance, measured in lengthscales.

    Fitting passes NumPy arrays, whose small operations are faster, and prediction passes tensors.
    """

    def correlation(self, squared: Array) -> Array: ...

    def log_slope(self, squared: np.ndarray) -> np.ndarray | float:
        """The derivative of the correlation's logarithm by the squared distance."""

    def frequency_above(self, tail: np.ndarray, size: int) -> np.ndarray:
        """The frequency above which a share `tail` of the `size`-dimensional spectrum lies."""


class RBF:
    """The radial basis function kernel, for very smooth objectives."""

    def correlation(self, squared: Array) -> Array:
        return _exp(-0.5 * squared)

    def log_slope(self, squared: np.ndarray) -> float:
        return -0.5

    def frequency_above(self, tail: np.ndarray, size: int) -> np.ndarray:
        return np.sqrt(special.chdtri(size, tail))


class Matern52:
    """The Matern 5/2 kernel, for rougher ones."""

    def correlation(self, squared: Array) -> Array:
        scaled = (5 * squared) ** 0.5
        return (1 + scaled + 5 / 3 * squared) * _exp(-scaled)

    def log_slope(self, squared: np.ndarray) -> np.ndarray:
        linear = 1 + np.sqrt(5 * squared)
        return -5 / 6 * linear / (linear + 5 / 3 * squared)

    def frequency_above(self, tail: np.ndarray, size: int) -> np.ndarray:
        return _student_length(tail, size, degrees=5)


class Matern32:
    """The Matern 3/2 kernel, for the roughest."""

    def correlation(self, squared: Array) -> Array:
        scaled = (3 * squared) ** 0.5
        return (1 + scaled) * _exp(-scaled)

    def log_slope(self, squared: np.ndarray) -> np.ndarray:
        return -1.5 / (1 + np.sqrt(3 * squared))

    def frequency_above(self, tail: np.ndarray, size: int) -> np.ndarray:
        return _student_length(tail, size, degrees=3)


def _student_length(tail: np.ndarray, size: int, degrees: int) -> np.ndarray:
    """A Matern spectrum is a Student distribution. These are quantiles of its vectors' lengths."""
    return np.sqrt(degrees * (1 / special.betaincinv(degrees / 2, size / 2, tail) - 1))


def _exp(exponent: Array) -> Array:
    return exponent.exp() if isinstance(exponent, Tensor) else np.exp(exponent)
