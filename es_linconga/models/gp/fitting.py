"""Hyperparameters at their posterior mode.

`fit_gpytorch_mll` takes longer than a whole suggestion should, and draws on the global generator.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from es_linconga._core.bfgs import Effort, descend
from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.kernel import Matern52
from es_linconga.models.gp.likelihood import Likelihood, Problem
from es_linconga.models.gp.prior import to_logs
from es_linconga.models.gp.tuning_gp import Hyperparameters
from es_linconga.models.observations import Observations

_TOLERANCE = 0.003  # nats
# The length of a first step, in deviations of the prior: from a guess, and from an earlier fit.
_COLD_STEP = 0.7
_WARM_STEP = 0.15


class Fit(NamedTuple):
    """The outcome of a fit."""

    hyperparameters: Hyperparameters
    loss: float  # the negative log posterior density; infinite if the fit failed


def fit_each(
    likelihood: Likelihood,
    attempts: Sequence[tuple[Observations, Hyperparameters]],
    *,
    max_evaluations: int,
    first_step: float = _COLD_STEP,
) -> list[Fit]:
    """Improve on each start, for its own values at the likelihood's points, keeping its kernel."""
    evaluate = likelihood.of([Problem(data, start.kernel) for data, start in attempts])
    prior = likelihood.prior
    units = prior.deviations

    def loss(scaled: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logs = scaled * units
        found = evaluate(logs, which, with_gradient=True)
        prior_loss, prior_gradient = prior.loss(logs)
        return found.loss + prior_loss, (found.gradient + prior_gradient) * units

    starts = np.array([to_logs(start) for _, start in attempts]) / units
    bounds = (prior.lowest / units, prior.highest / units)
    scaled, losses = descend(loss, starts, bounds, Effort(max_evaluations, first_step, _TOLERANCE))
    logs = scaled * units
    constants = evaluate(logs, np.arange(len(logs))).constant
    return [
        Fit(prior.from_logs(logs[row], start.kernel, constants[row]), float(losses[row]))
        for row, (_, start) in enumerate(attempts)
    ]


def refit(
    likelihood: Likelihood, data: Observations, start: Hyperparameters, *, max_evaluations: int
) -> Fit:
    """Improve on a fit to nearly the same data."""
    attempts = [(data, start)]
    return fit_each(likelihood, attempts, max_evaluations=max_evaluations, first_step=_WARM_STEP)[0]


def quick_fit(data: Observations, embedding: Embedding) -> Hyperparameters:
    """With the Matern 5/2 kernel, for a model that need not be the best."""
    likelihood = Likelihood(data, embedding)
    start = likelihood.prior.first_guess(Matern52())
    return fit_each(likelihood, [(data, start)], max_evaluations=20)[0].hyperparameters
