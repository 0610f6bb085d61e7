"""Choose the kernel and the warp that explain the observations best.

Fitting every pair from a cold start is dear, and a few more observations change little. So that is
done only for the observations up to the latest milestone. The best of those fits is then refined on
them all. The result depends on the observations alone, whichever fits were made before.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from torch import Tensor

from es_linconga._core.arrays import Keyed, milestone
from es_linconga._core.reporting import warn_unreliable
from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.fitting import Fit, fit_each, refit
from es_linconga.models.gp.kernel import RBF, Matern32, Matern52
from es_linconga.models.gp.likelihood import Likelihood, Problem
from es_linconga.models.gp.posterior import Hyperparameters, TrainingData, TuningGP
from es_linconga.models.gp.prior import Prior, first_guess, to_logs
from es_linconga.models.gp.subset import MAX_POINTS, evenly_spaced, informative_subset
from es_linconga.models.gp.warps import Warp, candidate_warps
from es_linconga.models.limits import Limits

_MAX_POINTS_TO_COMPARE = 100  # more would rarely change the winner, at a cubic cost
_CLEAR_EVIDENCE = 3.0  # nats, for another embedding. With less, chance would decide
_EVALUATIONS = 40  # of the likelihood, in a cold fit. Most fits converge sooner
_REFINEMENTS = 10
_MAX_STATED_VARIANCE = 1e8  # in standardised units, where this already says nothing


class Observed(NamedTuple):
    """n measurements of one output, in its own units."""

    X: Tensor  # n x d
    values: Tensor  # n, all finite
    stderr: Tensor  # n, and NaN where unknown
    priority: Tensor  # n: if there are too many points, those with the lowest are kept first
    is_forecast: Tensor  # n

    @property
    def measured_stderr(self) -> Tensor:
        """A forecast's error says nothing of how precise a measurement is, so it is NaN here."""
        return self.stderr.masked_fill(self.is_forecast, math.nan)


class FittedGP(NamedTuple):
    """A GP, and the warp that leads from the objective's values to the ones that it models."""

    gp: TuningGP
    warp: Warp


class _Readings(NamedTuple):
    """The observations that a GP is to see, under each warp."""

    warps: list[Warp]
    data: list[TrainingData]
    samples: list[TrainingData]  # a few of those, on which warps and kernels are compared
    # A warp's slope turns a density of the sample's standardised values into one of its real ones.
    log_slopes: np.ndarray


def fit_gp(
    observed: Observed, embedding: Embedding, limits: Limits, *, is_optimistic: bool = False
) -> FittedGP:
    """The most probable GP. If fitting fails, this warns and uses the prior's guess.

    Good trials lie close together and count as one, so a fitted prior mean is pessimistic about
    untried points. With `is_optimistic`, the prior mean is the median of the values instead.
    """
    readings = _read(observed, embedding, limits, is_optimistic)
    early = Observed(*(column[: milestone(len(observed.X))] for column in observed))
    # Later results may reorder the priorities. That matters only if some points are left out.
    ranks = early.priority.argsort(stable=True).argsort()
    early = early._replace(priority=ranks * (len(ranks) > MAX_POINTS))
    seen = (embedding(early.X), embedding.trend(early.X), embedding.input_of)
    key = (*early, *seen, limits, is_optimistic)
    try:
        starts = _cold_fits(Keyed(key, (early, embedding, limits, is_optimistic)))
        fitted = _refined(readings, embedding, starts)
        if fitted is not None:
            return fitted
        failure = "no kernel matrix could be factored"
    except (RuntimeError, ValueError, ArithmeticError) as error:
        failure = repr(error)
    warn_unreliable(f"fitting the GP failed ({failure}); default hyperparameters are used")
    guess = first_guess(embedding.dimension, Matern52())
    return FittedGP(TuningGP(readings.data[0], embedding, guess), readings.warps[0])


def standardise(observed: Observed, warp: Warp) -> TrainingData:
    """The observations on the scale that the GP models."""
    X, values, stderr, _, is_forecast = observed
    stated_variance = warp.variance(values, stderr).clamp_max(_MAX_STATED_VARIANCE)
    typical = stated_variance if is_forecast.all() else stated_variance[~is_forecast]
    return TrainingData(X, warp.forward(values), stated_variance, measured_variance=typical)


def _read(
    observed: Observed, embedding: Embedding, limits: Limits, is_optimistic: bool
) -> _Readings:
    kept = informative_subset(embedding(observed.X), observed.priority)
    observed = Observed(*(column[kept] for column in observed))
    values = observed.values
    warps = candidate_warps(values, observed.measured_stderr, limits)
    data = [standardise(observed, warp) for warp in warps]
    if is_optimistic:
        data = [one._replace(prior_mean=float(one.y.median())) for one in data]
    subset = evenly_spaced(len(values), _MAX_POINTS_TO_COMPARE)
    log_slopes = np.array([float(warp.log_slope(values[subset]).sum()) for warp in warps])
    return _Readings(warps, data, [one.select(subset) for one in data], log_slopes)


@lru_cache(maxsize=64)  # for several outputs of several studies
def _cold_fits(arguments: Keyed) -> list[Hyperparameters]:
    """One for each warp and each smooth kernel, and perhaps a rougher one."""
    observed, embedding, limits, is_optimistic = arguments.value
    readings = _read(observed, embedding, limits, is_optimistic)
    likelihood = Likelihood(readings.samples[0].X, embedding)
    guesses = [first_guess(embedding.dimension, kernel) for kernel in (Matern52(), RBF())]
    attempts = list(product(readings.samples, guesses))
    fits = fit_each(likelihood, attempts, max_evaluations=_EVALUATIONS)
    best = np.argmin([one.loss for one in fits] - readings.log_slopes.repeat(len(guesses)))
    if isinstance(fits[best].hyperparameters.kernel, Matern52):
        rougher = fits[best].hyperparameters._replace(kernel=Matern32())
        fits += fit_each(likelihood, [(attempts[best][0], rougher)], max_evaluations=_EVALUATIONS)
    return [one.hyperparameters for one in fits]


def _refined(
    readings: _Readings, embedding: Embedding, starts: Sequence[Hyperparameters]
) -> FittedGP | None:
    """Improve on the best pair of a warp and a start. `None` if nothing can be factored."""
    likelihood = Likelihood(readings.samples[0].X, embedding)
    pairs = list(product(range(len(readings.warps)), starts))
    evaluate = likelihood.of([Problem(readings.samples[w], start.kernel) for w, start in pairs])
    logs = np.array([to_logs(start) for _, start in pairs])
    losses = evaluate(logs, np.arange(len(pairs))).loss + Prior(embedding.dimension).loss(logs)[0]
    best, start = pairs[np.argmin(losses - readings.log_slopes.repeat(len(starts)))]
    data, sample = readings.data[best], readings.samples[best]

    if alternatives := embedding.alternatives(sample.X):
        embedding, (start, _) = _most_evident(sample, [embedding, *alternatives], start)
    if len(sample.X) < len(data.X) or embedding is not likelihood.embedding:
        likelihood = Likelihood(data.X, embedding)
    found = refit(likelihood, data, start, max_evaluations=_REFINEMENTS)
    if not math.isfinite(found.loss):
        return None
    return FittedGP(TuningGP(data, embedding, found.hyperparameters), readings.warps[best])


def _most_evident(
    data: TrainingData, embeddings: Sequence[Embedding], start: Hyperparameters
) -> tuple[Embedding, Fit]:
    """The first of some embeddings with its fit, unless another is clearly better."""
    likelihoods = (Likelihood(data.X, embedding) for embedding in embeddings)
    fits = [refit(one, data, start, max_evaluations=_EVALUATIONS) for one in likelihoods]
    best = min(range(len(fits)), key=lambda n: fits[n].loss + _CLEAR_EVIDENCE * (n > 0))
    return embeddings[best], fits[best]
