"""The kernel behind `Likelihood`.

Shapes: S settings of h logarithms, Q problems, n observations, and u readings with their p pairs.
A reading pairs with itself too, and pairs go row by row through the lower triangle. `size` is n,
padded to whole tiles.
"""

import math

from numpy import ndarray

from es_linconga.gaussian.kernels.runtime import helper, kernel
from es_linconga.gaussian.kernels.vectors import TILE, add_scaled
from es_linconga.models.gp.compiled.cholesky import factor_and_solve, multiply
from es_linconga.models.gp.compiled.functions import correlate, dot
from es_linconga.models.gp.compiled.inequalities import filter_sites, observe, spread


@kernel
def evaluate(
    logs: ndarray,
    problem_of: ndarray,
    problems: tuple[ndarray, ...],
    layout: tuple[ndarray, ...],
    scratch: tuple[ndarray, ...],
    results: ndarray,
    gradients: ndarray,
) -> None:
    """Fill `S x 3` `results` with the loss, the prior mean and its precision.

    Fill `S x h` `gradients` too, unless they have no rows. A setting that cannot be factored keeps
    what it had. In `problems`, an infinite prior mean is unknown. A part of the `layout` that does
    not apply is empty. Without `differences`, `readings` is the same array as `matrix`.
    """
    coefficients, lower, upper, blur, stated, prior_means = problems
    squared_steps, trend, shared, stated_correlation, differences, order = layout
    correlations, slopes, matrix, weights, tile, readings, work = scratch
    count, size, dimension = lower.shape[1], matrix.shape[1], len(squared_steps)
    num_rows = len(matrix) if len(gradients) else size + TILE
    for s in range(len(logs)):
        problem = problem_of[s]
        signal = math.exp(logs[s, dimension])
        for pair in range(len(correlations)):
            correlations[pair] = 0.0
        for dim in range(dimension):
            add_scaled(correlations, math.exp(-2 * logs[s, dim]), squared_steps[dim])
        correlate(coefficients[problem], correlations, slopes)

        _reset(matrix, count, num_rows)
        for i in range(stated.shape[1]):
            first = i * (i + 1) // 2
            own, own_trend, row = correlations[first:], trend[first:], readings[i]
            for j in range(i + 1):
                row[j] = signal * own[j] + own_trend[j]
            row[i] += stated[problem, i]
            for j in range(i if len(stated_correlation) else 0):
                scale = math.sqrt(stated[problem, i] * stated[problem, j])
                row[j] += stated_correlation[first + j] * scale
        for k in range(len(shared)):
            readings[shared[k, 1], shared[k, 2]] += math.exp(logs[s, dimension + 1 + shared[k, 0]])
        if len(differences):
            observe(readings, differences, matrix)
        for i in range(count):
            matrix[i, i] += blur[problem, i]
            matrix[size, i] = lower[problem, i]
            matrix[size + 1, i] = not len(differences) or differences[i, 1] < 0
        ends = (lower[problem], upper[problem])
        lacking = filter_sites(matrix, ends, prior_means[problem], order, work)
        if lacking == math.inf or not factor_and_solve(matrix, num_rows, tile):
            continue

        residuals, ones = matrix[size], matrix[size + 1]
        precision = dot(ones, ones)
        constant = prior_means[problem]
        if constant == math.inf:
            constant = dot(ones, residuals) / precision
        add_scaled(residuals, -constant, ones)
        loss = dot(residuals, residuals) / 2 + lacking
        for i in range(count):
            loss += math.log(matrix[i, i])
        results[s, 0], results[s, 1], results[s, 2] = loss, constant, precision
        if not len(gradients):
            continue

        _differentiate(matrix, weights, tile)
        if len(differences):
            spread(matrix, differences, readings)
        by_signal = 0.0
        for i in range(stated.shape[1]):
            first = i * (i + 1) // 2
            own_slopes, row = slopes[first:], readings[i]
            by_signal += dot(row[: i + 1], correlations[first:])
            for j in range(i + 1):
                own_slopes[j] *= row[j]
        for dim in range(dimension):
            by_squared = signal * dot(slopes, squared_steps[dim])
            gradients[s, dim] = -2 * math.exp(-2 * logs[s, dim]) * by_squared
        gradients[s, dimension] = signal * by_signal
        for k in range(len(shared)):
            term = dimension + 1 + shared[k, 0]
            gradients[s, term] += math.exp(logs[s, term]) * readings[shared[k, 1], shared[k, 2]]


@helper
def _reset(matrix: ndarray, count: int, num_rows: int) -> None:
    """Below the `count` real rows: the identity as padding, a tile of zeros, and the identity."""
    size = matrix.shape[1]
    for i in range(count, num_rows):
        for j in range(size):
            matrix[i, j] = j == i or j == i - size - TILE


@helper
def _differentiate(matrix: ndarray, weights: ndarray, tile: ndarray) -> None:
    """Replace the factor by the loss's derivative by each pair's covariance.

    By the whole matrix K, that is `(K^-1 - weights weights') / 2`.
    """
    size = matrix.shape[1]
    solved = size + TILE  # from this row on, the matrix holds the transpose of the factor's inverse
    for i in range(size):
        weights[i] = dot(matrix[solved + i], matrix[size])
    for i in range(0, size, TILE):
        for j in range(0, i + 1, TILE):
            multiply(matrix, solved + i, solved + j, i, size, tile)
            for a in range(TILE):
                row, others = matrix[i + a, j:], weights[j:]
                for b in range(TILE):
                    row[b] = tile[a, b] - weights[i + a] * others[b]
    for i in range(size):
        matrix[i, i] /= 2  # the other pairs stand twice in the matrix
