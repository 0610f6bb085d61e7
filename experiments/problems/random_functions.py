"""Random functions on the unit cube, and their minima. They map `n x d` points to `n` values."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

Function = Callable[[np.ndarray], np.ndarray]

_NUM_COSINES = 512
_NUM_WELLS = 4


def gp_function(dimension: int, source: np.random.Generator) -> Function:
    """A draw from a Matern 5/2 GP of unit variance."""
    lengthscales = 0.2 * math.sqrt(dimension) * source.lognormal(0, 0.4, (dimension, 1))
    spread = np.sqrt(5 / source.chisquare(5, _NUM_COSINES))
    frequencies = source.normal(size=(dimension, _NUM_COSINES)) * spread / lengthscales
    phases = source.uniform(0, 2 * math.pi, _NUM_COSINES)
    amplitudes = source.normal(size=_NUM_COSINES) * math.sqrt(2 / _NUM_COSINES)
    return lambda x: np.cos(x @ frequencies + phases) @ amplitudes


def wells_function(dimension: int, source: np.random.Generator) -> Function:
    """A plateau with a few Gaussian wells of different depths. No stationary GP draws these."""
    centres = source.uniform(0.1, 0.9, (_NUM_WELLS, 1, dimension))
    widths = 0.11 * math.sqrt(dimension) * source.lognormal(0, 0.5, centres.shape)
    depths = source.uniform(1, 3, _NUM_WELLS)
    return lambda x: -depths @ np.exp(-np.square((x - centres) / widths).sum(-1) / 2)


def lowest_point(function: Function, dimension: int, excess: Function | None = None) -> np.ndarray:
    """The `1 x d` minimiser, of the points whose `excess` is at most zero."""
    pool = np.random.default_rng(0).uniform(-0.1, 1.1, (4096, dimension)).clip(0, 1)
    pool = pool if excess is None else pool[excess(pool) <= 0]
    starts = pool[function(pool).argsort()[: 6 * dimension]]

    def with_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        values = function(x + 1e-7 * np.eye(dimension + 1, dimension, -1))
        return values[0], (values[1:] - values[0]) / 1e-7

    walls = [] if excess is None else [{"type": "ineq", "fun": lambda x: -excess(x[None])}]
    options = {"jac": True, "bounds": [(0, 1)] * dimension, "constraints": walls}
    ends = np.array([starts[0], *(minimize(with_gradient, x, **options).x for x in starts)])
    ends = ends if excess is None else ends[excess(ends) <= 1e-6]
    return ends[[function(ends).argmin()]]
