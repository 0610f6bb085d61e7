"""Inputs that stall or mislead a plain Gaussian engine, each with a truth found another way."""

import math

import mpmath
import numpy as np
from scipy import integrate, stats

from experiments.problems.gaussians import Reference, identity, orthant

INF = math.inf


def thin_slab(width: float, idle_variables: int = 0) -> Reference:
    """Correlation 0.6; `0 < x < width`, `y > 1` and `x + y > -5`, which then always holds.

    Each idle variable is y plus noise, under a bound that it never nears. They raise the dimension.
    """
    size = 2 + idle_variables
    covariance = np.ones((size, size)) + np.diag([0, 0, *[1] * idle_variables])
    covariance[0, 1:] = covariance[1:, 0] = 0.6
    A = np.vstack([np.eye(size), np.eye(size)[:2].sum(0)])
    lower = [0, 1, *[-30] * idle_variables, -5]
    upper = [width, *[INF] * size]
    truth = math.log(width) + stats.norm.logpdf(0) + stats.norm.logsf((1 - 0.3 * width) / 0.8)
    arguments = {"mean": np.zeros(size), "covariance": covariance}
    return Reference(arguments | {"A": A, "lower": lower, "upper": upper}, truth)


def simplex_weights(slack: float) -> dict:
    """Five weights of at least 0 that sum to `1 +- slack`. Each has mean 0.2, deviation 0.126."""
    return {
        "mean": np.full(5, 0.2),
        "covariance": 0.04 * np.eye(5),
        "A": np.vstack([np.eye(5), np.ones(5)]),
        "lower": [0] * 5 + [1 - slack],
        "upper": [INF] * 5 + [1 + slack],
    }


def sharp_wedge(variance: float = 1e8) -> Reference:
    """An orthant whose last two variables are huge and opposed, so that it is a sharp wedge.

    Their difference is flat across the wedge. So the truth is its density, times the mean of
    their sum s over the event that s and the first two variables are positive.
    """
    mean = np.array([-0.1, -0.4, -15, 14])
    covariance = np.array(
        [
            [0.04, -0.02, 0, 0],
            [-0.02, 0.07, -0.03, 0],
            [0, -0.03, variance + 0.03, -variance],
            [0, 0, -variance, variance + 0.08],
        ]
    )

    three = np.array([[0.04, -0.02, 0], [-0.02, 0.07, -0.03], [0, -0.03, 0.11]])
    nodes, weights = np.polynomial.legendre.leggauss(60)
    grid = np.stack(np.meshgrid(*[0.6 * (nodes + 1)] * 3), -1)
    density = stats.multivariate_normal([-0.1, -0.4, -1], three).pdf(grid)
    integral = np.einsum("ijk,i,j,k", density * grid[..., 2], *[0.6 * weights] * 3)
    truth = math.log(integral) + stats.norm.logpdf(15, 0, math.sqrt(variance))
    return Reference({"mean": mean, "covariance": covariance, "lower": 0}, truth)


def grid_below_zero(side: int = 33) -> dict:
    """A field with an RBF kernel of lengthscale 1, below zero on a square grid of unit spacing."""
    steps = np.arange(side)
    along_side = np.exp(-0.5 * (steps[:, None] - steps) ** 2)
    return {"mean": np.zeros(side**2), "covariance": np.kron(along_side, along_side), "upper": 0}


def adjusted_p_value(dimension: int = 10, limit: float = 5.5) -> Reference:
    """Every `|x| < limit`, with all correlations 0.9."""

    def outside(factor: float) -> float:
        tails = sum(stats.norm.sf((limit + s * 0.9**0.5 * factor) / 0.1**0.5) for s in (-1, 1))
        return -math.expm1(dimension * math.log1p(-min(tails, 1 - 1e-16))) * stats.norm.pdf(factor)

    complement = 2 * integrate.quad(outside, 0, 20, points=[limit], epsabs=0)[0]
    covariance = 0.9 + 0.1 * np.eye(dimension)
    arguments = {"mean": np.zeros(dimension), "covariance": covariance}
    return Reference(arguments | {"lower": -limit, "upper": limit}, math.log1p(-complement))


def convex_prior(num_points: int) -> dict:
    """An RBF prior of lengthscale 3 on [0, 1], whose second differences are not negative."""
    grid = np.linspace(0, 1, num_points)
    covariance = np.exp(-0.5 * ((grid[:, None] - grid) / 3) ** 2)
    A = np.diff(np.eye(num_points), 2, axis=0)
    return {"mean": np.zeros(num_points), "covariance": covariance, "A": A, "lower": 0}


def bivariate_truth(correlation: float, lower: list[float], upper: list[float]) -> float:
    """The log probability of a rectangle under two standard normals, by 32-digit quadrature."""
    with mpmath.workdps(32):
        rho = mpmath.mpf(correlation)
        residual = mpmath.sqrt(1 - rho**2)

        def density(x: mpmath.mpf) -> mpmath.mpf:
            low, high = ((bound[1] - rho * x) / residual for bound in (lower, upper))
            low, high = (-high, -low) if low > 0 else (low, high)
            return mpmath.npdf(x) * (mpmath.ncdf(min(high, 1e5)) - mpmath.ncdf(max(low, -1e5)))

        # Panels widen from the peak, and from each place where y's bounds make a step.
        start = mpmath.mpf(max(lower[0], -1e3))
        end = mpmath.mpf(min(upper[0], 1e3))
        steps = [y * rho**power for y in (lower[1], upper[1]) for power in (-1, 1) if abs(y) < 1e4]
        peak = max((min(max(x, start), end) for x in [0, *steps]), key=density)
        around = [peak + sign * 4.0**power for sign in (-1, 1) for power in range(-6, 3)]
        edges = sorted({min(max(x, start), end) for x in [peak, *around, *steps]})
        height = density(peak) * (edges[-1] - edges[0])
        integral = mpmath.quad(lambda x: density(x) / height, edges, method="gauss-legendre")
        return float(mpmath.log(integral * height))


def ordering(dimension: int = 30) -> Reference:
    first, second = np.triu_indices(dimension, 1)
    A = identity(dimension)[second] - identity(dimension)[first]
    arguments = orthant(dimension).arguments | {"lower": 0.0, "A": A}
    return Reference(arguments, -math.lgamma(dimension + 1))
