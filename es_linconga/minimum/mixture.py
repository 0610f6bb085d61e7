"""A Gaussian vector as a mixture over which entry is the minimum: what Entropy Search needs.

In whitened coordinates u, the gradient of log p_min by the mean is `E[u | i]` and its Hessian is
`Cov[u | i] - I`, so no covariance is inverted.
"""

from typing import NamedTuple

import torch
from torch import Generator, Tensor

from es_linconga.gaussian.moves import repeat_points
from es_linconga.gaussian.randomness import normal
from es_linconga.gaussian.reporting import progress_bar
from es_linconga.minimum.contenders import Contenders
from es_linconga.minimum.derivatives import chain_moments
from es_linconga.minimum.estimation import estimate_minimum

_ENOUGH_HITS = 32
_MAX_RIVALS = 16
_NEGLIGIBLE_SHARE = 1e-3  # of the mass outside the favourite
_SHRINKAGE = 2.0  # prior draws in each covariance, which keep it positive definite


class Mixture(NamedTuple):
    """p_min and its whitened derivatives for the K contenders that have any mass."""

    contender: Tensor  # K
    probability: Tensor  # K, summing to 1
    gradient: Tensor  # K x r
    hessian: Tensor  # K x r x r


def favourite_lead(contenders: Contenders) -> float:
    """By how many standard deviations the lowest mean leads its closest rival."""
    if len(contenders) == 1:
        return 0.0
    return float(contenders.walls(contenders.mean.argmin()[None]).offsets.min())


def minimum_mixture(contenders: Contenders, num_draws: int, generator: Generator) -> Mixture:
    """Estimate the mixture from shared draws, and by HDR if those leave one contender alone."""
    rank = contenders.root.shape[1]
    identity = torch.eye(rank, dtype=torch.float64, device=contenders.mean.device)
    draws = normal(generator, num_draws, rank)
    winners = contenders.values(draws).argmin(1)
    index, hits = winners.unique(return_counts=True)
    groups = draws[winners.argsort(stable=True)].split(hits.tolist())
    first = torch.stack([group.mean(0) for group in groups])
    second = torch.stack([group.T @ group / len(group) for group in groups])
    probability, counts = hits.double() / num_draws, hits.double()

    # Rare contenders add little to the information, unless they are all that is uncertain.
    if len(contenders) > 1 and num_draws - hits.max() < _ENOUGH_HITS:
        top = hits.argmax()[None]
        rare = _rare_contenders(contenders, index[top], num_draws, generator)
        favourite = (index[top], 1 - rare[1].sum()[None], first[top], second[top], counts[top])
        index, probability, first, second, counts = map(
            torch.cat, zip(favourite, rare, strict=True)
        )

    shrinkage = (_SHRINKAGE / (counts + _SHRINKAGE))[:, None, None]
    covariance = (second - first[..., None] * first[:, None]).lerp(identity, shrinkage)
    # The components must add up to N(0, I). Imposing that removes much of the noise, gives the
    # favourite the precision of its rivals, and keeps the information from going negative.
    first = first - probability @ first
    total = torch.tensordot(probability, covariance, 1) + first.T * probability @ first
    eigenvalues, vectors = torch.linalg.eigh(total)
    correction = vectors * eigenvalues.rsqrt() @ vectors.T
    hessian = correction @ covariance @ correction - identity
    return Mixture(index, probability, first @ correction, hessian)


def _rare_contenders(
    contenders: Contenders, favourite: Tensor, num_draws: int, generator: Generator
) -> tuple[Tensor, ...]:
    """The favourite's rivals that matter: index, probability, two moments, and sample counts."""
    leads, closest = contenders.walls(favourite).offsets[0, 0].sort()
    rivals, rank = contenders.rivals(favourite)[0, closest[:_MAX_RIVALS]], contenders.root.shape[1]
    upset = torch.special.log_ndtr(-leads[0]).exp()
    min_prob = max(_NEGLIGIBLE_SHARE * float(upset), 1e-300)
    with progress_bar(None, "p_min", "level") as bar:
        estimate = estimate_minimum(contenders, rivals, 4 * num_draws, min_prob, generator, bar)
    kept = estimate.resolved.nonzero()[:, 0]
    first = contenders.mean.new_zeros(len(rivals), rank)
    second = contenders.mean.new_zeros(len(rivals), rank, rank)
    num_chains, states = 64, 32
    for part in contenders.in_chunks(kept):
        points = repeat_points(estimate.points[part], num_chains)
        walls = contenders.walls(rivals[part])
        first[part], second[part] = chain_moments(walls, points, states, generator)
    probability = estimate.log_prob[kept].exp()
    counts = torch.full_like(probability, num_chains * states)
    return rivals[kept], probability, first[kept], second[kept], counts
