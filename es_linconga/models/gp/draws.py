"""Posterior draws of the tuning GP's hyperparameters, by tempered sequential Monte Carlo.

Particles start from the prior, and the likelihood is let in by steps. So unlike a chain from the
mode, they find every explanation of the data: short lengthscales with little noise, for one, and
long ones with much. The prior mean has a flat prior, and is integrated out and then drawn.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, ndtri, softmax

from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.kernel import RBF, Kernel, Matern32, Matern52
from es_linconga.models.gp.likelihood import Evaluated, Likelihood, Problem
from es_linconga.models.gp.posterior import Hyperparameters, TrainingData, TuningGP
from es_linconga.models.gp.prior import Prior, from_logs
from es_linconga.models.gp.selection import Observed, standardise
from es_linconga.models.gp.subset import evenly_spaced, informative_subset
from es_linconga.models.gp.warps import Warp

_KERNELS = (RBF(), Matern52(), Matern32())
_MAX_POINTS = 1024  # that the members see
_MAX_POINTS_TO_DRAW = 200  # from which their hyperparameters come
# Objectives surprise a stationary GP more often than it expects. So each member's spread is scaled
# by a factor, whose logarithm is normal around zero with this deviation. That makes heavier tails.
_WIDENING_DEVIATION = 0.2
# For each kernel. Fewer collapse onto one explanation. Even these lean a little towards noise.
_NUM_PARTICLES = 40
_EFFECTIVE_SHARE = 0.5  # of the particles, after each step's weights
_MOVES = 4  # after each step
# The power of each kernel's evidence. None of them is the truth, and at full power the smoothest
# takes all. Much less lets a rough kernel widen every bound.
_TRUST_IN_EVIDENCE = 0.5
_UNFACTORABLE = -1e100


def draw_members(
    observed: Observed, embedding: Embedding, warp: Warp, count: int, seed: int
) -> list[TuningGP]:
    """`count` equally likely GPs of the data that `fit_gp` was given, under its warp."""
    X, priority = observed.X, observed.priority
    data = standardise(observed, warp)
    sample = data.select(evenly_spaced(len(X), _MAX_POINTS_TO_DRAW))
    data = data.select(informative_subset(embedding(X), priority, _MAX_POINTS))
    draws = draw_hyperparameters(sample, embedding, _KERNELS, count, seed)
    quantiles = np.random.default_rng(seed).permutation(count) + 0.5
    factors = np.exp(_WIDENING_DEVIATION * ndtri(quantiles / count)).tolist()
    return [TuningGP(data, embedding, _widened(*pair)) for pair in zip(draws, factors, strict=True)]


def _widened(hyperparameters: Hyperparameters, factor: float) -> Hyperparameters:
    """The same posterior mean, with deviations that are `factor` times as large."""
    return hyperparameters._replace(
        signal_variance=factor**2 * hyperparameters.signal_variance,
        noise_variance=factor**2 * hyperparameters.noise_variance,
    )


def draw_hyperparameters(
    data: TrainingData, embedding: Embedding, kernels: Sequence[Kernel], count: int, seed: int
) -> list[Hyperparameters]:
    """`count` equally weighted draws, ordered by kernel. Its evidence decides a kernel's share."""
    source = np.random.default_rng(seed)
    likelihood = Likelihood(data.X, embedding)
    size = max(count, _NUM_PARTICLES)
    populations = [_Particles(likelihood, Problem(data, one), size, source) for one in kernels]
    shares = softmax([_TRUST_IN_EVIDENCE * population.temper() for population in populations])
    draws = []
    for number, which in enumerate(np.sort(source.choice(len(kernels), count, p=shares))):
        logs = populations[which].logs[number]
        found = populations[which].evaluate(logs[None])
        if math.isinf(found.loss.item()):
            raise ValueError("no kernel matrix could be factored")
        constant = source.normal(found.constant.item(), found.constant_precision.item() ** -0.5)
        draws.append(from_logs(logs, kernels[which], constant))
    return draws


class _Particles:
    """`N x h` `logs` of the hyperparameters, for one problem."""

    def __init__(
        self, likelihood: Likelihood, problem: Problem, count: int, source: np.random.Generator
    ) -> None:
        self._evaluator = likelihood.of([problem])
        self._prior = Prior(likelihood.embedding.dimension, is_open_to_noise=True)
        self._source = source
        self.logs = self._prior.sample(count, source)
        self._log_likelihood = self._log_likelihood_at(self.logs)

    def evaluate(self, logs: np.ndarray) -> Evaluated:
        return self._evaluator(logs, np.zeros(len(logs), int))

    def temper(self) -> float:
        """Take the particles from the prior to the posterior. Returns the log evidence."""
        power = log_evidence = 0.0
        while power < 1:
            step = self._next_step(1 - power)
            power = 1.0 if step == 1 - power else power + step
            log_weights = step * self._log_likelihood
            log_evidence += logsumexp(log_weights) - math.log(len(log_weights))
            kept = self._source.choice(len(log_weights), len(log_weights), p=softmax(log_weights))
            self.logs = self.logs[kept]
            self._log_likelihood = self._log_likelihood[kept]
            for _ in range(_MOVES):
                self._move(power)
        return log_evidence

    def _next_step(self, most: float) -> float:
        """The largest rise in the likelihood's power that leaves enough effective particles."""
        usable = self._log_likelihood[self._log_likelihood > _UNFACTORABLE]

        def surplus(log_step: float) -> float:
            weights = softmax(math.exp(log_step) * usable)
            return 1 / (weights @ weights) - _EFFECTIVE_SHARE * len(usable)

        if not len(usable) or surplus(math.log(most)) >= 0:
            return most
        return math.exp(brentq(surplus, -100, math.log(most), xtol=0.01))

    def _move(self, power: float) -> None:
        """A Metropolis step along the difference of two other particles (ter Braak 2006)."""
        count, size = self.logs.shape
        first, second = self._source.integers(count, size=(2, count))
        lengths = 1.7 / math.sqrt(size) * np.exp(0.5 * self._source.normal(size=(count, 1)))
        proposed = self.logs + lengths * (self.logs[first] - self.logs[second])
        proposed += 0.01 * self._source.normal(size=proposed.shape)
        log_likelihood = self._log_likelihood_at(proposed)
        gain = power * (log_likelihood - self._log_likelihood)
        gain += self._prior.loss(self.logs)[0] - self._prior.loss(proposed)[0]
        is_accepted = gain > -self._source.exponential(size=count)
        self.logs[is_accepted] = proposed[is_accepted]
        self._log_likelihood[is_accepted] = log_likelihood[is_accepted]

    def _log_likelihood_at(self, logs: np.ndarray) -> np.ndarray:
        is_allowed = self._prior.allows(logs)
        found = self.evaluate(logs[is_allowed])
        values = np.full(len(logs), -np.inf)
        values[is_allowed] = -found.loss - np.log(found.constant_precision) / 2
        return values.clip(min=_UNFACTORABLE)
