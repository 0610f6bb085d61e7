"""Posterior draws of the kernel, the warp and the hyperparameters, by sequential Monte Carlo.

Particles start from the prior, and the likelihood is tempered in. So unlike a chain from the mode,
they find every explanation of the data: short lengthscales with little noise, for one, and long
ones with much. The prior mean has a flat prior, and is integrated out and then drawn.
"""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.optimize import brentq
from scipy.special import logit, ndtr, softmax

from es_linconga.models.gp.embedding import Embedding
from es_linconga.models.gp.kernel import RBF, Matern32, Matern52
from es_linconga.models.gp.likelihood import Evaluated, Likelihood, Problem
from es_linconga.models.gp.subset import evenly_spaced
from es_linconga.models.gp.tuning_gp import Hyperparameters, TuningGP
from es_linconga.models.gp.warps import Warp
from es_linconga.models.lookup import settings_of
from es_linconga.models.measurements import Measurements
from es_linconga.models.noise import INDEPENDENT, JUDGE, LogNormal, Term
from es_linconga.models.observations import Observations

_KERNELS = (RBF(), Matern52(), Matern32())
# The hyperparameters come from this many observations. A comparison holds one bit at most, and with
# fewer of those, people's choices are predicted worse.
_MAX_POINTS, _MAX_WITH_COMPARISONS = 200, 512
_PARTICLES_EACH = 2  # for each draw. Fewer collapse onto one explanation, and more cost time
_DRAWS_EACH = 32  # of the numbers behind inequalities, so that each path has its own
_MOVES = 4  # after each step
_UNFACTORABLE = -1e100
# Prior medians of the noise's variance and of the discrepancy's, by whether the space is discrete.
# There neighbours really differ, and advice that reads that as noise leaves a table's best row for
# worse ones. Elsewhere scatter is mostly noise, and advice that reads it as real trusts luck.
_SCATTER = {False: (1e-2, 1e-6), True: (1e-4, 1e-2)}
# Duels without rematches hardly show a judge's noise. The search's prior leaves `p_best` too sure.
_NOISIER_JUDGE = JUDGE._replace(median=0.08, log_deviation=2.5)


def draw_gps(
    measured: Measurements,
    embedding: Embedding,
    warps: Sequence[Warp],
    count: int,
    is_discrete: bool,
    seed: int = 0,
) -> list[tuple[TuningGP, Warp]]:
    """`count` equally likely GPs, in the order of their warps."""
    noise, discrepancy = (INDEPENDENT._replace(median=one) for one in _SCATTER[is_discrete])
    data = [_with_priors(measured.observed(warp), noise) for warp in warps]
    most = _MAX_POINTS if measured.comparisons is None else _MAX_WITH_COMPARISONS
    sample = evenly_spaced(len(data[0].y), most)
    samples = [one.select(sample) for one in data]
    # To the likelihood, the discrepancy is noise that the repeats of a setting share.
    shared = Term(discrepancy, settings_of(samples[0].X))
    samples = [one._replace(noise=one.noise.with_term(shared)) for one in samples]
    log_slopes = np.array([measured.log_jacobian(warp, sample) for warp in warps])
    particles = _Particles(samples, log_slopes, embedding, _PARTICLES_EACH * count, seed)
    particles.temper()
    drawn: list[tuple[TuningGP, Warp]] = []
    for which, hyperparameters in sorted(particles.draws(count), key=lambda pair: pair[0]):
        *variances, last = hyperparameters.variances
        own = hyperparameters._replace(variances=tuple(variances), discrepancy=last)
        gp = TuningGP(
            data[which], embedding, own, num_draws=_DRAWS_EACH, seed=count * seed + len(drawn)
        )
        drawn.append((gp, warps[which]))
    return drawn


def _with_priors(data: Observations, noise: LogNormal) -> Observations:
    """The search may doubt an error of zero. Here the discrepancy takes up any misfit."""
    stated, ((_, unstated, _), (prior, groups, _), *others), _ = data.noise
    others = [one._replace(prior=_NOISIER_JUDGE) if one.prior == JUDGE else one for one in others]
    terms = (Term(noise, unstated), Term(prior, groups.where(stated > 0, -1)), *others)
    return data._replace(noise=data.noise._replace(stated=stated + 1e-10, terms=terms))


class _Particles:
    """Each has a setting of h logarithms, and two standard normals that pick a warp and a kernel.

    There is a sample of the observations for each warp, with the logarithm of its Jacobian.
    """

    def __init__(
        self,
        samples: Sequence[Observations],
        log_slopes: np.ndarray,
        embedding: Embedding,
        count: int,
        seed: int,
    ) -> None:
        likelihood = Likelihood(samples[0], embedding)
        self._evaluator = likelihood.of([Problem(*pair) for pair in product(samples, _KERNELS)])
        self._prior, self._log_slopes = likelihood.prior, log_slopes
        self._infers_the_mean = samples[0].prior_mean is None
        self._first_term = embedding.dimension + 1
        self._source = source = np.random.default_rng(seed)
        self._states = np.c_[self._prior.sample(count, source), source.normal(size=(count, 2))]
        self._log_likelihood = self._log_likelihood_at(self._states)

    def _evaluate(self, states: np.ndarray) -> tuple[Evaluated, np.ndarray, np.ndarray]:
        """With the positions of the states' warps and kernels."""
        sizes = np.array([len(self._log_slopes), len(_KERNELS)])
        warps, kernels = np.minimum(ndtr(states[:, -2:]) * sizes, sizes - 1).astype(int).T
        return self._evaluator(states[:, :-2].copy(), warps * sizes[1] + kernels), warps, kernels

    def draws(self, count: int) -> list[tuple[int, Hyperparameters]]:
        """Each with the position of its warp."""
        states = self._states[evenly_spaced(len(self._states), count)].reshape(count, -1)
        found, warps, kernels = self._evaluate(states)
        if np.isinf(found.loss).any():
            raise ValueError("no kernel matrix could be factored")
        constants = found.constant
        if self._infers_the_mean:
            constants = self._source.normal(constants, found.constant_precision**-0.5)
        return [
            (warp, self._prior.from_logs(state[:-2], _KERNELS[kernel], constant))
            for state, warp, kernel, constant in zip(states, warps, kernels, constants, strict=True)
        ]

    def temper(self) -> None:
        """Take the particles from the prior to the posterior."""
        power, count = 0.0, len(self._states)
        strata = (np.arange(count) + 0.5) / count
        while power < 1:
            step = self._next_step(1 - power)
            power = 1.0 if step == 1 - power else power + step
            kept = softmax(step * self._log_likelihood).cumsum().searchsorted(strata)
            self._states, self._log_likelihood = self._states[kept], self._log_likelihood[kept]
            for _ in range(_MOVES):
                self._offer(self._moved(), power, self._source.exponential(size=count))
        # Without repeats, the noise and the discrepancy can trade places, which no short move does.
        swapped = self._states.copy()
        swapped[:, [self._first_term, -3]] = swapped[:, [-3, self._first_term]]
        self._offer(swapped, 1.0, self._source.permutation(logit(strata)))  # Barker's rule

    def _next_step(self, most: float) -> float:
        """The largest rise in the likelihood's power that keeps half the effective sample size."""
        usable = self._log_likelihood[self._log_likelihood > _UNFACTORABLE]

        def surplus(log_step: float) -> float:
            weights = softmax(math.exp(log_step) * usable)
            return 1 / (weights @ weights) - len(usable) / 2

        if not len(usable) or surplus(math.log(most)) >= 0:
            return most
        return math.exp(brentq(surplus, -100, math.log(most), xtol=0.01))

    def _moved(self) -> np.ndarray:
        """Each particle, along the difference of two others (ter Braak 2006)."""
        states, source = self._states, self._source
        count, size = states.shape
        first, second = source.integers(count, size=(2, count))
        lengths = 1.4 / math.sqrt(size) * source.lognormal(0, 0.5, (count, 1))
        return source.normal(states + lengths * (states[first] - states[second]), 0.02)

    def _offer(self, proposed: np.ndarray, power: float, allowed_losses: np.ndarray) -> None:
        log_likelihood = self._log_likelihood_at(proposed)
        gain = power * (log_likelihood - self._log_likelihood)
        is_taken = (
            gain + self._log_prior(proposed) - self._log_prior(self._states) > -allowed_losses
        )
        self._states[is_taken] = proposed[is_taken]
        self._log_likelihood[is_taken] = log_likelihood[is_taken]

    def _log_prior(self, states: np.ndarray) -> np.ndarray:
        return -self._prior.loss(states[:, :-2])[0] - np.square(states[:, -2:]).sum(1) / 2

    def _log_likelihood_at(self, states: np.ndarray) -> np.ndarray:
        is_allowed = self._prior.allows(states[:, :-2])
        found, warps, _ = self._evaluate(states[is_allowed])
        values = np.full(len(states), -np.inf)
        values[is_allowed] = self._log_slopes[warps] - found.loss
        if self._infers_the_mean:
            values[is_allowed] -= np.log(found.constant_precision) / 2
        return values.clip(min=_UNFACTORABLE)
