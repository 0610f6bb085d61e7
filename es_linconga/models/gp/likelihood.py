"""The likelihood of the tuning GP's hyperparameters, for many settings of them at once.

The probability of any inequalities, given the numbers, is found by matching moments in one pass.
That costs a second factorisation, where `log_probability` would cost a hundred. Its gradient is
taken with the resulting sites held fixed, as it is in expectation propagation.

Shapes: S settings of h logarithms, as `prior` lays them out, and n observations.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from es_linconga.gaussian.backend import is_compiled
from es_linconga.gaussian.kernels.runtime import aligned_zeros
from es_linconga.gaussian.kernels.vectors import TILE
from es_linconga.gaussian.univariate import Interval
from es_linconga.models.gp.compiled.inequalities import LEAST_SHRINKAGE, UNKNOWN_LEVEL
from es_linconga.models.gp.compiled.likelihood import evaluate
from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.kernel import Kernel
from es_linconga.models.gp.prior import Prior
from es_linconga.models.observations import Observations


class Problem(NamedTuple):
    """Some values, and a kernel that is to explain them."""

    data: Observations
    kernel: Kernel


class Evaluated(NamedTuple):
    loss: np.ndarray  # S: the negative log likelihood, and infinite where nothing could be factored
    constant: np.ndarray  # S: the prior mean: the given one, or else the likeliest
    constant_precision: np.ndarray  # S
    gradient: np.ndarray  # S x h, if it was asked for


class Likelihood:
    """For observations that differ from some `data` only in their ends and stated errors."""

    def __init__(self, data: Observations, embedding: Embedding) -> None:
        X = data.X
        self.embedding = embedding
        self.prior = Prior(embedding.dimension, data.noise)
        self._is_compiled = is_compiled(X)
        # The matrices are symmetric, so each pair of points is held once.
        self._rows, self._columns = rows, columns = torch.tril_indices(len(X), len(X))
        coordinates = embedding(X).T.contiguous()
        steps = (coordinates[:, :, None] - coordinates[:, None]).flatten(1)
        steps = steps.index_select(1, rows * len(X) + columns).square_()
        by_input = steps.new_zeros(embedding.dimension, len(rows))
        self._squared_steps = by_input.index_add_(0, embedding.input_of, steps)
        trend = embedding.trend(X)
        self._trend = (trend @ trend.T)[rows, columns]
        # For each pair that shares an error: the term, the row and the column.
        shared = torch.stack([term.pattern for term in data.noise.terms]).tril().nonzero()
        count, correlation = len(data.y), data.noise.correlation
        # The numbers come first, since they condition exactly.
        self._order = (~data.is_number).argsort(stable=True)[: 0 if data.is_number.all() else count]
        layout = (
            self._squared_steps,
            self._trend,
            shared,
            self._trend[:0] if correlation is None else correlation[rows, columns],
            shared[:0, :2] if data.pairs is None else data.pairs,
            self._order,
        )
        self._layout = tuple(np.ascontiguousarray(part.numpy()) for part in layout)
        size = TILE * math.ceil(count / TILE)
        shapes = [(len(rows),), (len(rows),), (2 * size + TILE, size), (size,), (TILE, TILE)]
        scratch = [aligned_zeros(*shape) for shape in shapes]
        readings = scratch[2] if data.pairs is None else aligned_zeros(len(X), len(X))
        self._scratch = (*scratch, readings, aligned_zeros(len(self._order) + 1, size))

    def of(self, problems: Sequence[Problem]) -> "Evaluator":
        return Evaluator(self, problems)

    def in_torch(self, logs: Tensor, problem: Problem) -> Tensor | None:
        """The first three fields of `Evaluated`, for one setting. `None` if it has no factor."""
        data, kernel = problem
        size = self.embedding.dimension
        signal, *variances = logs[size:].exp()
        squared = (-2 * logs[:size]).exp() @ self._squared_steps
        pairs = signal * kernel.correlation(squared) + self._trend
        readings = torch.zeros(len(data.X), len(data.X)).to(pairs)
        data.noise._replace(terms=()).add_to(readings, ())
        terms = zip(variances, data.noise.terms, strict=True)
        lower = torch.zeros_like(readings).index_put((self._rows, self._columns), pairs)
        readings = sum((one * term.pattern for one, term in terms), readings)
        readings = readings + lower + lower.tril(-1).T
        covariance = data.observe(data.observe(readings).T) + _blur_of(data).diag()
        levels = data.observe(torch.ones_like(data.X[:, 0]))
        y, blur, lacking = _filter_sites(data, covariance.detach(), levels, self._order)
        root, failed = torch.linalg.cholesky_ex(covariance + blur.diag())
        if failed or not math.isfinite(lacking):
            return None
        columns = torch.stack([y, levels], 1)
        values, ones = torch.linalg.solve_triangular(root, columns, upper=False).T
        precision, given = ones @ ones, data.prior_mean
        constant = ones @ values / precision if given is None else y.new_tensor(given)
        loss = (values - constant * ones).square().sum() / 2 + root.diagonal().log().sum()
        return torch.stack([loss + lacking, constant, precision])


def _blur_of(data: Observations) -> Tensor:
    return torch.zeros_like(data.y) if data.blur is None else data.blur


def _filter_sites(
    data: Observations, covariance: Tensor, levels: Tensor, order: Tensor
) -> tuple[Tensor, Tensor, float]:
    """The twin of the compiled `filter_sites`: the `n` sites, their variances, and its result."""
    y, blur, lacking = data.y.clone(), torch.zeros_like(data.y), 0.0
    means = (data.prior_mean or 0.0) * levels
    covariance = covariance + UNKNOWN_LEVEL * (data.prior_mean is None) * levels.outer(levels)
    for row in order.tolist():
        mean, variance, lower, upper = means[row], covariance[row, row], y[row], data.upper[row]
        if lower < upper:
            ends = torch.stack([lower - mean, upper - mean, upper - lower]) / variance.sqrt()
            interval = Interval(*ends[:, None])
            shift, left = (one[0] for one in interval.moments())
            shrinkage = (1 - left).clamp_min(LEAST_SHRINKAGE)
            y[row] = mean + variance.sqrt() * shift / shrinkage
            blur[row] = variance / shrinkage - variance
            own_loss = (shift.square() / shrinkage + (variance / shrinkage).log()) / 2
            lacking -= float(interval.log_mass + own_loss)
        gain = covariance[row] / (variance + blur[row])
        means, covariance = means + gain * (y[row] - mean), covariance - gain.outer(covariance[row])
    return y, blur, lacking


class Evaluator:
    """The likelihood of some problems. One thread at a time may use it."""

    def __init__(self, likelihood: Likelihood, problems: Sequence[Problem]) -> None:
        self._likelihood = likelihood
        self._problems = problems
        self._arrays = (
            np.array([kernel.coefficients for _, kernel in problems]),
            np.array([data.lower.numpy() for data, _ in problems]),
            np.array([data.upper.numpy() for data, _ in problems]),
            np.array([_blur_of(data).numpy() for data, _ in problems]),
            np.array([data.noise.stated.numpy() for data, _ in problems]),
            np.array([math.inf if d.prior_mean is None else d.prior_mean for d, _ in problems]),
        )

    def __call__(
        self, logs: np.ndarray, problem_of: np.ndarray, *, with_gradient: bool = False
    ) -> Evaluated:
        """At `S x h` settings, each for the problem at its position in `problem_of`."""
        own = self._likelihood
        results = np.full((len(logs), 3), [math.inf, 0.0, 1.0])
        gradients = np.zeros((len(logs) * with_gradient, logs.shape[1]))
        if own._is_compiled:
            evaluate(logs, problem_of, self._arrays, own._layout, own._scratch, results, gradients)
        else:
            for row, problem in enumerate(problem_of):
                with torch.set_grad_enabled(with_gradient):
                    setting = torch.tensor(logs[row], requires_grad=with_gradient)
                    if (found := own.in_torch(setting, self._problems[problem])) is not None:
                        results[row] = found.detach().numpy()
                        if with_gradient:
                            gradients[row] = torch.autograd.grad(found[0], setting)[0].numpy()
        loss, constant, precision = results.T
        return Evaluated(loss, constant, precision, gradients)
