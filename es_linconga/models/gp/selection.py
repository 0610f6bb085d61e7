"""Choose the kernel and the warp that explain the observations best.

Fitting every pair from a cold start is expensive, and a few more observations change little. So
that is done only for the observations up to the latest milestone. The best of those fits is then
refined on them all. The result depends on the observations alone, whichever fits were made before.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from es_linconga._core.arrays import Keyed
from es_linconga._core.reporting import warn_unreliable
from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.fitting import Fit, fit_each, refit
from es_linconga.models.gp.kernel import RBF, Matern32, Matern52
from es_linconga.models.gp.likelihood import Likelihood, Problem
from es_linconga.models.gp.prior import Prior, to_logs
from es_linconga.models.gp.subset import (
    MAX_COMPARISONS,
    MAX_POINTS,
    evenly_spaced,
    informative_subset,
)
from es_linconga.models.gp.tuning_gp import Hyperparameters, TuningGP
from es_linconga.models.gp.warps import Warp, candidate_warps
from es_linconga.models.limits import Limits
from es_linconga.models.measurements import Measurements
from es_linconga.models.noise import Noise
from es_linconga.models.observations import Observations

_MAX_POINTS_TO_COMPARE = 100  # more would rarely change the winner, at a cubic cost
_CLEAR_EVIDENCE = 3.0  # nats, for another embedding. With less, chance would decide
_EVALUATIONS = 40  # of the likelihood, in a cold fit. Most fits converge sooner
_REFINEMENTS = 10


class FitOptions(NamedTuple):
    limits: Limits = Limits()
    # Good trials lie close together and count as one, so a fitted prior mean is pessimistic about
    # untried points. An optimistic one is the median of the values.
    is_optimistic: bool = False
    is_discrete: bool = False  # the space is
    num_settings: float = math.inf  # in that space, if they are few enough to list
    is_mirrored: bool = False  # the warps compress the low values, and not the high ones
    value_range: Limits = Limits()


class FittedGP(NamedTuple):
    """A GP, and the warp that leads from the objective's values to the ones that it models."""

    gp: TuningGP
    warp: Warp


class _Readings(NamedTuple):
    """The observations that a GP is to see, under each warp."""

    warps: list[Warp]
    data: list[Observations]
    samples: list[Observations]  # a few of those, on which warps and kernels are compared
    # A warp's slope turns a density of the sample's standardised values into one of its real ones.
    log_slopes: np.ndarray
    measured: Measurements


def fit_gp(
    measured: Measurements, embedding: Embedding, priority: Tensor, options: FitOptions
) -> FittedGP:
    """The most probable GP. If fitting fails, this warns and uses the prior's guess.

    If there are too many points, those with the lowest of `n` priorities are kept first.
    """
    readings = _read(measured, embedding, priority, options)
    early = measured.up_to_a_milestone()
    count = len(early.values)
    # Later results may reorder the priorities. That matters only if some points are left out.
    ranks = priority[:count].argsort(stable=True).argsort() * (count > MAX_POINTS)
    seen = (embedding(early.all_points), embedding.trend(early.all_points), embedding.input_of)
    try:
        starts = _cold_fits(
            Keyed((*early.tensors(), ranks, *seen, options), (early, embedding, ranks, options))
        )
        fitted = _refined(readings, embedding, starts)
        if fitted is not None:
            return fitted
        failure = "no kernel matrix could be factored"
    except (RuntimeError, ValueError, ArithmeticError) as error:
        failure = repr(error)
    warn_unreliable(f"fitting the GP failed ({failure}); default hyperparameters are used")
    guess = Prior(embedding.dimension, readings.data[0].noise).first_guess(Matern52())
    return FittedGP(TuningGP(readings.data[0], embedding, guess), readings.warps[0])


def _read(
    measured: Measurements, embedding: Embedding, priority: Tensor, options: FitOptions
) -> _Readings:
    measured = measured.select(informative_subset(embedding(measured.points), priority))
    measured = measured.with_latest_comparisons(MAX_COMPARISONS)
    values, stderr = measured.values, measured.measured_stderr
    warps = candidate_warps(values, stderr, options.limits, is_mirrored=options.is_mirrored)
    data = [measured.observed(warp) for warp in warps]
    if options.is_optimistic and len(values):
        medians = (float(warp.forward(values).median()) for warp in warps)
        data = [one._replace(prior_mean=own) for one, own in zip(data, medians, strict=True)]
    subset = evenly_spaced(len(data[0].y), _MAX_POINTS_TO_COMPARE)
    log_slopes = np.array([measured.log_jacobian(warp, subset) for warp in warps])
    samples = [one.select(subset) for one in data] if len(subset) < len(data[0].y) else data
    return _Readings(warps, data, samples, log_slopes, measured)


@lru_cache(maxsize=64)  # for several outputs of several studies
def _cold_fits(arguments: Keyed) -> list[Hyperparameters]:
    """One for each warp and each smooth kernel, and perhaps a rougher one."""
    readings = _read(*arguments.value)
    likelihood = Likelihood(readings.samples[0], arguments.value[1])
    guesses = [likelihood.prior.first_guess(kernel) for kernel in (Matern52(), RBF())]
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
    likelihood = Likelihood(readings.samples[0], embedding)
    pairs = list(product(range(len(readings.warps)), starts))
    evaluate = likelihood.of([Problem(readings.samples[w], start.kernel) for w, start in pairs])
    logs = np.array([to_logs(start) for _, start in pairs])
    losses = evaluate(logs, np.arange(len(pairs))).loss + likelihood.prior.loss(logs)[0]
    best, start = pairs[np.argmin(losses - readings.log_slopes.repeat(len(starts)))]
    data, sample = readings.data[best], readings.samples[best]

    if alternatives := embedding.alternatives(sample.X):
        embedding, (start, _) = _most_evident(sample, [embedding, *alternatives], start)
    if len(sample.y) < len(data.y) or embedding is not likelihood.embedding:
        sample = data.select(evenly_spaced(len(data.y), MAX_POINTS))
        likelihood = Likelihood(sample, embedding)
    found = refit(likelihood, sample, start, max_evaluations=_REFINEMENTS)
    if not math.isfinite(found.loss):
        return None
    warp, variances = readings.warps[best], found.hyperparameters.variances
    noise = _next_noise(readings.measured, warp, data.noise, variances)
    return FittedGP(TuningGP(data, embedding, found.hyperparameters, noise), warp)


def _next_noise(
    measured: Measurements, warp: Warp, noise: Noise, variances: Sequence[float]
) -> float:
    """The variance of a new result, apart from what it shares with others of its block."""
    if measured.pooling is not None:
        return float(warp.variance(measured.values, measured.pooling.deviation).median())
    own = [0.0 if term.cancels else one for one, term in zip(variances, noise.terms, strict=True)]
    is_typical = torch.ones_like(noise.stated, dtype=torch.bool)
    is_typical[: len(measured.values)] = ~measured.is_forecast
    return float(noise.diagonal(own)[is_typical | ~is_typical.any()].median())


def _most_evident(
    data: Observations, embeddings: Sequence[Embedding], start: Hyperparameters
) -> tuple[Embedding, Fit]:
    """The first of some embeddings with its fit, unless another is clearly better."""
    likelihoods = (Likelihood(data, embedding) for embedding in embeddings)
    fits = [refit(one, data, start, max_evaluations=_EVALUATIONS) for one in likelihoods]
    best = min(range(len(fits)), key=lambda n: fits[n].loss + _CLEAR_EVIDENCE * (n > 0))
    return embeddings[best], fits[best]
