"""The likelihood of the tuning GP's hyperparameters, for many settings of them at once.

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
    """For numbers that have the points of some `data`, and the terms of its noise."""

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
        self._noise = data.noise
        # For each pair that shares an error: the term, the row and the column.
        shared = torch.stack([term.pattern for term in data.noise.terms]).tril().nonzero()
        self._pairs = (self._squared_steps.numpy(), self._trend.numpy(), shared.numpy().copy())
        size = TILE * math.ceil(len(X) / TILE)
        shapes = [(len(rows),), (len(rows),), (2 * size + TILE, size), (size,), (TILE, TILE)]
        self._scratch = tuple(aligned_zeros(*shape) for shape in shapes)

    def of(self, problems: Sequence[Problem]) -> "Evaluator":
        return Evaluator(self, problems)

    def in_torch(self, logs: Tensor, problem: Problem) -> Tensor | None:
        """The first three fields of `Evaluated`, for one setting. `None` if it has no factor."""
        (_, y, _, noise, _, prior_mean), kernel = problem
        size = self.embedding.dimension
        signal, *variances = logs[size:].exp()
        squared = (-2 * logs[:size]).exp() @ self._squared_steps
        pairs = signal * kernel.correlation(squared) + self._trend
        lower = y.new_zeros(len(y), len(y)).index_put((self._rows, self._columns), pairs)
        terms = zip(variances, self._noise.terms, strict=True)
        own_noise = sum((one * term.pattern for one, term in terms), noise.stated.diag())
        root, failed = torch.linalg.cholesky_ex(lower + lower.tril(-1).T + own_noise)
        if failed:
            return None
        columns = torch.stack([y, torch.ones_like(y)], 1)
        values, ones = torch.linalg.solve_triangular(root, columns, upper=False).T
        precision = ones @ ones
        constant = ones @ values / precision if prior_mean is None else y.new_tensor(prior_mean)
        loss = (values - constant * ones).square().sum() / 2 + root.diagonal().log().sum()
        return torch.stack([loss, constant, precision])


class Evaluator:
    """The likelihood of some problems. One thread at a time may use it."""

    def __init__(self, likelihood: Likelihood, problems: Sequence[Problem]) -> None:
        self._likelihood = likelihood
        self._problems = problems
        self._arrays = (
            np.array([kernel.coefficients for _, kernel in problems]),
            np.array([data.y.numpy() for data, _ in problems]),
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
            evaluate(logs, problem_of, self._arrays, own._pairs, own._scratch, results, gradients)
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
