"""Representers: the distinct minimisers of posterior draws on a pool of candidate points.

No proposal density is needed, because it cancels from the mutual information.
"""

import math
from collections.abc import Callable

import torch
from torch import Generator, Tensor

from es_linconga.acquisition.feasible import FeasibleSet, distinct
from es_linconga.acquisition.surrogate import Surrogate
from es_linconga.gaussian.randomness import normal, uniform

Projection = Callable[[Tensor], Tensor]

_POOL = 512  # space-filling points, and as many perturbations
_DRAWS = 256
_CENTRES = 8
_REFINEMENTS = 3
_SCALES = (1e-3, 0.3)
_MAX_SHARE = 0.99  # of the draws that one point may win


def representers_among(
    surrogate: Surrogate, choices: Tensor, count: int, generator: Generator
) -> Tensor:
    """Up to `count` of `n x d` choices."""
    pool, size = distinct(choices), max(2 * _POOL, count)
    if len(pool) > size:
        mean, deviation = surrogate.marginals(pool)
        pool = pool[(mean - 3 * deviation).topk(size, largest=False).indices]
    return _select(pool, *_draw(surrogate, pool, count, generator), count)


def representers_within(
    surrogate: Surrogate, space: FeasibleSet, project: Projection, count: int, generator: Generator
) -> Tensor:
    """Up to `count` points of `space`, zooming in for as long as too few points win."""
    size = max(_POOL, count)
    spread = project(space.sample(size, generator))
    observed = space.snap(surrogate.observed_points(space.dimension))
    known = torch.cat([project(observed), spread[:64]]) if len(observed) else spread
    best = known[surrogate.marginals(known)[0].argsort()[:_CENTRES]]
    # Squaring gives the best of the centres the most neighbours.
    centres = best[(uniform(generator, size).square() * len(best)).long()]
    kept = torch.cat([spread, best])
    for refinement in range(_REFINEMENTS + 1):
        smallest, largest = math.log(_SCALES[0] / 2**refinement), math.log(_SCALES[1])
        scales = (smallest + (largest - smallest) * uniform(generator, len(centres))).exp()
        neighbours = space.perturb(centres, scales, generator)
        pool = torch.cat([kept, project(neighbours) if len(neighbours) else neighbours])
        pool = distinct(pool)
        mean, deviations = _draw(surrogate, pool, count, generator)
        winners = (mean + deviations).argmin(-1).flatten()
        shares = winners.bincount() / len(winners)
        if torch.special.entr(shares).sum().exp() >= min(count, len(winners) / 8, len(pool)) / 2:
            break
        centres = pool[winners[:: max(1, len(winners) // size)]]
        kept = _select(pool, mean, deviations, max(count, _POOL // 4))
    return _select(pool, mean, deviations, count)


def _draw(
    surrogate: Surrogate, pool: Tensor, count: int, generator: Generator
) -> tuple[Tensor, Tensor]:
    """The `B x n` mean on the pool, and `N x B x n` posterior deviations from it."""
    mean, covariance = surrogate.joint(pool)
    num_draws = math.ceil(max(_DRAWS, 4 * count) / len(mean))
    deviations = [normal(generator, num_draws, len(pool)) @ _root(part).T for part in covariance]
    return mean, torch.stack(deviations, 1)


def _root(covariance: Tensor) -> Tensor:
    """A Cholesky factor with the least jitter that works, which is added in place."""
    variance = covariance.diagonal().clone()
    for exponent in range(-12, 0, 2):
        covariance.diagonal().copy_(variance + variance.abs().max() * 10.0**exponent)
        factor, failed = torch.linalg.cholesky_ex(covariance.mT)  # column-major saves a copy
        if not failed:
            return factor
    return variance.clamp_min(0).sqrt().diag()  # nothing but rounding is left


def _select(pool: Tensor, mean: Tensor, deviations: Tensor, count: int) -> Tensor:
    """The first `count` distinct winners, and then the points that came closest to winning.

    If one point wins nearly always, the deviations are inflated until it has rivals.
    """
    for step in range(100):
        draws = (mean + 1.5**step * deviations).flatten(0, 1)
        lowest, winners = draws.min(-1)
        if winners.bincount().max() <= _MAX_SHARE * len(winners) or len(pool) == 1:
            break
    gaps = draws - lowest[:, None]
    priority = len(draws) + (gaps.mean(0) / gaps.std(0)).nan_to_num(0.0)
    priority.scatter_reduce_(0, winners, torch.arange(len(draws)).to(priority), "amin")
    return pool[priority.argsort(stable=True)[:count]]
