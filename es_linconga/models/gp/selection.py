"""Choose the kernel and the warp that explain the observations best."""

import math
from typing import NamedTuple

from torch import Tensor

from es_linconga._core.reporting import warn_unreliable
from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.fitting import first_guess, fit
from es_linconga.models.gp.kernel import RBF, Matern32, Matern52
from es_linconga.models.gp.posterior import TrainingData, TuningGP
from es_linconga.models.gp.subset import evenly_spaced, informative_subset
from es_linconga.models.gp.warps import Warp, candidate_warps
from es_linconga.models.limits import Limits

_MAX_POINTS_TO_COMPARE = 100  # more would rarely change the winner, at a cubic cost
_CLEAR_EVIDENCE = 3.0  # nats, for another embedding. With less, chance would decide
_MAX_STATED_VARIANCE = 1e8  # in standardised units, where this already says nothing


class Observed(NamedTuple):
    """n measurements of one output, in its own units."""

    X: Tensor  # n x d
    values: Tensor  # n, all finite
    stderr: Tensor  # n, and NaN where unknown
    priority: Tensor  # n: if there are too many points, those with the lowest are kept first


class FittedGP(NamedTuple):
    """A GP, and the warp that leads from the objective's values to the ones that it models."""

    gp: TuningGP
    warp: Warp


def fit_gp(
    observed: Observed, embedding: Embedding, limits: Limits, *, is_optimistic: bool = False
) -> FittedGP:
    """The most probable GP. If fitting fails, this warns and uses the prior's guess.

    Good trials lie close together and count as one, so a fitted prior mean is pessimistic about
    untried points. With `is_optimistic`, the prior mean is the median of the values instead.
    """
    kept = informative_subset(embedding(observed.X), observed.priority)
    X, values, stderr, _ = (column[kept] for column in observed)
    warps = candidate_warps(values, stderr, limits)
    standardised = [(warp, standardise(X, values, stderr, warp)) for warp in warps]
    if is_optimistic:
        standardised = [
            (warp, data._replace(prior_mean=float(data.y.median()))) for warp, data in standardised
        ]
    try:
        fitted = _most_probable(standardised, values, embedding)
        if fitted is not None:
            return fitted
        failure = "no kernel matrix could be factored"
    except (RuntimeError, ValueError, ArithmeticError) as error:
        failure = repr(error)
    warn_unreliable(f"fitting the GP failed ({failure}); default hyperparameters are used")
    linear, data = standardised[0]
    guess = first_guess(embedding.dimension, Matern52())
    return FittedGP(TuningGP(data, embedding, guess), linear)


def standardise(X: Tensor, values: Tensor, stderr: Tensor, warp: Warp) -> TrainingData:
    """The observations on the scale that the GP models."""
    stated_variance = warp.variance(values, stderr).clamp_max(_MAX_STATED_VARIANCE)
    return TrainingData(X, warp.forward(values), stated_variance)


def _most_probable(
    standardised: list[tuple[Warp, TrainingData]], values: Tensor, embedding: Embedding
) -> FittedGP | None:
    """Compare warps and kernels on a subset of the points. Refine the winner on them all."""
    subset = evenly_spaced(len(values), _MAX_POINTS_TO_COMPARE)
    attempts = []
    for warp, data in standardised:
        # The warp's slope turns a density of standardised values into one of the real values.
        log_slope = float(warp.log_slope(values[subset]).sum())
        for kernel in (Matern52(), RBF()):
            start = first_guess(embedding.dimension, kernel)
            found = fit(data.select(subset), embedding, start, max_evaluations=40)
            attempts.append((found.loss - log_slope, warp, data, found))
    _, warp, data, found = min(attempts, key=lambda attempt: attempt[0])
    if isinstance(found.hyperparameters.kernel, Matern52):
        start = found.hyperparameters._replace(kernel=Matern32())
        rougher = fit(data.select(subset), embedding, start, max_evaluations=40)
        found = min(found, rougher, key=lambda one: one.loss)
    for alternative in embedding.alternatives(data.X[subset]):
        other = fit(data.select(subset), alternative, found.hyperparameters, max_evaluations=40)
        if other.loss < found.loss - _CLEAR_EVIDENCE:
            embedding, found = alternative, other
    if len(subset) < len(values):
        found = fit(data, embedding, found.hyperparameters, max_evaluations=10)
    if not math.isfinite(found.loss):
        return None
    return FittedGP(TuningGP(data, embedding, found.hyperparameters), warp)
