"""Each setting's mean over all blocks, estimated from its results on some of them.

A result is its setting's level, plus a random effect of its block, plus an interaction whose
variance depends on the setting. Given the variances, the generalised least-squares estimates and
their covariance are sufficient for the means. So the GP sees one value for each setting, however
many results there are. The variances are REML estimates (Schall 1991).

Shapes: n results of u settings, on the k blocks that have been run out of K.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy.special import stdtr
from torch import Tensor

from es_linconga.models.measurements import Pooling

_ROUNDING = 1e-13  # of the largest result
_ROUNDS = 6  # with fewer, the variances still show their first guess
# Degrees of freedom of the prior that pulls a setting's variance towards the trend of all (Smyth
# 2004). With fewer, two close results pass for precision. With more, an erratic setting is trusted.
_PRIOR_DEGREES = 6.0
# The variance grows with the squared gap to the best setting, by about this factor. Without that, a
# terrible setting would blur the differences between the good ones.
_GROWTH = 0.1
# The most growth in the variance of a setting's mean. Were the setting the best it would have none,
# so growth must not explain its own gap away. With more, one terrible result passes for bad luck.
_MOST_GROWTH = 0.02
_MOST_PULL = 3.0  # of a first guess on a variance, which it may exceed by orders of magnitude


class Results(NamedTuple):
    """No pair of a setting and a block occurs twice. Both are numbered from 0, without gaps."""

    settings: np.ndarray  # n
    blocks: np.ndarray  # n
    losses: np.ndarray  # n


class Pooled(NamedTuple):
    means: Tensor  # u
    stderr: Tensor  # u
    pooling: Pooling
    degrees: float  # of freedom behind the interactions' variance. With none, errors are guesses

    def chance_below(self, setting: int, level: float) -> float:
        """That its mean is below the level. Student's t allows for errors that rest on little."""
        lead = (level - self.means[setting]) / self.stderr[setting]
        return float(stdtr(min(max(self.degrees, 1e-3), _PRIOR_DEGREES), float(lead)))


class _Variances(NamedTuple):
    blocks: float
    least: float  # of the interactions, at the best setting
    growth: float
    own: np.ndarray  # u


class _Solution(NamedTuple):
    levels: Tensor  # u
    covariance: Tensor  # u x u
    effects: Tensor  # k
    loadings: Tensor  # k x u: how each effect falls as the levels rise
    slack: Tensor  # k: the effects' variances, given the levels


def pool(results: Results, num_blocks: int, *, new_data: float = 0.0) -> Pooled:
    """The means over `num_blocks`. A setting that has run on them all has no error.

    `new_data` adds this multiple of one result's variance to each, for means over other data.
    """
    settings, blocks, losses = results
    unit = float(np.abs(losses).max()) or 1.0
    origin = float(np.median(losses / unit))
    scaled = results._replace(losses=losses / unit - origin)
    counts = np.bincount(settings)
    guess = _first_guess(scaled.losses)
    variances = _Variances(guess, guess, _GROWTH, np.full(len(counts), guess))
    variances = variances._replace(own=_trend(variances, plain_means(settings, scaled.losses)))
    for _ in range(_ROUNDS):
        found = _solve(scaled, variances)
        variances, degrees = _updated(scaled, found, variances, guess)
    excess = (variances.growth - _MOST_GROWTH * counts).clip(min=0) * _PRIOR_DEGREES
    excess *= (found.levels - found.levels.min()).square().numpy() / (_PRIOR_DEGREES + degrees)
    variances = variances._replace(own=variances.own - excess)
    found = _solve(scaled, variances)

    is_missing = torch.ones_like(found.loadings.T)
    is_missing[settings, blocks] = 0
    left = torch.from_numpy(num_blocks - counts).double()
    # The mean of a variance's posterior exceeds its estimate.
    own = torch.from_numpy(variances.own * (1 + 2 / (_PRIOR_DEGREES + degrees - 2)))
    slopes = left.diag() - is_missing @ found.loadings
    covariance = slopes @ found.covariance @ slopes.T + is_missing * found.slack @ is_missing.T
    covariance += (num_blocks - len(found.effects)) * variances.blocks + (left * own).diag()
    covariance = covariance / num_blocks**2 + new_data * (own.diag() + variances.blocks)

    seen = torch.from_numpy(plain_means(settings, losses))
    unseen = left * (found.levels + origin) + is_missing @ found.effects
    means = seen * (1 - left / num_blocks) + unit * (unseen / num_blocks)
    # A setting whose results all sit on a limit must not be rounded past it.
    means = seen.where((means / 2 - seen / 2).abs() <= _ROUNDING * unit, means)
    stderr = covariance.diagonal().sqrt()
    correlation = (covariance / stderr.outer(stderr)).nan_to_num(0.0) * (1 - 1e-9)
    pooling = Pooling(correlation.fill_diagonal_(1), unit * own.sqrt())
    return Pooled(means, unit * stderr, pooling, float(degrees.sum()))


def plain_means(groups: np.ndarray, losses: np.ndarray) -> np.ndarray:
    """By group, from `n` of each. A group whose losses are all equal gets exactly that value."""
    counts, any_one = np.bincount(groups), np.empty(groups.max() + 1)
    any_one[groups] = losses
    return any_one + 2 * np.bincount(groups, (losses / 2 - any_one[groups] / 2) / counts[groups])


def _first_guess(losses: np.ndarray) -> float:
    """The variance of the better results, since a few poor ones may be wild."""
    better = np.sort(losses)[: max(3 * len(losses) // 4, 3)]
    return max(float(better.var() if np.ptp(better) else losses.var()), 1e-100)


def _trend(variances: _Variances, levels: np.ndarray) -> np.ndarray:
    return variances.least + variances.growth * np.square(levels - levels.min())


def _solve(results: Results, variances: _Variances) -> _Solution:
    """Henderson's equations, with the blocks eliminated first since no two of them interact."""
    settings, blocks, losses = map(torch.from_numpy, results)
    precisions = torch.from_numpy(1 / variances.own)[settings]
    table = losses.new_zeros(int(blocks.max()) + 1, len(variances.own))
    table[blocks, settings] = precisions
    slack = 1 / (1 / variances.blocks + table.sum(1))
    loadings = table * slack[:, None]
    by_setting, by_block = (one.bincount(precisions * losses) for one in (settings, blocks))
    factor = torch.linalg.cholesky(table.sum(0).diag() - table.T @ loadings)
    covariance = torch.cholesky_inverse(factor)
    levels = torch.cholesky_solve((by_setting - by_block @ loadings)[:, None], factor)[:, 0]
    return _Solution(levels, covariance, slack * by_block - loadings @ levels, loadings, slack)


def _updated(
    results: Results, found: _Solution, old: _Variances, guess: float
) -> tuple[_Variances, np.ndarray]:
    """Each variance as a sum of squares over its degrees of freedom, and `u` such degrees."""
    settings, blocks, losses = results
    shared = found.loadings @ found.covariance
    of_effects = ((shared * found.loadings).sum(1) + found.slack).numpy()
    levels, effects = found.levels.numpy(), found.effects.numpy()
    of_fits = found.covariance.diagonal().numpy()[settings] + of_effects[blocks]
    of_fits -= 2 * shared.numpy()[blocks, settings]
    degrees = np.bincount(settings, 1 - of_fits / old.own[settings]).clip(min=0)
    squares = np.bincount(settings, np.square(losses - levels[settings] - effects[blocks]))

    # The trend is a gamma regression, in which no setting counts for more than the prior's degrees.
    trend, weights = _trend(old, levels), _PRIOR_DEGREES / (_PRIOR_DEGREES + degrees)

    def refitted(value: float, first: float, shares: np.ndarray) -> float:
        seen = (weights * shares * squares / trend).sum() + min(first / value, _MOST_PULL)
        return value * seen / ((weights * shares * degrees).sum() + 1)

    least = refitted(old.least, guess, old.least / trend)
    growth = refitted(old.growth, _GROWTH, 1 - old.least / trend)
    of_blocks = np.square(effects).sum() + min(guess, _MOST_PULL * old.blocks)
    of_blocks /= (1 - of_effects / old.blocks).clip(min=0).sum() + 1
    new = _Variances(of_blocks, max(least, 1e-9 * of_blocks), growth, old.own)
    own = (_PRIOR_DEGREES * _trend(new, levels) + squares) / (_PRIOR_DEGREES + degrees)
    return new._replace(own=own), degrees
