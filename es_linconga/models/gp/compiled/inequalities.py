"""What the likelihood's kernel needs for observations that are not plain numbers.

Shapes: u readings and n observations. Symmetric matrices hold only their lower triangle.
"""

import math

from numpy import ndarray

from es_linconga.gaussian.kernels.intervals import log_mass, moments
from es_linconga.gaussian.kernels.runtime import subroutine
from es_linconga.models.gp.compiled.functions import dot

LEAST_SHRINKAGE = 1e-8  # of a variance, by an inequality that is all but sure to hold
UNKNOWN_LEVEL = 100.0  # a variance that stands in for the flat prior of the mean


@subroutine
def observe(readings: ndarray, pairs: ndarray, matrix: ndarray) -> None:
    """From the readings' covariance, fill in that of the `n x 2` pairs' differences."""
    for i in range(len(pairs)):
        for j in range(i + 1):
            total = 0.0
            for side in range(4):
                a, b = pairs[i, side // 2], pairs[j, side % 2]
                if a >= 0 and b >= 0:
                    total += (1 if side % 3 == 0 else -1) * readings[max(a, b), min(a, b)]
            matrix[i, j] = total


@subroutine
def spread(matrix: ndarray, pairs: ndarray, readings: ndarray) -> None:
    """The adjoint of `observe`, which takes derivatives back to the readings' covariance."""
    for a in range(len(readings)):
        for b in range(a + 1):
            readings[a, b] = 0.0
    for i in range(len(pairs)):
        for j in range(i + 1):
            for side in range(4):
                a, b = pairs[i, side // 2], pairs[j, side % 2]
                if a >= 0 and b >= 0:
                    readings[max(a, b), min(a, b)] += (1 if side % 3 == 0 else -1) * matrix[i, j]


@subroutine
def filter_sites(
    matrix: ndarray, ends: tuple[ndarray, ndarray], prior_mean: float, order: ndarray, work: ndarray
) -> float:
    """Replace the inequalities by sites, one at a time in this `order` (Mendell and Elston 1974).

    `matrix` has the covariance, and in its first two rows below the square the values and each
    one's share of the prior mean. `work` is `(n + 1) x n`. Returns what the sites' loss lacks of
    the inequalities', or infinity if the covariance has no factor.
    """
    values, levels, whitened = matrix[matrix.shape[1]], matrix[matrix.shape[1] + 1], work[-1]
    vagueness, level = (UNKNOWN_LEVEL, 0.0) if prior_mean == math.inf else (0.0, prior_mean)
    lacking = 0.0
    for a in range(len(order)):
        i, row = order[a], work[a]
        for b in range(a):
            j = order[b]
            prior = matrix[max(i, j), min(i, j)] + vagueness * levels[i] * levels[j]
            row[b] = (prior - dot(row[:b], work[b])) / work[b, b]
        variance = matrix[i, i] + vagueness * levels[i] - dot(row[:a], row)
        if variance <= 0:
            return math.inf
        mean = level * levels[i] + dot(row[:a], whitened)
        row[a] = deviation = math.sqrt(variance)
        lower, upper = ends[0][i], ends[1][i]
        if lower < upper:
            low, high = (lower - mean) / deviation, (upper - mean) / deviation
            shift, left = moments(low, high, (upper - lower) / deviation)
            shrinkage = max(1 - left, LEAST_SHRINKAGE)
            values[i] = mean + deviation * shift / shrinkage
            matrix[i, i] += variance / shrinkage - variance
            row[a] = deviation / math.sqrt(shrinkage)
            lacking -= log_mass(low, high, (upper - lower) / deviation)
            lacking -= shift * shift / shrinkage / 2 + math.log(row[a])
        whitened[a] = (values[i] - mean) / row[a]
    return lacking
